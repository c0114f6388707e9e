//! Defines one-parameter families of curves, and searches them for members of high rank.

mod first_stage;
mod score;
mod sections;
mod sieve;

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::expression::{self, ParseError, Parsed};
use crate::factor::word::gcd;
use crate::rational_function::RationalFunction;
use crate::{Curve, Error, Model, Result, excerpt};
pub use score::Score;
pub use sections::Sections;
pub use sieve::{Candidate, Sieve, Stages};

/// A Weierstrass equation over Q(t) that is not singular.
#[derive(Debug, Clone)]
pub struct Family([RationalFunction; 5]);

/// The value numerator/denominator of t. The denominator is positive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Parameter {
    /// The numerator of t, which carries its sign.
    pub numerator: i64,
    /// The denominator of t.
    pub denominator: i64,
}

/// A curve of a family.
#[derive(Debug, Clone)]
pub struct Member {
    /// The value of t.
    pub t: Parameter,
    /// The family's equation at that value of t.
    pub model: Model,
    pub(crate) curve: Curve,
}

/// The fractions in lowest terms with a numerator and a denominator in two ranges.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fractions {
    numerators: RangeInclusive<i64>,
    denominators: RangeInclusive<i64>,
}

impl Family {
    /// Returns the member at t, or `None` if it is singular or a coefficient's denominator
    /// vanishes.
    pub fn member(&self, t: Parameter) -> Option<Member> {
        let [a1, a2, a3, a4, a6] = self.0.each_ref().map(|a| a.at(t.numerator, t.denominator));
        let model = Model::new([a1?, a2?, a3?, a4?, a6?]);
        Some(Member { t, curve: model.curve().ok()?, model })
    }
}

/// Reads a list of two or five rational functions of t, or an equation in x, y and t.
impl FromStr for Family {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let not_a_family = |cause: String| Error::NotAFamily { cause, text: excerpt(text) };
        let family = Self(coefficients(text).map_err(|cause| match cause {
            ParseError::TooLarge(limit) => not_a_family(limit.to_string()),
            ParseError::Malformed(cause) => not_a_family(cause),
        })?);
        // Three arbitrary values of t are tested. A non-zero discriminant vanishes at all of them
        // only if it was constructed to do so.
        let is_smooth =
            |numerator| family.member(Parameter { numerator, denominator: 1 }).is_some();
        if [1009, -7919, 104_729].into_iter().any(is_smooth) {
            Ok(family)
        } else {
            Err(not_a_family("the discriminant is 0 for every t".into()))
        }
    }
}

fn coefficients(text: &str) -> Parsed<[RationalFunction; 5]> {
    let list = text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let Some(list) = list else {
        return match text.contains('=') {
            true => expression::equation(text, "xyt"),
            false => Err(ParseError::Malformed(crate::parse::EXPECTED.into())),
        };
    };
    let read = |cell| expression::coefficient(cell, "t");
    crate::parse::five_coefficients(list.split(','), RationalFunction::zero, read)
}

impl Parameter {
    fn is_in_lowest_terms(self) -> bool {
        self.denominator == 1
            || gcd(self.numerator.unsigned_abs(), self.denominator.unsigned_abs()) == 1
    }

    /// Returns a key that sorts the simplest fractions, those of least height, first.
    fn sort_key(self) -> (i64, i64, bool, i64) {
        let Self { numerator, denominator } = self;
        (numerator.abs().max(denominator), denominator, numerator < 0, numerator.abs())
    }
}

impl fmt::Display for Parameter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.denominator {
            1 => write!(f, "{}", self.numerator),
            denominator => write!(f, "{}/{denominator}", self.numerator),
        }
    }
}

impl Fractions {
    /// The largest absolute value of a numerator or a denominator.
    pub const MAX_TERM: i128 = 10i128.pow(18);

    /// The most pairs of a numerator and a denominator. Sieving them takes a core about two months.
    pub const MAX_PAIRS: i128 = 10i128.pow(15);

    /// Checks the two ranges, each of which is given by its least and its greatest value.
    pub fn new(numerators: [i128; 2], denominators: [i128; 2]) -> Result<Self> {
        let range = |name: &str, [low, high]: [i128; 2], least: i128, least_text: &str| {
            let fits = least <= low && low <= high && high <= Self::MAX_TERM;
            let message = || {
                format!(
                    "{name} must be [low, high] with {least_text} ≤ low ≤ high ≤ 10^18, \
                     found [{low}, {high}]"
                )
            };
            fits.then_some(low as i64..=high as i64).ok_or_else(|| Error::BadSieve(message()))
        };
        let fractions = Self {
            numerators: range("numerators", numerators, -Self::MAX_TERM, "−10^18")?,
            denominators: range("denominators", denominators, 1, "1")?,
        };
        match (numerators[1] - numerators[0] + 1) * (denominators[1] - denominators[0] + 1) {
            ..=Self::MAX_PAIRS => Ok(fractions),
            pairs => Err(Error::BadSieve(format!(
                "the ranges may hold 10^15 values of t, found {:e}",
                pairs as f64
            ))),
        }
    }

    /// Returns whether every t is an integer.
    pub fn are_integers(&self) -> bool {
        *self.denominators.end() == 1
    }

    /// Returns the number of pairs of a numerator and a denominator, whether in lowest terms or
    /// not.
    pub fn pairs(&self) -> u64 {
        self.width() * (self.denominators.end() - self.denominators.start() + 1) as u64
    }

    /// Returns the fractions in lowest terms among the pairs with these indices. The pairs are
    /// ordered by denominator, and then by numerator.
    pub fn in_lowest_terms(&self, pairs: std::ops::Range<u64>) -> impl Iterator<Item = Parameter> {
        pairs.map(|pair| self.pair(pair)).filter(|t| t.is_in_lowest_terms())
    }

    /// Returns the number of numerators.
    fn width(&self) -> u64 {
        (self.numerators.end() - self.numerators.start() + 1) as u64
    }

    /// Returns the pair with this index.
    fn pair(&self, pair: u64) -> Parameter {
        let row = (pair / self.width()) as i64;
        let column = (pair % self.width()) as i64;
        Parameter {
            numerator: self.numerators.start() + column,
            denominator: self.denominators.start() + row,
        }
    }
}
