//! Multiplies two polynomials with small integer coefficients, by a single-precision FFT.
//!
//! The product is found modulo y^(2m) + 1, where y = x^M, M is a power of 2, and the number m of
//! rows is at most 7. The coefficients are real, so it suffices to work modulo x^M − ζ for the m
//! roots ζ in the upper half-plane. Each of those is split again and again, by
//! x^(2k) − r² = (x^k − r)·(x^k + r). So all the butterflies of a block have the same root r, and
//! nothing is ever put into bit-reversed order.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::{Arc, Mutex, PoisonError};

use pulp::{Arch, Simd, WithSimd};

use super::butterfly::{Butterflies, MAX_LANES, Root, Vector, root};

/// The most rows. More would waste less on padding, but cost more to evaluate.
const MAX_ROWS: usize = 7;

/// The number of vectors of each row that are evaluated or interpolated together.
const COLUMNS: usize = 4;

/// Blocks of up to this many vectors stay in the L1 cache, and are transformed level by level.
const CACHED_VECTORS: usize = 64;

/// The roots for each length and the work space, which all threads and primes share.
#[derive(Default)]
pub(crate) struct Convolver {
    /// The roots of each row, by the number of rows, the length of a row and the width of a vector.
    roots: Mutex<HashMap<[usize; 3], Arc<[RowRoots]>>>,
    /// Buffers that are kept because fresh memory costs as much as the transform.
    buffers: Mutex<Vec<Vec<f32>>>,
}

/// The roots that split x^M − ζ into linear factors.
struct RowRoots {
    /// The powers ζ^k for k < 2m.
    powers: Vec<Root>,
    /// The root of each block of two or more vectors. The halves of block k are 2k and 2k + 1.
    tree: Vec<Root>,
    /// For each pair of vectors, the root of its first block at each level within a vector.
    pairs: Vec<[Root; MAX_LANES.ilog2() as usize]>,
}

impl RowRoots {
    fn new(row: usize, rows: usize, vectors: usize) -> Self {
        let angle = PI * (2 * row + 1) as f64 / (2 * rows) as f64;
        // Block k is a polynomial modulo x^length − e^(i·angles[k]).
        let mut angles = vec![angle; 2 * vectors];
        for k in 2..angles.len() {
            angles[k] = angles[k / 2] / 2.0 + PI * (k % 2) as f64;
        }
        let levels = |angle: &f64| std::array::from_fn(|level| root(angle / f64::from(2 << level)));
        Self {
            powers: (0..2 * rows).map(|k| root(k as f64 * angle)).collect(),
            tree: angles[..vectors].iter().map(|angle| root(angle / 2.0)).collect(),
            pairs: angles[vectors..].iter().step_by(2).map(levels).collect(),
        }
    }
}

impl Convolver {
    /// Passes the coefficients of the product to `read`. They have rounding errors, and there are
    /// at least twice as many as the longer factor has.
    pub fn multiply<R>(
        &self,
        arch: Arch,
        factors: [&[i8]; 2],
        read: impl FnOnce(&[f32]) -> R,
    ) -> R {
        let buffers = || self.buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let mut buffer = buffers().pop().unwrap_or_default();
        let result = read(arch.dispatch(Product { convolver: self, factors, buffer: &mut buffer }));
        buffers().push(buffer);
        result
    }

    fn roots(&self, rows: usize, length: usize, lanes: usize) -> Arc<[RowRoots]> {
        let mut known = self.roots.lock().unwrap_or_else(PoisonError::into_inner);
        let roots = || (0..rows).map(|row| RowRoots::new(row, rows, length / lanes)).collect();
        Arc::clone(known.entry([rows, length, lanes]).or_insert_with(roots))
    }
}

struct Product<'a, 'b> {
    convolver: &'a Convolver,
    factors: [&'a [i8]; 2],
    buffer: &'b mut Vec<f32>,
}

impl<'b> WithSimd for Product<'_, 'b> {
    type Output = &'b [f32];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> &'b [f32] {
        let Self { convolver, factors, buffer } = self;
        let longest = factors[0].len().max(factors[1].len());
        let length = longest.div_ceil(MAX_ROWS).next_power_of_two().max(COLUMNS * MAX_LANES);
        let rows = longest.div_ceil(length);
        let roots = convolver.roots(rows, length, S::F32_LANES);
        let vectors = length / S::F32_LANES;
        // The padding keeps the rows from competing for the same sets of the L1 cache.
        let stride = vectors + COLUMNS;
        let floats = 2 * S::F32_LANES * stride * rows;
        buffer.resize(buffer.len().max(2 * floats + MAX_LANES), 0.0);
        let aligned = buffer.as_ptr().align_offset(size_of::<[f32; MAX_LANES]>());
        let (left, right) = buffer[aligned..][..2 * floats].split_at_mut(floats);

        let a: &mut [Vector<S>] = bytemuck::cast_slice_mut(left);
        let b: &mut [Vector<S>] = bytemuck::cast_slice_mut(right);
        evaluate(simd, factors[0], &roots, a);
        evaluate(simd, factors[1], &roots, b);
        let butterflies = Butterflies::new(simd);
        for ((a, b), roots) in a.chunks_mut(stride).zip(b.chunks_mut(stride)).zip(&*roots) {
            multiply_row(&butterflies, &mut a[..vectors], &mut b[..vectors], roots);
        }
        let product = &mut right[..2 * rows * length];
        interpolate(simd, a, &roots, product);
        product
    }
}

