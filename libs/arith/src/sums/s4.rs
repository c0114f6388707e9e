//! The Mestre–Nagao sum S4.

use super::definition::{Definition, PrimeSum};

/// S4(B) = −(1/B) · Σ a_p·log p over the good primes p ≤ B.
pub static S4: Definition = Definition::of::<Constants>();

#[derive(Clone, Copy)]
struct Constants {
    log_p: f64,
}

impl PrimeSum for Constants {
    fn at(p: f64) -> Self {
        Self { log_p: p.ln() }
    }

    #[inline(always)]
    fn with_good(self, total: f64, a: f64) -> f64 {
        a.mul_add(-self.log_p, total)
    }

    fn normalized(sum: f64, bound: f64) -> f64 {
        sum / bound
    }
}
