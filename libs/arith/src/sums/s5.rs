//! The Mestre–Nagao sum S5.

use super::definition::{Definition, PrimeSum};

/// S5(B) = Σ log((p + 1 − a_p)/p) over the good primes p ≤ B, plus Σ log(1.5·(p − 1)/p) over the bad.
pub static S5: Definition = Definition::of::<Constants>();

#[derive(Clone, Copy)]
struct Constants {
    /// The factor of a good prime, (p + 1 − a_p)/p, is `base + slope · a_p`.
    base: f64,
    slope: f64,
    bad_factor: f64,
}

impl PrimeSum for Constants {
    const IS_LOGARITHM_OF_PRODUCT: bool = true;

    fn at(p: f64) -> Self {
        Self { base: (p + 1.0) / p, slope: -1.0 / p, bad_factor: 1.5 * (p - 1.0) / p }
    }

    #[inline(always)]
    fn with_good(self, product: f64, a: f64) -> f64 {
        product * a.mul_add(self.slope, self.base)
    }

    #[inline(always)]
    fn with_bad(self, product: f64) -> f64 {
        product * self.bad_factor
    }
}
