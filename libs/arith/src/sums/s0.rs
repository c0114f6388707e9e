//! The Mestre–Nagao sum S0.

use super::definition::{Definition, PrimeSum};

/// S0(B) = (1/log B) · Σ a_p·log p/p over the good primes p ≤ B.
pub static S0: Definition = Definition::of::<Constants>();

#[derive(Clone, Copy)]
struct Constants {
    weight: f64,
}

impl PrimeSum for Constants {
    fn at(p: f64) -> Self {
        Self { weight: p.ln() / p }
    }

    #[inline(always)]
    fn with_good(self, total: f64, a: f64) -> f64 {
        a.mul_add(self.weight, total)
    }

    fn normalized(sum: f64, bound: f64) -> f64 {
        sum / bound.ln()
    }
}
