//! Factors integers with a bounded effort, and reports any part that remains unfactored.
//!
//! Trial division removes the primes below 2^16. The cofactor is split by gcds with the caller's
//! hints, then by Pollard's rho if it fits 64 bits, and by the elliptic curve method otherwise. A
//! factor above 2^64 counts as prime if it passes the Baillie–PSW test, which has no known
//! exception.

mod ecm;
pub(crate) mod word;

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use rug::Integer;
use rug::integer::IsPrime;

use crate::{Progress, Result};

/// The size, about 2,000 digits, above which a factor is left unfactored, because even a primality
/// test would be slow.
const MAX_BITS: u32 = 6_700;

/// The most results of the elliptic curve method that a process remembers.
const MAX_REMEMBERED: usize = 1 << 16;

/// How much time to spend on factoring one number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Effort {
    /// Up to a tenth of a second, which finds most factors of 15 digits.
    Quick,
    /// Up to a few seconds.
    Full,
}

/// A factorisation without its exponents, which may be incomplete.
pub(crate) struct Factors {
    /// The distinct prime factors that were found, in increasing order.
    pub primes: Vec<Integer>,
    /// The factors that were neither split nor shown to be prime.
    pub unfactored: Vec<Integer>,
}

/// Factors `n` ≠ 0. Each of `hints` is any number that may share a factor with `n`.
pub(crate) fn factor<'a>(
    n: Integer,
    hints: impl Iterator<Item = &'a Integer>,
    effort: Effort,
    progress: &dyn Progress,
) -> Result<Factors> {
    let mut n = n.abs();
    let mut primes = Vec::new();
    let mut unfactored = Vec::new();
    for p in word::trial_primes() {
        if n.significant_bits() <= u64::BITS {
            break;
        }
        if n.is_divisible_u(p) {
            primes.push(Integer::from(p));
            n.remove_factor_mut(&p.into());
        }
    }
    let mut pending = if n.significant_bits() <= u64::BITS {
        vec![n]
    } else {
        coprime_base(hints.map(|hint| hint.clone().gcd(&n)).chain([n.clone()]))
    };
    while let Some(n) = pending.pop() {
        if let Some(n) = n.to_u64() {
            primes.extend(word::prime_factors(n).into_iter().map(Integer::from));
        } else if n.significant_bits() > MAX_BITS {
            unfactored.push(n);
        } else if n.is_probably_prime(24) != IsPrime::No {
            primes.push(n);
        } else if let Some(factor) = remembered_factor(&n, effort, progress)? {
            pending.extend(coprime_base([factor, n]));
        } else {
            unfactored.push(n);
        }
    }
    primes.sort();
    Ok(Factors { primes, unfactored })
}

/// Runs the elliptic curve method on `n`, unless this process has just done so with the same effort.
/// So a query that calls several functions on one curve pays for its factorisation once.
fn remembered_factor(
    n: &Integer,
    effort: Effort,
    progress: &dyn Progress,
) -> Result<Option<Integer>> {
    type Results = HashMap<(Integer, Effort), Option<Integer>>;
    static RESULTS: LazyLock<Mutex<Results>> = LazyLock::new(Mutex::default);
    let results = || RESULTS.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (n.clone(), effort);
    if let Some(known) = results().get(&key) {
        return Ok(known.clone());
    }
    let factor = ecm::find_factor(n, effort, progress)?;
    let mut results = results();
    if results.len() == MAX_REMEMBERED {
        results.clear();
    }
    results.insert(key, factor.clone());
    Ok(factor)
}

/// Returns pairwise coprime numbers above 1, such that each of `numbers` is, up to sign, a product
/// of their powers. None of them is a perfect power.
pub(crate) fn coprime_base(numbers: impl IntoIterator<Item = Integer>) -> Vec<Integer> {
    let mut pending: Vec<Integer> = numbers.into_iter().map(Integer::abs).collect();
    let mut base: Vec<Integer> = Vec::new();
    while let Some(n) = pending.pop() {
        if n <= 1 {
            continue;
        }
        let shared = base.iter().map(|q| q.clone().gcd(&n)).enumerate().find(|(_, g)| *g != 1);
        match shared {
            None => base.push(n),
            Some((i, g)) => {
                let q = base.swap_remove(i);
                pending.extend([q.remove_factor(&g).0, n.remove_factor(&g).0, g]);
            }
        }
    }
    base.into_iter().map(perfect_power_base).collect()
}

/// Returns the least r of which `n` > 1 is a power.
fn perfect_power_base(mut n: Integer) -> Integer {
    let mut exponents = word::trial_primes().peekable();
    while n.is_perfect_power() {
        loop {
            let Some(&k) = exponents.peek() else { return n };
            let (root, remainder) = n.clone().root_rem(Integer::new(), k);
            if remainder == 0 {
                n = root;
                break;
            }
            exponents.next();
        }
    }
    n
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rug::ops::Pow;

    use super::*;
    use crate::NoProgress;

    #[test]
    fn factoring_recovers_the_primes_of_a_product() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        for round in 0..200 {
            let mut primes: Vec<Integer> = (0..rng.random_range(1..5))
                .map(|_| {
                    Integer::from(rng.random::<u64>() >> rng.random_range(20..63)).next_prime()
                })
                .collect();
            if round % 4 == 0 {
                primes.push(Integer::from(rng.random::<u128>()).next_prime());
            }
            let n = primes.iter().map(|p| p.clone().pow(rng.random_range(1..4u32))).product();
            primes.sort();
            primes.dedup();
            assert_eq!(factor(n, [].iter(), Effort::Full, &NoProgress).unwrap().primes, primes);
        }
    }
}
