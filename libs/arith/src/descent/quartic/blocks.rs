//! Sieves for all the solutions of a quartic in a large rectangle.
//!
//! A curve of high rank has many points modulo each prime, so small moduli remove few pairs. This
//! sieve skips whole classes of pairs modulo a small number, the *spacing*, and then uses larger primes
//! than that of a descent. A block is 256 values of x in one class. For each prime, its bits depend only
//! on z modulo that prime, so they are laid out once as aligned vectors and read for all z in turn.

use std::ops::RangeInclusive;

use pulp::{Arch, Simd, WithSimd};

use super::real::positive_intervals;
use super::survivors::{SurvivorTest, square_ratios};
use crate::descent::form::Form;
use crate::factor::word::gcd;
use crate::modular::inverse;
use crate::vector::{Aligned, intersect, nonzero_words};
use crate::{Progress, Result};

/// The primes of the sieve. Their vectors for one block fit the L1 cache.
const PRIMES: [u8; 16] = [19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83];

/// The prime powers modulo which a class of pairs is tested, each with its factor of the spacing. The
/// last is used only in a wide rectangle.
const CLASS_MODULI: [(u64, u64); 3] = [(64, 4), (27, 3), (25, 5)];

const BLOCK_BYTES: usize = 32;
const BLOCK_BITS: i64 = 8 * BLOCK_BYTES as i64;

/// The number of values of z in one step.
const STEP: usize = 8;
const STEP_WORDS: usize = STEP * BLOCK_BYTES / 8;

/// The bits of one block for each z modulo a prime, continued so that a step never wraps around.
type BlockBits = [[u8; BLOCK_BYTES]; 128 + STEP];

/// The pairs (x, z) with x in `columns` and z in `rows`, which must be positive.
pub(super) struct Rectangle {
    pub columns: RangeInclusive<i64>,
    pub rows: RangeInclusive<i64>,
}

/// Returns a width near this one that the blocks fill exactly.
pub(super) fn rounded_width(width: f64) -> i64 {
    let unit = BLOCK_BITS * spacing(width as i64);
    (width / unit as f64).round().max(1.0) as i64 * unit
}

/// Returns the spacing for a rectangle. The larger one skips more pairs, but its blocks are wider.
fn spacing(width: i64) -> i64 {
    if width >= 2 * 60 * BLOCK_BITS { 60 } else { 12 }
}

/// Returns all the coprime pairs in a rectangle at which the quartic is a square.
pub(super) fn solutions(
    form: &Form<5>,
    Rectangle { columns, rows }: Rectangle,
    arch: Arch,
    progress: &dyn Progress,
) -> Result<Vec<[i64; 2]>> {
    let spacing = spacing(columns.end() - columns.start() + 1);
    let patterns = PRIMES.map(|p| Patterns::new(form, p, spacing));
    let classes = possible_classes(form, spacing as usize);
    let intervals = positive_intervals(form);
    let mut test = SurvivorTest::new(form);
    let mut bits = Box::new(Aligned([[[0; BLOCK_BYTES]; 128 + STEP]; PRIMES.len()]));
    let mut survivors = Vec::new();
    let mut found = Vec::new();
    for left in columns.clone().step_by((BLOCK_BITS * spacing) as usize) {
        let rows = positive_rows(&intervals, [left, left + BLOCK_BITS * spacing], &rows);
        for x in (left..left + spacing).filter(|_| !rows.is_empty()) {
            progress.check()?;
            patterns.iter().zip(&mut bits.0).for_each(|(it, bits)| it.lay_out(x, bits));
            for z in rows.clone().take(spacing as usize) {
                if classes[x.rem_euclid(spacing) as usize][(z % spacing) as usize] {
                    arch.dispatch(Run {
                        arch,
                        bits: &bits.0,
                        places: patterns.each_ref().map(|it| it.over_spacing(z) as u8),
                        first: [x, z],
                        last_row: *rows.end(),
                        spacing,
                        survivors: &mut survivors,
                    });
                }
            }
            test.retain(&mut survivors);
            found.extend(survivors.drain(..).filter(|&[x, z]| {
                columns.contains(&x)
                    && rows.contains(&z)
                    && gcd(x.unsigned_abs(), z as u64) == 1
                    && form.at(&x.into(), &z.into()).is_perfect_square()
            }));
        }
    }
    Ok(found)
}

