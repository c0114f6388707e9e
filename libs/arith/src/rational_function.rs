//! Rational functions of t with integer coefficients, and arithmetic on them with limits on size
//! and time.

use std::fmt;
use std::ops::Neg;

use rug::{Integer, Rational};

use crate::MAX_DIGITS;

/// The largest degree of a numerator or denominator. The families of the largest known ranks have
/// degrees near 24.
const MAX_DEGREE: usize = 200;

/// [`MAX_DIGITS`] in bits. A digit takes just under 10/3 bits.
const MAX_BITS: u64 = MAX_DIGITS as u64 * 10 / 3;

/// The most work that one text may cause, counted in products of two bits. It takes about a second.
const MAX_WORK: u64 = 1 << 40;

/// The least work that is charged for a product, however small, since each one allocates.
const LEAST_WORK: u64 = 1 << 20;

/// The coefficients of a polynomial, from the constant term up. The last is never zero.
type Polynomial = Vec<Integer>;

/// A numerator over a denominator that is not zero. Common factors are not cancelled.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RationalFunction {
    numerator: Polynomial,
    denominator: Polynomial,
}

impl RationalFunction {
    pub fn zero() -> Self {
        Integer::new().into()
    }

    pub fn one() -> Self {
        Integer::from(1).into()
    }

    pub fn t() -> Self {
        Self { numerator: vec![0.into(), 1.into()], ..Self::one() }
    }

    pub fn is_zero(&self) -> bool {
        self.numerator.is_empty()
    }

    /// Returns the reciprocal, or `None` for zero.
    pub fn inverse(self) -> Option<Self> {
        (!self.is_zero())
            .then_some(Self { numerator: self.denominator, denominator: self.numerator })
    }

    /// Returns the value if the function is a constant.
    pub fn to_rational(&self) -> Option<Rational> {
        self.at(0, 1).filter(|_| self.numerator.len().max(self.denominator.len()) == 1)
    }

    /// Returns the value if the function is a constant integer.
    pub fn to_integer(&self) -> Option<Integer> {
        self.to_rational().filter(Rational::is_integer).map(|value| value.into_numer_denom().0)
    }

    /// Returns the value at t = a/b, or `None` if the denominator vanishes there.
    pub fn at(&self, a: i64, b: i64) -> Option<Rational> {
        let length = self.numerator.len().max(self.denominator.len());
        let homogeneous = |polynomial: &Polynomial| {
            let mut value = Integer::new();
            let mut power = Integer::from(1);
            for i in (0..length).rev() {
                value *= a;
                polynomial.get(i).into_iter().for_each(|c| value += c * &power);
                power *= b;
            }
            value
        };
        let denominator = Some(homogeneous(&self.denominator)).filter(|value| *value != 0)?;
        Some((homogeneous(&self.numerator), denominator).into())
    }
}

impl From<Integer> for RationalFunction {
    fn from(constant: Integer) -> Self {
        Self { numerator: trimmed(vec![constant]), denominator: vec![1.into()] }
    }
}

impl Neg for RationalFunction {
    type Output = Self;

    fn neg(self) -> Self {
        Self { numerator: self.numerator.into_iter().map(Neg::neg).collect(), ..self }
    }
}

/// The limit that an operation would exceed.
#[derive(Debug, Clone, Copy)]
pub(crate) enum TooLarge {
    Degree,
    Digits,
    Work,
}

impl fmt::Display for TooLarge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Degree => {
                write!(f, "a numerator or denominator may have degree {MAX_DEGREE} at most")
            }
            Self::Digits => write!(
                f,
                "it is too large when expanded: a coefficient may have {MAX_DIGITS} digits at most"
            ),
            Self::Work => write!(f, "it is too large when expanded: it has too many products"),
        }
    }
}

/// The work spent on one text. Its methods do the arithmetic, and fail if a limit is exceeded.
#[derive(Default)]
pub(crate) struct Budget {
    work: u64,
}

impl Budget {
    pub fn add(
        &mut self,
        a: RationalFunction,
        b: RationalFunction,
    ) -> Result<RationalFunction, TooLarge> {
        if a.denominator == b.denominator {
            return Ok(RationalFunction { numerator: sum(a.numerator, b.numerator), ..a });
        }
        let left = self.product(&a.numerator, &b.denominator)?;
        let right = self.product(&b.numerator, &a.denominator)?;
        let denominator = self.product(&a.denominator, &b.denominator)?;
        Ok(RationalFunction { numerator: sum(left, right), denominator })
    }

    pub fn multiply(
        &mut self,
        a: &RationalFunction,
        b: &RationalFunction,
    ) -> Result<RationalFunction, TooLarge> {
        Ok(RationalFunction {
            numerator: self.product(&a.numerator, &b.numerator)?,
            denominator: self.product(&a.denominator, &b.denominator)?,
        })
    }

    fn product(&mut self, a: &Polynomial, b: &Polynomial) -> Result<Polynomial, TooLarge> {
        let bits = |polynomial: &Polynomial| {
            polynomial.iter().map(|c| u64::from(c.significant_bits())).max().unwrap_or(0)
        };
        let size = |polynomial: &Polynomial| (bits(polynomial) + 256) * polynomial.len() as u64;
        self.work += LEAST_WORK.max(size(a) * size(b));
        if a.len() + b.len() > MAX_DEGREE + 2 {
            return Err(TooLarge::Degree);
        } else if bits(a) + bits(b) > MAX_BITS {
            return Err(TooLarge::Digits);
        } else if self.work > MAX_WORK {
            return Err(TooLarge::Work);
        }
        let mut product = vec![Integer::new(); a.len() + b.len()];
        for (i, a) in a.iter().enumerate() {
            product[i..].iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
        }
        Ok(trimmed(product))
    }
}

fn sum(mut a: Polynomial, b: Polynomial) -> Polynomial {
    a.resize(a.len().max(b.len()), Integer::new());
    a.iter_mut().zip(b).for_each(|(a, b)| *a += b);
    trimmed(a)
}

fn trimmed(mut polynomial: Polynomial) -> Polynomial {
    polynomial.truncate(polynomial.iter().rposition(|c| *c != 0).map_or(0, |last| last + 1));
    polynomial
}
