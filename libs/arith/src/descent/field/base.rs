//! Chooses the factor base: the prime ideals of degree one up to a bound that generates the class group.

use std::f64::consts::PI;

use rug::Integer;

use super::order::MaximalOrder;
use crate::descent::roots::cubic_roots;
use crate::modular::inverse_mod_word;
use crate::period::ln;
use crate::primes::primes_to;

/// The least bound on the primes. It gives enough ideals for the quadratic characters.
const MIN_BOUND: f64 = 200.0;

/// The largest bound on the primes, which keeps the values of a cubic modulo p below 2^64.
const MAX_BOUND: f64 = 65_000.0;

/// A rational prime, with the prime ideals of degree one above it.
pub(super) struct BasePrime {
    pub p: u64,
    /// The roots of the form modulo p. The number p stands for the root at infinity.
    pub roots: Vec<u64>,
    /// For each root, its multiplicity, which is the ramification index.
    pub multiplicities: Vec<usize>,
    /// The inverse of p modulo 2^128, if p is odd.
    inverse: u128,
    max_quotient: u128,
}

impl BasePrime {
    fn new(order: &MaximalOrder, p: u64) -> Self {
        let [a, b, c, d] = order.form.residues(p);
        let mut roots = cubic_roots([a, b, c, d], p);
        roots.extend((a == 0).then_some(p));
        let multiplicity = |&r: &u64| {
            let taylor = if r == p { [b, c] } else { [(3 * a * r + 2 * b) * r + c, 3 * a * r + b] };
            1 + taylor.iter().take_while(|&term| term % p == 0).count()
        };
        let multiplicities = roots.iter().map(multiplicity).collect();
        let low = u128::from(inverse_mod_word(p));
        let inverse = low.wrapping_mul(2u128.wrapping_sub(low.wrapping_mul(p.into())));
        Self { p, roots, multiplicities, inverse, max_quotient: u128::MAX / u128::from(p) }
    }

    /// Returns x − r·y modulo p for the root r, or y for the root at infinity. It is 0 exactly if the
    /// ideal of that root divides the pair (x, y).
    pub fn linear_value(&self, root: u64, x: i128, y: i128) -> u64 {
        let p = self.p as i64;
        let small =
            |n: i128| i32::try_from(n).map_or_else(|_| (n % i128::from(p)) as i64, i64::from);
        let value = if root == self.p { small(y) } else { small(x) - root as i64 * small(y) };
        value.rem_euclid(p) as u64
    }

    /// Divides every factor p out of `n` ≠ 0, and returns how many there were.
    #[inline]
    pub fn remove(&self, n: &mut u128) -> u32 {
        if self.p == 2 {
            let count = n.trailing_zeros();
            *n >>= count;
            return count;
        }
        let mut count = 0;
        while n.wrapping_mul(self.inverse) <= self.max_quotient {
            *n = n.wrapping_mul(self.inverse);
            count += 1;
        }
        count
    }
}

/// The primes up to a bound that have a prime ideal of degree one.
pub(super) struct FactorBase {
    pub primes: Vec<BasePrime>,
    pub bound: u64,
    /// Whether the bound is below Minkowski's, so that the ideals generate the class group only under
    /// the generalised Riemann hypothesis.
    pub assumes_grh: bool,
}

impl FactorBase {
    /// Returns a factor base that generates the class group, and that suits forms whose coefficients
    /// have `size` bits. It returns `None` if that needs too large a bound.
    pub fn new(order: &MaximalOrder, size: f64) -> Option<Self> {
        let log_discriminant = ln(&Integer::from(order.discriminant.abs_ref()));
        let is_totally_real = order.discriminant.is_positive();
        let minkowski = (log_discriminant / 2.0).exp() * 2.0 / 9.0
            * if is_totally_real { 1.0 } else { 4.0 / PI };
        // A larger base makes smooth values commoner. This bound is near the fastest one.
        let mut bound = (1.55 * size.sqrt()).exp().clamp(MIN_BOUND, MAX_BOUND).floor();
        let mut candidates = primes_to(u32::MAX).map(u64::from).peekable();
        let mut primes = Vec::new();
        while bound <= MAX_BOUND {
            while let Some(p) = candidates.next_if(|&p| p as f64 <= bound) {
                primes.push(BasePrime::new(order, p));
            }
            let assumes_grh = bound < minkowski + 1.0;
            if !assumes_grh || generates(&primes, bound, log_discriminant, is_totally_real) {
                primes.retain(|prime| !prime.roots.is_empty());
                return Some(Self { primes, bound: bound as u64, assumes_grh });
            }
            bound = (bound * 1.1).floor();
        }
        None
    }
}

/// Returns whether the prime ideals of norm below `bound` generate the class group under the
/// generalised Riemann hypothesis, by the criterion of Belabas, Diaz y Diaz and Friedman (2008).
///
/// An ideal of degree two is then a quotient of a rational prime and an ideal of degree one, so the
/// ideals of degree one generate too.
fn generates(
    primes: &[BasePrime],
    bound: f64,
    log_discriminant: f64,
    is_totally_real: bool,
) -> bool {
    let log_bound = bound.ln();
    let term = |norm: f64| {
        let powers =
            (1..).map(|m| (f64::from(m), norm.powi(m))).take_while(|power| power.1 < bound);
        powers.map(|(m, power)| norm.ln() / power.sqrt() * (1.0 - m * norm.ln() / log_bound)).sum()
    };
    let above = |prime: &BasePrime| -> f64 {
        let p = prime.p as f64;
        let remaining_degree = 3 - prime.multiplicities.iter().sum::<usize>() as i32;
        let remaining: f64 =
            if remaining_degree > 0 { term(p.powi(remaining_degree)) } else { 0.0 };
        prime.roots.len() as f64 * term(p) + remaining
    };
    let real_places = if is_totally_real { 3.0 } else { 1.0 };
    let threshold = log_discriminant / 2.0 - 1.9 * 3.0 - 0.785 * real_places
        + (2.468 * 3.0 + 1.832 * real_places) / log_bound;
    primes.iter().map(above).sum::<f64>() > threshold
}
