//! Lays out integers of any size so that vector code can reduce a block of them modulo p.

use rug::Integer;
use rug::integer::Order;

use super::field::{ROUNDER, ROUNDER_F32};

/// The number of curves in a block. A block's residues, logarithms and indices fit the L1 cache.
pub(crate) const BLOCK: usize = 512;

/// The number of integers whose sums stay in registers while all their limbs are added.
const GROUP: usize = 32;

const LOW_BYTES: usize = 6;
const LIMB_BYTES: usize = 3;

/// A limb times a residue modulo p < 2^22 is below 2^45, so 32 such products can be added exactly.
const LIMBS_PER_REDUCTION: usize = 32;

/// Single-precision floats find a quotient below this limit to within 1/2 + 1/32.
const NARROW_QUOTIENT: f64 = (1 << 18) as f64;

/// Returns the largest absolute value of a residue that [`Limbs::reduce`] writes.
///
/// It is a little above p/2, because the rounded quotient may be off by one and is not corrected.
pub(super) fn largest_residue(p: u32) -> usize {
    (p / 2 + p / 32 + 2).min(p - 1) as usize
}

/// Up to [`BLOCK`] integers, each split into a low part of 48 bits and limbs of 24 bits. Every part
/// has the sign of its integer.
pub(crate) struct Limbs {
    /// The same numbers in 32 bits, which puts twice as many into a vector. It is empty unless all
    /// of them fit.
    narrow: Vec<i32>,
    /// The largest absolute value in `narrow`.
    largest: u32,
    count: usize,
    /// The low parts, in groups of [`GROUP`] integers.
    low: Vec<[f64; GROUP]>,
    /// For each group, a row for each limb above the low part.
    high: Vec<[f32; GROUP]>,
}

impl Limbs {
    /// Splits the numbers into limbs.
    pub fn new<'a>(numbers: impl ExactSizeIterator<Item = &'a Integer> + Clone) -> Self {
        let rows = numbers.clone().map(Self::rows_for).max().unwrap_or(0);
        let count = numbers.len();
        let narrow: Vec<i32> =
            numbers.clone().map(Integer::to_i32).collect::<Option<_>>().unwrap_or_default();
        let largest = narrow.iter().map(|n| n.unsigned_abs()).max().unwrap_or(u32::MAX);
        let low = vec![[0.0; GROUP]; count.div_ceil(GROUP)];
        let high = vec![[0.0; GROUP]; rows * low.len()];
        let mut limbs = Self { narrow, largest, count, low, high };
        let mut bytes = vec![0u8; LOW_BYTES + LIMB_BYTES * rows];
        for (i, n) in numbers.enumerate() {
            n.write_digits(&mut bytes, Order::Lsf);
            let sign = if n.is_negative() { -1.0 } else { 1.0 };
            let value =
                |bytes: &[u8]| sign * bytes.iter().rfold(0.0, |x, &b| x * 256.0 + f64::from(b));
            limbs.low[i / GROUP][i % GROUP] = value(&bytes[..LOW_BYTES]);
            for (row, limb) in bytes[LOW_BYTES..].chunks(LIMB_BYTES).enumerate() {
                limbs.high[i / GROUP * rows + row][i % GROUP] = value(limb) as f32;
            }
        }
        limbs
    }

    /// Returns how many limbs `n` needs above its low part.
    fn rows_for(n: &Integer) -> usize {
        n.significant_digits::<u8>().saturating_sub(LOW_BYTES).div_ceil(LIMB_BYTES)
    }

    /// Returns a number that grows with the work of reducing `n`.
    pub fn cost(n: &Integer) -> usize {
        Self::rows_for(n) + usize::from(n.to_i32().is_none())
    }

    /// Returns the number of integers.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Writes the residues of the numbers, each at most [`largest_residue`] in absolute value.
    #[inline(always)]
    pub fn reduce(&self, modulus: &mut Modulus, residues: &mut [i32; BLOCK]) {
        let p = modulus.p;
        let inverse = modulus.inverse;
        if !self.narrow.is_empty() && f64::from(self.largest) < p * NARROW_QUOTIENT {
            let p = p as i32;
            let inverse = inverse as f32;
            // The bits of `quotient` include those of the rounding constant, which `offset`
            // cancels.
            let offset = (ROUNDER_F32.to_bits() as i32).wrapping_mul(p);
            for (residue, &x) in residues.iter_mut().zip(&self.narrow) {
                let quotient = (x as f32).mul_add(inverse, ROUNDER_F32).to_bits() as i32;
                *residue = x.wrapping_add(offset).wrapping_sub(quotient.wrapping_mul(p));
            }
            return;
        }
        let rows = self.high.len() / self.low.len();
        let weights = &modulus.weights(rows)[..rows];
        let groups = residues.as_chunks_mut::<GROUP>().0.iter_mut().zip(&self.low);
        for (group, (residues, low)) in groups.enumerate() {
            let mut sums = *low;
            for (row, (limbs, &weight)) in self.high[group * rows..].iter().zip(weights).enumerate()
            {
                for i in 0..GROUP {
                    sums[i] = f64::from(limbs[i]).mul_add(weight, sums[i]);
                }
                if (row + 1).is_multiple_of(LIMBS_PER_REDUCTION) {
                    for sum in &mut sums {
                        *sum = reduce(*sum, p, inverse);
                    }
                }
            }
            for i in 0..GROUP {
                residues[i] = (reduce(sums[i], p, inverse) + ROUNDER).to_bits() as i32;
            }
        }
    }
}

