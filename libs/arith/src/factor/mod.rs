//! The prime factors of an integer, found under a fixed effort and never guessed.
//!
//! Trial division goes to 2^16. What is left is split by gcds with the caller's hints, then by
//! Pollard's rho where it fits a word, and by the elliptic curve method where it does not.
//! A factor above 2^64 counts as prime if it passes the Baillie–PSW test, which has no known
//! exception.

mod ecm;
pub(crate) mod word;

use rug::Integer;
use rug::integer::IsPrime;

use crate::{Progress, Result};

/// About 2,000 digits. Past them, even a primality test is not prompt.
const MAX_BITS: u32 = 6_700;

/// How long to try.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effort {
    /// Up to a tenth of a second, which finds most factors of 15 digits.
    Quick,
    /// Up to a few seconds.
    Full,
}

pub(crate) struct Factors {
    /// Distinct, and in order.
    pub primes: Vec<Integer>,
    /// The factors that were neither split nor shown to be prime.
    pub stuck: Vec<Integer>,
}

/// The factors of `n` ≠ 0. A hint is any number that may share one with it.
pub(crate) fn factor<'a>(
    n: Integer,
    hints: impl Iterator<Item = &'a Integer>,
    effort: Effort,
    progress: &dyn Progress,
) -> Result<Factors> {
    let mut n = n.abs();
    let (mut primes, mut stuck) = (Vec::new(), Vec::new());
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
            stuck.push(n);
        } else if n.is_probably_prime(24) != IsPrime::No {
            primes.push(n);
        } else if let Some(factor) = ecm::find_factor(&n, effort, progress)? {
            pending.extend(coprime_base([factor, n]));
        } else {
            stuck.push(n);
        }
    }
    primes.sort();
    Ok(Factors { primes, stuck })
}

/// Pairwise coprime numbers above 1, none a perfect power, whose powers make up the given ones.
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
    base.into_iter().map(primitive_root).collect()
}

/// The least r of which `n` > 1 is a power.
fn primitive_root(mut n: Integer) -> Integer {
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
    fn products_of_known_primes_come_apart() {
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
