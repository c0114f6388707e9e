//! Defines primes and bounds on primes, which are checked once so that other code can trust them.

use std::fmt;
use std::sync::LazyLock;

use crate::modular::is_prime;
use crate::{Error, Result};

/// A prime below 2^62.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prime(u64);

impl Prime {
    /// Checks that `p` is a prime below 2^62.
    pub fn new(p: i128) -> Result<Self> {
        if p >= 1 << 62 {
            return Err(Error::PrimeTooLarge(p.to_string()));
        }
        let prime = u64::try_from(p).ok().filter(|&p| is_prime(p));
        prime.map(Self).ok_or_else(|| Error::NotPrime(p.to_string()))
    }

    /// Returns the prime as a number.
    pub fn get(self) -> u64 {
        self.0
    }
}

/// The bound B of a sum or a list over the primes p ≤ B.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bound(u32);

impl Bound {
    /// The largest bound. The vector kernels need p < 2^31.
    pub const MAX: u32 = 2_000_000_000;

    /// Checks that `bound` lies from 2 to [`Bound::MAX`].
    pub fn new(bound: i128) -> Result<Self> {
        let checked = u32::try_from(bound).ok().filter(|b| (2..=Self::MAX).contains(b));
        checked.map(Self).ok_or_else(|| Error::BadBound(bound.to_string()))
    }

    /// Converts numbers that are known to be in range, without checking them.
    pub(crate) const fn all<const N: usize>(numbers: [u32; N]) -> [Self; N] {
        let mut bounds = [Self(2); N];
        let mut i = 0;
        while i < N {
            bounds[i] = Self(numbers[i]);
            i += 1;
        }
        bounds
    }

    /// Returns the bound as a number.
    pub fn get(self) -> u32 {
        self.0
    }

    /// Returns the primes up to the bound, in ascending order.
    pub fn primes(self) -> impl Iterator<Item = u32> + Send + use<> {
        primes_to(self.0)
    }

    /// Returns π(B), the number of primes up to the bound.
    pub fn prime_count(self) -> usize {
        match self.0 {
            ..0x1_0000 => SMALL_PRIMES.partition_point(|&p| p <= self.0),
            _ => primal::StreamingSieve::prime_pi(self.0 as usize),
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The primes below 2^16. They are cached because starting a sieve takes longer than most loops
/// over them.
static SMALL_PRIMES: LazyLock<Vec<u32>> =
    LazyLock::new(|| all_primes().take_while(|&p| p < 1 << 16).collect());

/// Returns the primes up to `limit`, in ascending order.
pub(crate) fn primes_to(limit: u32) -> impl Iterator<Item = u32> + Send {
    let larger = std::iter::once_with(|| all_primes().skip(SMALL_PRIMES.len())).flatten();
    SMALL_PRIMES.iter().copied().chain(larger).take_while(move |&p| p <= limit)
}

fn all_primes() -> impl Iterator<Item = u32> + Send {
    primal::Primes::all().map_while(|p| p.try_into().ok())
}
