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

    /// Returns the curve that this equation defines. It fails if the equation is singular.
    pub fn curve(&self) -> Result<Curve> {
        let [a1, a2, a3, a4, a6] = self.cleared_of_denominators();
        let b2: Integer = Integer::from(a1.square_ref()) + a2 * 4;
        let b4 = a4 * 2 + a1 * &a3;
        let b6 = a3.square() + a6 * 4;
        let c4: Integer = Integer::from(b2.square_ref()) - Integer::from(&b4 * 24);
        let c6 = (b4 * 12 - &c4) * b2 - b6 * 216;
        Curve::from_invariants(c4, c6).ok_or_else(|| Error::Singular(excerpt(&self.to_string())))
    }

    /// Returns the coefficients a_i·d^i of an integral model of the same curve, where d is the
    /// common denominator.
    fn cleared_of_denominators(&self) -> [Integer; 5] {
        if self.0.iter().all(Rational::is_integer) {
            return self.0.each_ref().map(|a| a.numer().clone());
        }
        let d = self.0.iter().fold(Integer::from(1), |d, a| d.lcm(a.denom()));
        let weights = [1u32, 2, 3, 4, 6];
        std::array::from_fn(|i| d.clone().pow(weights[i]) / self.0[i].denom() * self.0[i].numer())
    }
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
