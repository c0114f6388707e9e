//! The trait that defines a sum over the primes.

use std::any::TypeId;

use super::totals::{RunningSum, Totals};
use crate::Bound;
use crate::traces::Trace;

/// A built-in sum over the primes, with its compiled loops.
///
/// Each sum has one in a `static`. Generic code is compiled in the crate that uses it, and other
/// crates may not be optimised enough to vectorise these loops.
#[derive(Debug)]
pub struct Definition {
    pub(super) id: TypeId,
    /// Returns the running totals, given the bounds in order and the number of curves.
    pub(super) start: fn(Vec<Bound>, usize) -> Box<dyn RunningSum>,
    /// Returns the term that each of some traces at one prime adds, before the sum is normalized.
    pub(crate) terms: fn(u32, &[Trace]) -> Vec<f64>,
}

impl Definition {
    pub(super) const fn of<S: PrimeSum>() -> Self {
        Self {
            id: TypeId::of::<S>(),
            start: |bounds, curves| Box::new(Totals::<S>::new(bounds, curves)),
            terms: |p, traces| {
                let prime = S::at(p.into());
                traces.iter().map(|&trace| term(prime, trace)).collect()
            },
        }
    }
}

/// A sum over the primes p ≤ B whose term depends on p and a_p.
///
/// A value of the type holds what the term needs of one prime, so that this is computed once for all
/// curves. Mark [`PrimeSum::with_good`] and [`PrimeSum::with_bad`] `#[inline(always)]`, because they
/// are compiled into vector loops.
pub(super) trait PrimeSum: Copy + Send + Sync + 'static {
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

fn term<S: PrimeSum>(prime: S, trace: Trace) -> f64 {
    let total = match trace.is_bad() {
        true => prime.with_bad(empty_total::<S>()),
        false => prime.with_good(empty_total::<S>(), trace.value() as f64),
    };
    if S::IS_LOGARITHM_OF_PRODUCT { total.ln() } else { total }
}