/// Returns whether each class of (x, z) modulo the spacing may hold a coprime solution.
fn possible_classes(form: &Form<5>, spacing: usize) -> Vec<Vec<bool>> {
    let locally = CLASS_MODULI.map(|(modulus, factor)| {
        let [a, b, c, d, e] = form.residues(modulus);
        let squares = (0..modulus).fold(0u64, |bits, y| bits | 1 << (y * y % modulus));
        let is_possible = move |class: [u64; 2]| {
            let lifts = |n: u64| (n..modulus).step_by(factor as usize);
            let is_square = |x: u64, z: u64| {
                let value = (((a * x + b * z) * x + c * z * z) * x + d * z.pow(3)) * x;
                squares >> ((value + e * z.pow(4)) % modulus) & 1 == 1
            };
            gcd(gcd(class[0], class[1]), factor) == 1
                && lifts(class[0]).any(|x| lifts(class[1]).any(|z| is_square(x, z)))
        };
        let all = (0..factor * factor).map(|i| is_possible([i / factor, i % factor]));
        (factor as usize, Vec::from_iter(all))
    });
    let is_possible = |x: usize, z: usize| {
        locally.iter().all(|(m, classes)| !spacing.is_multiple_of(*m) || classes[x % m * m + z % m])
    };
    (0..spacing).map(|x| (0..spacing).map(|z| is_possible(x, z)).collect()).collect()
}

/// Returns a range that holds each row in which some x from `left` to `right` has its x/z in an interval.
fn positive_rows(
    intervals: &[[f64; 2]],
    [left, right]: [i64; 2],
    rows: &RangeInclusive<i64>,
) -> RangeInclusive<i64> {
    let [mut first, mut last] = [i64::MAX, 0];
    for &[low, high] in intervals {
        let [mut from, mut to] = [*rows.start(), *rows.end()];
        // The conditions are low·z ≤ right and −high·z ≤ −left, with room for rounding.
        for (slope, limit) in [(low, right as f64 + 1.0), (-high, 1.0 - left as f64)] {
            if slope > 0.0 {
                to = to.min((limit / slope + 1.0) as i64);
            } else if slope < 0.0 {
                from = from.max((limit / slope - 1.0) as i64);
            }
        }
        if from <= to {
            [first, last] = [first.min(from), last.max(to)];
        }
    }
    first..=last
}

/// For each z modulo a prime p, a bit for each x ≥ 0 that says whether (x, z) passes. The bits repeat
/// after p bytes, and are continued so that a block may start at any of those.
struct Patterns {
    p: usize,
    bytes: Vec<u8>,
    spacing_inverse: i64,
    eighth: usize,
}

