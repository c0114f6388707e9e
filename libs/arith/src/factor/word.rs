//! Factors 64-bit integers by trial division, then by Pollard's rho with Brent's cycle search.

use std::sync::LazyLock;

use crate::modular::{Montgomery, inverse_mod_word, is_prime};
use crate::primes::primes_to;

/// An odd prime with its inverse modulo 2^64, so that exact division by it is a multiplication.
#[derive(Debug)]
pub(crate) struct Divisor {
    pub p: u64,
    inverse: u64,
    max_quotient: u64,
}

impl Divisor {
    pub fn new(p: u32) -> Self {
        let p = u64::from(p);
        Self { p, inverse: inverse_mod_word(p), max_quotient: u64::MAX / p }
    }

    /// Divides every factor p out of `n` ≠ 0, and returns how many there were.
    #[inline]
    pub fn remove(&self, n: &mut u64) -> u32 {
        let mut count = 0;
        while n.wrapping_mul(self.inverse) <= self.max_quotient {
            *n = n.wrapping_mul(self.inverse);
            count += 1;
        }
        count
    }
}

/// The odd primes below 2^16.
static DIVISORS: LazyLock<Vec<Divisor>> =
    LazyLock::new(|| primes_to(1 << 16).skip(1).map(Divisor::new).collect());

/// The number of odd primes that trial division tries on a 64-bit integer. Beyond them, Pollard's
/// rho finds a factor sooner.
const WORD_TRIALS: usize = 512;

/// Returns the primes below 2^16.
pub(super) fn trial_primes() -> impl Iterator<Item = u32> {
    std::iter::once(2).chain(DIVISORS.iter().map(|divisor| divisor.p as u32))
}

/// Returns the distinct prime factors of `n` ≠ 0, in increasing order.
pub(crate) fn prime_factors(n: u64) -> Vec<u64> {
    let mut primes = if n.is_multiple_of(2) { vec![2] } else { Vec::new() };
    let mut n = n >> n.trailing_zeros();
    for divisor in &DIVISORS[..WORD_TRIALS] {
        if divisor.p * divisor.p > n {
            primes.extend((n > 1).then_some(n));
            return primes;
        }
        if divisor.remove(&mut n) > 0 {
            primes.push(divisor.p);
        }
    }
    split(n, &mut primes);
    primes.sort_unstable();
    primes.dedup();
    primes
}

/// Appends the prime factors of the odd number `n` to `primes`, with repetitions.
fn split(n: u64, primes: &mut Vec<u64>) {
    if is_prime(n) {
        primes.push(n);
    } else if n > 1 {
        let root = n.isqrt();
        let factor = if root * root == n { root } else { rho(n) };
        split(factor, primes);
        split(n / factor, primes);
    }
}

/// Returns a proper factor of the odd composite `n`, by Pollard's rho.
fn rho(n: u64) -> u64 {
    let ring = Montgomery::new(n);
    let mut c = 0;
    loop {
        c += 1;
        // The first attempt saves time by taking one gcd for many steps. That can find all the
        // factors at once, so later attempts take a gcd at every step.
        let steps_per_gcd = if c == 1 { 32 } else { 1 };
        let mut x = 2;
        let mut anchor = 2;
        let mut product = 1;
        let mut factor = 1;
        let mut step = 0u64;
        while factor == 1 {
            step += 1;
            x = ring.add(ring.mul(x, x), c);
            product = ring.mul(product, x.abs_diff(anchor));
            if step.is_multiple_of(steps_per_gcd) {
                factor = gcd(product, n);
            }
            if step.is_power_of_two() {
                anchor = x;
            }
        }
        if factor != n {
            return factor;
        }
    }
}

pub(crate) fn gcd(mut a: u64, mut b: u64) -> u64 {
    while a != 0 {
        (a, b) = (b % a, a);
    }
    b
}
