//! Primality, factorisations and symbols of integers of any size.

use rug::Integer;
use rug::integer::IsPrime;

use crate::factor::{Effort, Factors};
use crate::{Error, Progress, Result, curve, excerpt, factor as factoring};

/// The most digits of a number that is tested for primality. A test of this size takes seconds.
pub const MAX_PRIME_DIGITS: u32 = 10_000;

/// Returns whether `n` is a positive prime. Above 2^64 it relies on the Baillie–PSW test, which has
/// no known exception.
pub fn is_prime(n: &Integer) -> Result<bool> {
    if *n > 0 && n.significant_bits() > MAX_PRIME_DIGITS * 10 / 3 {
        let has_small_factor = (2..1000).any(|p| n.is_divisible_u(p));
        let too_long = || Error::TooLongToTest(excerpt(&n.to_string()));
        return has_small_factor.then_some(false).ok_or_else(too_long);
    }
    Ok(*n > 1 && n.is_probably_prime(24) != IsPrime::No)
}

/// Returns the primes of `n` in increasing order, each with its exponent. A negative number has the
/// factor −1 first.
pub fn factor(n: &Integer, progress: &dyn Progress) -> Result<Vec<(Integer, u32)>> {
    if *n == 0 {
        return Err(Error::UndefinedAtZero("a factorisation"));
    }
    let Factors { primes, unfactored } =
        factoring::factor(n.clone(), [].iter(), Effort::Full, progress)?;
    require_factored(n, &unfactored)?;
    let sign = (*n < 0).then(|| (Integer::from(-1), 1));
    let powers = primes.into_iter().map(|p| (p.clone(), curve::valuation(n, &p)));
    Ok(sign.into_iter().chain(powers).collect())
}

fn require_factored(n: &Integer, unfactored: &[Integer]) -> Result<()> {
    unfactored.first().map_or(Ok(()), |factor| {
        let number = excerpt(&n.to_string());
        Err(Error::UnfactoredNumber { number, digits: factor.to_string().len() })
    })
}

/// Returns the exponent of `base` in the numerator of `x`, minus that in its denominator.
pub fn valuation(x: &rug::Rational, base: &Integer) -> Result<i64> {
    if *base < 2 {
        return Err(Error::BadValuationBase(excerpt(&base.to_string())));
    } else if x.is_zero() {
        return Err(Error::UndefinedAtZero("a valuation"));
    }
    let [top, bottom] = [x.numer(), x.denom()].map(|n| i64::from(curve::valuation(n, base)));
    Ok(top - bottom)
}

/// Returns whether no square above 1 divides `n`. It needs a whole factorisation only to say yes.
pub fn is_squarefree(n: &Integer, progress: &dyn Progress) -> Result<bool> {
    if *n == 0 {
        return Ok(false);
    }
    let mut remaining = Vec::new();
    for effort in [Effort::Quick, Effort::Full] {
        let Factors { primes, unfactored } =
            factoring::factor(n.clone(), [].iter(), effort, progress)?;
        let has_square = primes.iter().chain(&unfactored).any(|p| curve::valuation(n, p) > 1);
        if has_square || unfactored.is_empty() {
            return Ok(!has_square);
        }
        remaining = unfactored;
    }
    require_factored(n, &remaining).map(|()| true)
}

/// Returns whether `d` is 1 or the discriminant of a quadratic field.
pub fn is_fundamental(d: &Integer, progress: &dyn Progress) -> Result<bool> {
    match d.mod_u(16) {
        1 | 5 | 9 | 13 => is_squarefree(d, progress),
        8 | 12 => is_squarefree(&Integer::from(d / 4), progress),
        _ => Ok(false),
    }
}