/// Writes the remainder of a polynomial modulo x^M − ζ, in one row for each ζ.
#[inline(always)]
fn evaluate<S: Simd>(simd: S, polynomial: &[i8], roots: &[RowRoots], out: &mut [Vector<S>]) {
    let stride = out.len() / roots.len();
    let vectors = stride - COLUMNS;
    let width = COLUMNS * S::F32_LANES;
    let zero = simd.splat_f32s(0.0);
    let mut parts = [[zero; COLUMNS]; MAX_ROWS];
    for column in (0..vectors).step_by(COLUMNS) {
        for (k, part) in parts[..roots.len()].iter_mut().enumerate() {
            let rest = polynomial.get((k * vectors + column) * S::F32_LANES..).unwrap_or_default();
            let mut padded;
            let integers = match rest.get(..width) {
                Some(integers) => integers,
                None => {
                    padded = [0; COLUMNS * MAX_LANES];
                    padded[..rest.len()].copy_from_slice(rest);
                    &padded[..width]
                }
            };
            let floats: &mut [f32] = bytemuck::cast_slice_mut(part);
            for i in 0..width {
                floats[i] = integers[i].into();
            }
        }
        for (row, roots_of_row) in roots.iter().enumerate() {
            let mut sums = [[zero; 2]; COLUMNS];
            for (part, &[re, im]) in parts[..roots.len()].iter().zip(&roots_of_row.powers) {
                for i in 0..COLUMNS {
                    sums[i][0] = simd.mul_add_e_f32s(part[i], simd.splat_f32s(re), sums[i][0]);
                    sums[i][1] = simd.mul_add_e_f32s(part[i], simd.splat_f32s(im), sums[i][1]);
                }
            }
            out[row * stride + column..][..COLUMNS].copy_from_slice(&sums);
        }
    }
}

/// Recovers a real polynomial from M times its remainders modulo each x^M − ζ.
#[inline(always)]
fn interpolate<S: Simd>(simd: S, rows: &[Vector<S>], roots: &[RowRoots], polynomial: &mut [f32]) {
    let stride = rows.len() / roots.len();
    let vectors = stride - COLUMNS;
    let scale = simd.splat_f32s(((roots.len() * vectors * S::F32_LANES) as f32).recip());
    let polynomial = S::as_mut_simd_f32s(polynomial).0;
    for column in (0..vectors).step_by(COLUMNS) {
        for k in 0..2 * roots.len() {
            let mut sums = [[simd.splat_f32s(0.0); 2]; COLUMNS];
            for (row, roots) in roots.iter().enumerate() {
                let values = &rows[row * stride + column..][..COLUMNS];
                let [re, im] = roots.powers[k];
                for i in 0..COLUMNS {
                    sums[i][0] = simd.mul_add_e_f32s(values[i][0], simd.splat_f32s(re), sums[i][0]);
                    sums[i][1] = simd.mul_add_e_f32s(values[i][1], simd.splat_f32s(im), sums[i][1]);
                }
            }
            let out = &mut polynomial[k * vectors + column..][..COLUMNS];
            for i in 0..COLUMNS {
                out[i] = simd.mul_f32s(simd.add_f32s(sums[i][0], sums[i][1]), scale);
            }
        }
    }
}

/// Replaces `a` by M·a·b modulo x^M − ζ, and overwrites `b`.
///
/// It works depth first, so that a block is finished while it is still in the cache.
#[inline(always)]
fn multiply_row<S: Simd>(
    butterflies: &Butterflies<S>,
    a: &mut [Vector<S>],
    b: &mut [Vector<S>],
    roots: &RowRoots,
) {
    let vectors = a.len();
    let cached = vectors.min(CACHED_VECTORS);
    let sizes = Vec::from_iter((1..=vectors.ilog2()).rev().step_by(2).map(|bits| 1usize << bits));
    for start in (0..vectors).step_by(cached) {
        let end = start + cached;
        for &size in &sizes {
            if start.is_multiple_of(size) {
                for first in (start..end).step_by(size) {
                    let node = (vectors + first) >> size.trailing_zeros();
                    butterflies.split(&mut a[first..][..size], &roots.tree, node);
                    butterflies.split(&mut b[first..][..size], &roots.tree, node);
                }
            }
        }
        let pairs = a[start..end].as_chunks_mut().0.iter_mut().zip(b[start..end].as_chunks().0);
        for ((a, b), roots) in pairs.zip(&roots.pairs[start / 2..]) {
            *a = butterflies.multiply_pairs(*a, *b, roots);
        }
        for &size in sizes.iter().rev() {
            if end.is_multiple_of(size) {
                for first in (end - size.max(cached)..end).step_by(size) {
                    let node = (vectors + first) >> size.trailing_zeros();
                    butterflies.join(&mut a[first..][..size], &roots.tree, node);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::vector::instruction_sets;

    /// The lengths give every number of rows, and both odd and even numbers of levels.
    #[test]
    fn every_instruction_set_agrees_with_long_multiplication() {
        let mut rng = ChaCha8Rng::seed_from_u64(4);
        let convolver = Convolver::default();
        for length in [1, 64, 65, 190, 256, 300, 384, 448, 449, 1000, 2500, 7168, 7169, 15_000] {
            let [a, b] =
                [(); 2].map(|()| Vec::from_iter((0..length).map(|_| rng.random_range(-3..=3))));
            let mut expected = vec![0; 2 * length];
            for (i, &x) in a.iter().enumerate() {
                let terms = expected[i..].iter_mut().zip(&b);
                terms.for_each(|(sum, &y): (_, &i8)| *sum += i32::from(x) * i32::from(y));
            }
            for arch in instruction_sets() {
                let found = convolver.multiply(arch, [&a, &b], |it| it[..2 * length].to_vec());
                let is_close =
                    found.iter().zip(&expected).all(|(x, &y)| (x - y as f32).abs() < 0.01);
                assert!(is_close, "length {length}, {arch:?}");
            }
        }
    }
}