impl Patterns {
    fn new(form: &Form<5>, p: u8, spacing: i64) -> Self {
        let ratios = square_ratios(form, p.into());
        let p = usize::from(p);
        let mut bytes = Vec::with_capacity(p * (p + BLOCK_BYTES));
        let next = |x: usize, step: usize| (x + step).min((x + step).wrapping_sub(p));
        for z in 0..p {
            let mut passes = [u8::from(ratios[p]); 256];
            let mut x = 0;
            for &is_square in &ratios[..p] {
                passes[x] = u8::from(is_square && z > 0);
                x = next(x, z);
            }
            passes.copy_within(..8, p);
            for _ in 0..p + BLOCK_BYTES {
                // The product gathers the lowest bits of eight bytes in its highest byte.
                let eight: u64 = bytemuck::pod_read_unaligned(&passes[x..x + 8]);
                bytes.push((u64::from_le(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8);
                x = next(x, 8);
            }
        }
        let [spacing_inverse, eighth] = [spacing as u64, 8].map(|n| inverse(n, p as u64));
        Self { p, bytes, spacing_inverse: spacing_inverse as i64, eighth: eighth as usize }
    }

    /// Divides by the spacing modulo p. Only x/z matters, and this makes both of them consecutive.
    fn over_spacing(&self, n: i64) -> usize {
        (n * self.spacing_inverse).rem_euclid(self.p as i64) as usize
    }

    /// Writes the bits of the block that starts at `x`.
    fn lay_out(&self, x: i64, bits: &mut BlockBits) {
        let start = self.over_spacing(x) * self.eighth % self.p;
        for (pattern, bits) in self.bytes.chunks_exact(self.p + BLOCK_BYTES).zip(&mut *bits) {
            bits.copy_from_slice(&pattern[start..][..BLOCK_BYTES]);
        }
        bits.copy_within(..STEP, self.p);
    }
}

/// The sieving of one block with the values of z in one class, which is compiled for each instruction
/// set. It appends to `survivors`, and may go a few rows too far.
struct Run<'a> {
    arch: Arch,
    bits: &'a [BlockBits; PRIMES.len()],
    /// The index of the first z in the bits of each prime.
    places: [u8; PRIMES.len()],
    first: [i64; 2],
    last_row: i64,
    spacing: i64,
    survivors: &'a mut Vec<[i64; 2]>,
}

impl WithSimd for Run<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { arch, bits, mut places, first: [x, mut z], last_row, spacing, survivors } = self;
        while z <= last_row {
            let mut alive = [u64::MAX; STEP_WORDS];
            for (bits, &place) in bits.iter().zip(&places) {
                intersect(simd, &mut alive, bits[usize::from(place % 128)..].as_flattened());
            }
            for (place, p) in places.iter_mut().zip(PRIMES) {
                *place = (*place + STEP as u8).min((*place + STEP as u8).wrapping_sub(p));
            }
            let mut words = nonzero_words(arch, &alive);
            while words != 0 {
                let word = words.trailing_zeros() as usize % STEP_WORDS;
                let [row, column] = [word / (BLOCK_BYTES / 8), word % (BLOCK_BYTES / 8) * 64];
                let mut rest = alive[word];
                while rest != 0 {
                    let column = column as i64 + i64::from(rest.trailing_zeros());
                    survivors.push([x + spacing * column, z + spacing * row as i64]);
                    rest &= rest - 1;
                }
                words &= words - 1;
            }
            z += spacing * STEP as i64;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::NoProgress;
    use crate::vector::instruction_sets;

    #[test]
    fn the_sieve_finds_what_a_naive_search_does() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut total = 0;
        for round in 0..40 {
            // Small coefficients give many solutions, and a square gives the most survivors.
            let small: [i128; 5] = std::array::from_fn(|_| rng.random_range(-9..10));
            let [a, b, c, ..] = small;
            let square = [a * a, 2 * a * b, b * b + 2 * a * c, 2 * b * c, c * c];
            let is_square = round % 10 == 0;
            let [a, b, c, d, e] = if is_square { square } else { small };
            let (left, top) = (rng.random_range(-3000..0), rng.random_range(1..4));
            let [width, height] = if round % 4 == 0 { [31_000, 3] } else { [3500, 110] };
            let (columns, rows) = (left..=left + width, top..=top + height);
            let is_solution = |&[x, z]: &[i64; 2]| {
                let [u, v] = [x, z].map(i128::from);
                let value =
                    (((a * u + b * v) * u + c * v * v) * u + d * v.pow(3)) * u + e * v.pow(4);
                value >= 0 && value.isqrt().pow(2) == value && gcd(x.unsigned_abs(), z as u64) == 1
            };
            let pairs = columns.clone().flat_map(|x| rows.clone().map(move |z| [x, z]));
            let expected = Vec::from_iter(pairs.filter(is_solution));
            let form = Form([a, b, c, d, e].map(Into::into));
            for arch in instruction_sets() {
                let rectangle = Rectangle { columns: columns.clone(), rows: rows.clone() };
                let mut found = solutions(&form, rectangle, arch, &NoProgress).unwrap();
                found.sort();
                assert!(found == expected, "{:?}", form.0);
            }
            total += if is_square { 0 } else { expected.len() };
        }
        assert!(total > 30, "{total}");
    }
}