/// A prime below 2^22, and the residues of the limbs' place values.
pub(crate) struct Modulus {
    p: f64,
    inverse: f64,
    weights: Vec<f64>,
}

impl Modulus {
    /// Prepares for reductions modulo the prime `p`.
    pub fn new(p: u32) -> Self {
        let p = f64::from(p);
        let inverse = p.recip();
        Self { p, inverse, weights: vec![reduce((1u64 << (8 * LOW_BYTES)) as f64, p, inverse)] }
    }

    #[inline(always)]
    fn weights(&mut self, count: usize) -> &[f64] {
        while self.weights.len() < count {
            let next = self.weights[self.weights.len() - 1] * f64::from(1 << (8 * LIMB_BYTES));
            self.weights.push(reduce(next, self.p, self.inverse));
        }
        &self.weights
    }
}

/// Returns x − p·round(x/p) exactly, for an integer x below 2^51.
#[inline(always)]
pub(super) fn reduce(x: f64, p: f64, inverse: f64) -> f64 {
    (x.mul_add(inverse, ROUNDER) - ROUNDER).mul_add(-p, x)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::vector::{instruction_sets, vectorised};

    /// The sizes lie on either side of each threshold at which the method of reduction changes.
    #[test]
    fn residues_are_congruent_and_small_on_every_instruction_set() {
        let mut rng = ChaCha8Rng::seed_from_u64(9);
        for p in [5, 7, 61, 8191, 8209, 65_521, 99_991, 4_194_301] {
            let edge = i128::from(p) << 18;
            for size in [edge - 1, edge, (1 << 31) - 1, 1 << 31, (1 << 48) - 1, 1 << 48, 1 << 120] {
                let inside = (2..BLOCK).map(|_| rng.random_range(-size..=size));
                let numbers: Vec<Integer> =
                    inside.chain([-size, size]).map(Integer::from).collect();
                for arch in instruction_sets() {
                    let limbs = Limbs::new(numbers.iter());
                    let mut residues = [0; BLOCK];
                    vectorised(
                        arch,
                        #[inline(always)]
                        || limbs.reduce(&mut Modulus::new(p), &mut residues),
                    );
                    for (n, r) in numbers.iter().zip(residues) {
                        let is_small = r.unsigned_abs() as usize <= largest_residue(p);
                        assert!(
                            is_small && (n.clone() - r).is_divisible_u(p),
                            "{n} mod {p} is not {r}"
                        );
                    }
                }
            }
        }
    }
}
