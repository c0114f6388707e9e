//! Defines the errors of this crate, which quote the value that caused them.

use crate::{Bound, MAX_DIGITS};

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// The reason why a computation failed. Usually the input has no answer, or the answer lies past a
/// stated limit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the message is each variant's documentation")]
pub enum Error {
    #[error("{cause}: {text}")]
    NotACurve { cause: String, text: String },
    #[error("not a family: {cause}: {text}")]
    NotAFamily { cause: String, text: String },
    #[error("{0}")]
    BadSieve(String),
    #[error("section {number} of the family, {text}: {cause}")]
    BadSection { number: usize, text: String, cause: String },
    #[error("a coefficient has more than {MAX_DIGITS} digits: {0}")]
    TooManyDigits(String),
    #[error("the discriminant is 0, so this is a singular curve: {0}")]
    Singular(String),
    #[error("{0} is not a prime")]
    NotPrime(String),
    #[error("p must be below 2^62, found {0}")]
    PrimeTooLarge(String),
    #[error("a bound must be a whole number from 2 to {max}, found {0}", max = Bound::MAX)]
    BadBound(String),
    #[error(
        "a factor of {digits} digits in the discriminant of {curve} resists factoring; \
         pass the bad primes that you know as the second argument"
    )]
    Unfactored { curve: String, digits: usize },
    #[error(
        "the conductor of {curve} is {conductor}, and this L-series is computed only up to \
         conductor {:e}",
        *limit as f64
    )]
    ConductorTooLarge { curve: String, conductor: String, limit: u128 },
    #[error(
        "the height of a search must be a whole number from 1 to {max}, found {0}",
        max = crate::PointSearch::MAX
    )]
    BadSearch(String),
    #[error("delta must be a number from 0.2 to 3.4, found {0}")]
    BadDelta(String),
    #[error("the real period of {0} is too small for a float")]
    TinyPeriod(String),
    #[error(
        "a height must be a whole number from 0 to {max:e}, found {0}",
        max = crate::HeightFamily::MAX_HEIGHT as f64
    )]
    BadHeight(String),
    #[error(
        "cannot tell whether a derivative of the L-series of {0} is zero: its error bound is too \
         large for the curve's small period"
    )]
    UndecidedRank(String),
    #[error("'{0}' is not a number")]
    NotANumber(String),
    #[error("{0} is not an integer; round it first, with round, floor, ceil or trunc")]
    NotAnInteger(String),
    #[error(
        "an exact number may have {max} digits, and this one has more",
        max = crate::MAX_NUMBER_DIGITS
    )]
    NumberTooLong,
    #[error("{cause}: {text}")]
    NotAPoint { cause: &'static str, text: String },
    #[error("the point {point} is not on the curve {curve}")]
    NotOnCurve { point: String, curve: String },
    #[error("the curves {0} and {1} are not isomorphic over Q")]
    NotIsomorphic(String, String),
    #[error(
        "the {given} given point(s) on {curve} have rank {rank}, so they are not independent; \
         leave out torsion points, and points that depend on the others"
    )]
    DependentPoints { curve: String, given: usize, rank: usize },
    #[error(
        "the analytic rank of {curve} is {analytic_rank}, but the known points have rank {rank}; \
         pass generators as the second argument"
    )]
    WrongRank { curve: String, analytic_rank: i64, rank: usize },
    #[error(
        "the largest prime of a saturation must be a whole number from 2 to {max}, found {0}",
        max = crate::SaturationLimit::MAX
    )]
    BadSaturationLimit(String),
    #[error("a quadratic twist needs a number d other than 0")]
    TwistByZero,
    #[error("{0} is not defined for 0")]
    UndefinedAtZero(&'static str),
    #[error("a factor of {digits} digits in {number} resists factoring")]
    UnfactoredNumber { number: String, digits: usize },
    #[error(
        "a number is tested for primality only up to {max} digits: {0}",
        max = crate::integers::MAX_PRIME_DIGITS
    )]
    TooLongToTest(String),
    #[error("the base of a valuation must be at least 2, found {0}")]
    BadValuationBase(String),
    #[error("the number of coefficients must be from 1 to {max}, found {0}", max = Bound::MAX)]
    BadLength(String),
    #[error(
        "the effort of a descent must be a whole number from 0 to {max}, found {0}",
        max = crate::DescentEffort::MAX
    )]
    BadEffort(String),
    #[error(
        "the effort of a search for points must be a whole number from 0 to {max}, found {0}",
        max = crate::ExtensionEffort::MAX
    )]
    BadExtensionEffort(String),
    #[error(
        "the cubic field of {0} is too large for a descent: its discriminant, times the square of \
         the largest prime with an even Tamagawa number, should be well below 10^60"
    )]
    DescentTooLarge(String),
    #[error(
        "the rank of {curve} is not proven: it lies from {lower} to {upper}; a larger effort may \
         settle it"
    )]
    UnprovenRank { curve: String, lower: usize, upper: usize },
    #[error("the term '{term}' fails at {place}: {cause}")]
    BadTerm { term: String, place: String, cause: String },
    #[error("{0}")]
    BadAverage(String),
    #[error("division by zero")]
    DivisionByZero,
    #[error("a self-check failed, so no value is given: {0}. Please report this")]
    SelfCheck(String),
    #[error("cancelled")]
    Cancelled,
}

/// Shortens a value for an error message. It returns short text whole, and only the two ends of
/// long text.
pub fn excerpt(text: &str) -> String {
    const END_CHARS: usize = 60;
    let length = text.chars().count();
    if length <= 3 * END_CHARS {
        return text.to_owned();
    }
    let head: String = text.chars().take(END_CHARS).collect();
    let tail: String = text.chars().skip(length - END_CHARS).collect();
    format!("{head}…{tail}")
}
