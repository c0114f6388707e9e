//! The Mestre–Nagao sum S3.

use super::definition::{Definition, PrimeSum};

/// S3(B) = Σ (2 − a_p)·log p/(p + 1 − a_p) over the good primes p ≤ B.
pub static S3: Definition = Definition::of::<Constants>();

#[derive(Clone, Copy)]
struct Constants {
    p_plus_one: f64,
    log_p: f64,
}

impl PrimeSum for Constants {
    fn at(p: f64) -> Self {
        Self { p_plus_one: p + 1.0, log_p: p.ln() }
    }

    #[inline(always)]
    fn with_good(self, total: f64, a: f64) -> f64 {
        total + (2.0 - a) * self.log_p / (self.p_plus_one - a)
    }
}
