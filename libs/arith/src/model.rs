//! A Weierstrass equation, stored as its five rational coefficients.

use std::fmt;
use std::str::FromStr;

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::{Curve, Error, Result, excerpt, parse};

/// The most digits in the numerator or denominator of a coefficient. The curves of record rank have
/// about a hundred.
pub const MAX_DIGITS: usize = 100_000;

/// The equation y² + a1·xy + a3·y = x³ + a2·x² + a4·x + a6, which may be singular.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Model([Rational; 5]);

impl Model {
    /// Returns the model with the coefficients a1, a2, a3, a4 and a6.
    pub(crate) fn new(coefficients: [impl Into<Rational>; 5]) -> Self {
        Self(coefficients.map(Into::into))
    }

    /// Reads two or five cells of a table, each an integer or a fraction.
    pub fn from_cells(cells: &[String]) -> Result<Self> {
        parse::from_cells(cells).map(Self)
    }

    /// Returns the model y² = x³ − 27·c4·x − 54·c6, where `pair` was read from the list `[c4, c6]`.
    pub fn of_invariants(pair: Self) -> Self {
        let [a1, a2, a3, c4, c6] = pair.0;
        Self([a1, a2, a3, c4 * -27, c6 * -54])
    }

    /// Returns the coefficients a1, a2, a3, a4 and a6.
    pub fn coefficients(&self) -> &[Rational; 5] {
        &self.0
    }

    /// Returns the curve that this equation defines. It fails if the equation is singular.
    pub fn curve(&self) -> Result<Curve> {
        let ([c4, c6], _) = self.cleared_invariants();
        Curve::from_invariants(c4, c6).ok_or_else(|| Error::Singular(excerpt(&self.to_string())))
    }

    /// Returns the invariants c4 and c6 of this equation.
    pub fn invariants(&self) -> [Rational; 2] {
        let ([c4, c6], d) = self.cleared_invariants();
        [(c4, d.clone().pow(4)).into(), (c6, d.pow(6)).into()]
    }

    /// Returns c4·d⁴ and c6·d⁶, which belong to an integral model of the same curve, and d, which is
    /// the common denominator of the coefficients.
    pub(crate) fn cleared_invariants(&self) -> ([Integer; 2], Integer) {
        if self.0.iter().all(Rational::is_integer) {
            return (invariants(self.0.each_ref().map(Rational::numer)), 1.into());
        }
        let d = self.0.iter().fold(Integer::from(1), |d, a| d.lcm(a.denom()));
        let weights = [1u32, 2, 3, 4, 6];
        let cleared: [Integer; 5] = std::array::from_fn(|i| {
            d.clone().pow(weights[i]) / self.0[i].denom() * self.0[i].numer()
        });
        (invariants(cleared.each_ref()), d)
    }
}

/// Returns c4 and c6 of the equation with these coefficients.
fn invariants([a1, a2, a3, a4, a6]: [&Integer; 5]) -> [Integer; 2] {
    let b2 = Integer::from(a1.square_ref()) + a2 * 4u32;
    let b4 = Integer::from(a1 * a3) + a4 * 2u32;
    let b6 = Integer::from(a3.square_ref()) + a6 * 4u32;
    let c4 = Integer::from(b2.square_ref()) - &b4 * 24u32;
    let c6 = (b4 * 12u32 - &c4) * b2 - &b6 * 216u32;
    [c4, c6]
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a1, a2, a3, a4, a6] = &self.0;
        write!(f, "[{a1},{a2},{a3},{a4},{a6}]")
    }
}

/// Reads two or five rational numbers, as a list, a call such as `ellinit([…])`, or an equation.
impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse::coefficients(text).map(Self)
    }
}

/// Reads an optional sign and decimal digits. Unlike GMP, it refuses spaces and underscores between
/// the digits.
pub fn parse_integer(text: &str) -> Option<Integer> {
    let text = text.trim();
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    text.parse().ok()
}
