//! Tests the pairs that survive the [sieve of blocks](super::blocks), modulo further primes.
//!
//! On a curve of high rank, about one pair in 2,000 survives that sieve. That is too many to test
//! with long integers.

use crate::descent::form::Form;

const PRIMES: [u64; 16] =
    [89, 97, 101, 103, 107, 109, 113, 127, 131, 137, 139, 149, 151, 157, 163, 167];

/// The inverse of each residue modulo each of the primes, with 0 for 0.
static INVERSES: [[u8; 256]; PRIMES.len()] = {
    let mut inverses = [[0; 256]; PRIMES.len()];
    let mut i = 0;
    while i < PRIMES.len() {
        let p = PRIMES[i] as usize;
        inverses[i][1] = 1;
        let mut n = 2;
        while n < p {
            inverses[i][n] = ((p - p / n) * inverses[i][p % n] as usize % p) as u8;
            n += 1;
        }
        i += 1;
    }
    inverses
};

/// Returns whether the quartic is a square modulo p < 256 at each ratio x/z, with infinity at p.
pub(super) fn square_ratios(form: &Form<5>, p: u64) -> [bool; 256] {
    let mut is_square = [false; 256];
    (0..=p / 2).for_each(|y| is_square[(y * y % p) as usize] = true);
    let coefficients = form.residues(p);
    let mut ratios = [false; 256];
    for x in 0..p {
        let value = coefficients.iter().fold(0, |sum, c| sum * x + c) % p;
        ratios[x as usize] = is_square[value as usize];
    }
    ratios[p as usize] = is_square[coefficients[0] as usize];
    ratios
}

pub(super) struct SurvivorTest {
    /// The [`square_ratios`] of the quartic for each prime.
    ratios: [[bool; 256]; PRIMES.len()],
    /// The pairs that a prime keeps. Writing them in place would make each read wait for a write.
    kept: Vec<[i64; 2]>,
}

impl SurvivorTest {
    pub fn new(form: &Form<5>) -> Self {
        Self { ratios: PRIMES.map(|p| square_ratios(form, p)), kept: Vec::new() }
    }

    /// Keeps the pairs (x, z) at which the quartic may be a square, for |x| and z > 0 below 2^36.
    ///
    /// It takes one prime at a time, so that no branch depends on a pair.
    pub fn retain(&mut self, pairs: &mut Vec<[i64; 2]>) {
        for ((ratios, inverses), p) in self.ratios.iter().zip(&INVERSES).zip(PRIMES) {
            // This gives the exact remainder of any number below 2^56.
            let reciprocal = u64::MAX / p + 1;
            let reduce =
                |n: u64| ((u128::from(n.wrapping_mul(reciprocal)) * u128::from(p)) >> 64) as u8;
            self.kept.resize(pairs.len(), [0; 2]);
            let kept = &mut self.kept[..];
            let mut count = 0;
            for &[x, z] in &*pairs {
                let inverse = u64::from(inverses[usize::from(reduce(z as u64))]);
                let ratio = reduce((p << 36).wrapping_add_signed(x) * inverse);
                kept[count] = [x, z];
                count += usize::from((inverse == 0) | ratios[usize::from(ratio)]);
            }
            self.kept.truncate(count);
            std::mem::swap(pairs, &mut self.kept);
        }
    }
}
