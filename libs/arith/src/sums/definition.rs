//! The trait that defines a sum over the primes.

use crate::traces::Trace;

/// A sum over the primes p ≤ B whose term depends on p and a_p.
///
/// A value of the type holds what the term needs of one prime, so that this is computed once for all
/// curves. Mark [`PrimeSum::with_good`] and [`PrimeSum::with_bad`] `#[inline(always)]`, because they
/// are compiled into vector loops.
pub trait PrimeSum: Copy + Send + Sync + 'static {
    /// If the terms are logarithms, the running total may be the product of their arguments instead.
    /// That spares a logarithm for each trace. The product of 1,024 factors must fit a float.
    const IS_LOGARITHM_OF_PRODUCT: bool = false;

    /// Returns the constants of the term at the prime `p`.
    fn at(p: f64) -> Self;

    /// Returns the running total with the term of a good prime, whose trace is `a`.
    fn with_good(self, total: f64, a: f64) -> f64;

    /// Returns the running total with the term of a bad prime. By default there is no such term.
    #[inline(always)]
    fn with_bad(self, total: f64) -> f64 {
        total
    }

    /// Returns the value of the sum, given the sum of its terms up to `bound`.
    fn normalized(sum: f64, _bound: f64) -> f64 {
        sum
    }
}

/// Returns the running total before any prime.
pub(super) fn empty_total<S: PrimeSum>() -> f64 {
    if S::IS_LOGARITHM_OF_PRODUCT { 1.0 } else { 0.0 }
}

/// Returns the term that one trace adds to a sum, before the sum is normalized.
pub(crate) fn term<S: PrimeSum>(prime: S, trace: Trace) -> f64 {
    let total = match trace.is_bad() {
        true => prime.with_bad(empty_total::<S>()),
        false => prime.with_good(empty_total::<S>(), trace.value() as f64),
    };
    if S::IS_LOGARITHM_OF_PRODUCT { total.ln() } else { total }
}
