//! Sieves for the coprime pairs (x, z) at which a quartic is a square.
//!
//! For each modulus m and each z modulo m, a pattern has a bit for each x, which is set if the value is
//! a square modulo m. The bits repeat after m bytes, so a row of candidates is the conjunction of one
//! slice of each pattern.

use pulp::{Arch, Simd, WithSimd};
use rug::Integer;

use super::real::positive_intervals;
use crate::descent::form::Form;
use crate::factor::word::gcd;
use crate::vector::{intersect, vectorised};
use crate::{Progress, Result};

/// The moduli of the sieve. They are coprime, and have 18 primes among them.
const MODULI: [u8; 16] = [64, 63, 55, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61];

/// The number of 64-bit words of candidates in one step. They fill two AVX-512 registers.
const WORDS: usize = 16;
const BYTES: usize = 8 * WORDS;

/// The largest skew of the rectangle. It keeps a row short enough to notice a cancellation soon.
const MAX_SKEW: f64 = 1e4;

/// A pattern, which is long enough for a step that starts at any byte of its first period.
type Pattern = [u8; 64 + BYTES];

/// The search for a point on one quartic.
pub(in crate::descent) struct QuarticSieve {
    form: Form<5>,
    skew: f64,
    intervals: Vec<[f64; 2]>,
    /// For each modulus, the patterns of the first residues z, or `None` where no x passes.
    patterns: [Vec<Option<Pattern>>; MODULI.len()],
    /// The largest |x| and the largest z that have been searched.
    searched: [i64; 2],
}

impl QuarticSieve {
    pub fn new(form: &Form<5>) -> Self {
        Self {
            form: form.clone(),
            skew: form.skew().min(MAX_SKEW),
            intervals: positive_intervals(form),
            patterns: Default::default(),
            searched: [0, -1],
        }
    }

    /// Extends the search to a rectangle of about `area` pairs, and returns the first pair at which the
    /// quartic is a square.
    pub fn search(
        &mut self,
        area: f64,
        arch: Arch,
        progress: &dyn Progress,
    ) -> Result<Option<[Integer; 2]>> {
        // A row shorter than one step would cost as much as a whole step.
        let width = (area * self.skew / 2.0).sqrt().clamp(4.0 * BYTES as f64, area / 2.0);
        let [width, rows] = [width as i64, (area / 2.0 / width) as i64];
        if self.form.0[0].is_perfect_square() {
            return Ok(Some([1.into(), 0.into()]));
        } else if width <= self.searched[0] && rows <= self.searched[1] {
            return Ok(None);
        }
        for (patterns, modulus) in self.patterns.iter_mut().zip(MODULI) {
            let missing = patterns.len() as u32..(rows + 1).min(modulus.into()) as u32;
            if !missing.is_empty() {
                patterns.reserve(missing.len());
                let table = PatternTable::new(&self.form, modulus.into());
                vectorised(
                    arch,
                    #[inline(always)]
                    || {
                        for z in missing {
                            patterns.push(table.pattern(z));
                        }
                    },
                );
            }
        }
        for z in 1..=rows {
            if z % 64 == 0 || width > 1 << 16 {
                progress.check()?;
            }
            if let Some(x) = arch.dispatch(Row { sieve: self, z, width }) {
                return Ok(Some([x.into(), z.into()]));
            }
        }
        self.searched = [width, rows];
        Ok(None)
    }

    /// Returns an x with |x| ≤ `width` that gives a square, leaving out those that were searched before.
    #[inline(always)]
    fn search_row<S: Simd>(&self, simd: S, z: i64, width: i64) -> Option<i64> {
        let mut row = [&[0; 64 + BYTES]; MODULI.len()];
        let residues = remainders(z);
        for i in 0..MODULI.len() {
            row[i] = self.patterns[i][usize::from(residues[i])].as_ref()?;
        }
        let inner = if z <= self.searched[1] { self.searched[0] } else { 0 };
        let parts: &[_] =
            if inner > 0 { &[[-width, -inner], [inner, width]] } else { &[[-width, width]] };
        for [first, last] in parts {
            // The candidates before `next` have been covered by the steps of an earlier interval.
            let mut next = *first;
            for [low, high] in &self.intervals {
                let low = next.max(((low * z as f64) as i64).saturating_sub(1));
                let high = (*last).min(((high * z as f64) as i64).saturating_add(1));
                if low > high {
                    continue;
                }
                let mut offsets = remainders(low >> 3);
                next = low >> 3 << 3;
                while next <= high {
                    let alive = step(simd, &row, &mut offsets);
                    if alive.iter().fold(0, |any, bits| any | bits) != 0
                        && let Some(x) = self.test_survivors(next, z, alive)
                    {
                        return Some(x);
                    }
                    next += 8 * BYTES as i64;
                }
            }
        }
        None
    }

    /// Returns the first `start` + i that gives a square, of those whose bit i is set in `alive`.
    #[cold]
    #[inline(never)]
    fn test_survivors(&self, start: i64, z: i64, alive: [u64; WORDS]) -> Option<i64> {
        for (start, mut bits) in (start..).step_by(64).zip(alive) {
            while bits != 0 {
                let x = start + i64::from(bits.trailing_zeros());
                if self.form.at(&x.into(), &z.into()).is_perfect_square() {
                    return Some(x);
                }
                bits &= bits - 1;
            }
        }
        None
    }
}

/// The search of one row, which is compiled for each instruction set.
struct Row<'a> {
    sieve: &'a QuarticSieve,
    z: i64,
    width: i64,
}

impl WithSimd for Row<'_> {
    type Output = Option<i64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<i64> {
        self.sieve.search_row(simd, self.z, self.width)
    }
}

/// Returns the candidates that pass every modulus, and advances the offsets to the next step.
#[inline(always)]
fn step<S: Simd>(
    simd: S,
    row: &[&Pattern; MODULI.len()],
    offsets: &mut [u8; MODULI.len()],
) -> [u64; WORDS] {
    let mut alive = [u64::MAX; WORDS];
    for (pattern, &offset) in row.iter().zip(&*offsets) {
        intersect(simd, &mut alive, &pattern[usize::from(offset % 64)..]);
    }
    let steps = remainders(BYTES as i64);
    for ((offset, step), modulus) in offsets.iter_mut().zip(steps).zip(MODULI) {
        *offset = (*offset + step).min((*offset + step).wrapping_sub(modulus));
    }
    alive
}

/// Returns `n` modulo each of the moduli. It is exact for |n| < 2^40.
#[inline(always)]
fn remainders(n: i64) -> [u8; MODULI.len()] {
    let mut all = [0; MODULI.len()];
    for i in 0..MODULI.len() {
        let modulus = f64::from(MODULI[i]);
        let quotient = ((n as f64 + 0.5) * (1.0 / modulus)).floor();
        // Adding 2^52 leaves a small integer in the last bits of a float.
        all[i] = (n as f64 - quotient * modulus + (1u64 << 52) as f64).to_bits() as u8;
    }
    all
}

/// What is needed to compute the patterns of a quartic for one modulus.
struct PatternTable {
    modulus: u32,
    coefficients: [u32; 5],
    /// The bit i is set if i is a square.
    squares: u64,
}

impl PatternTable {
    fn new(form: &Form<5>, modulus: u32) -> Self {
        let coefficients = form.residues(modulus.into()).map(|residue| residue as u32);
        let squares = (0..=modulus / 2).fold(0, |bits, y| bits | 1 << (y * y % modulus));
        Self { modulus, coefficients, squares }
    }

    #[inline(always)]
    fn pattern(&self, z: u32) -> Option<Pattern> {
        let m = self.modulus;
        let [a, b, c, d, e] = std::array::from_fn(|i| self.coefficients[i] * z.pow(i as u32) % m);
        // Each value is below 2^30, so this reciprocal gives its quotient exactly.
        let reciprocal = (1u64 << 36).div_ceil(m.into());
        let mut period = 0;
        for x in 0..64 {
            let value = u64::from((((a * x + b) * x + c) * x + d) * x + e);
            let residue = value - ((value * reciprocal) >> 36) * u64::from(m);
            period |= (self.squares >> residue & 1) << x;
        }
        let common = gcd(z.into(), m.into());
        for q in [2, 3, 5, 7, 11, 13]
            .into_iter()
            .chain([common])
            .filter(|&q| q > 1 && common.is_multiple_of(q))
        {
            (0..64).step_by(q as usize).for_each(|x| period &= !(1 << x));
        }
        let period = u128::from(period & u64::MAX >> (64 - m));
        let twice = period | period << m;
        let mut pattern = [0; 64 + BYTES];
        let mut start = 0;
        for byte in &mut pattern[..m as usize] {
            *byte = (twice >> start) as u8;
            start = (start + 8).min((start + 8u32).wrapping_sub(m));
        }
        let mut filled = m as usize;
        while filled < pattern.len() {
            let count = filled.min(pattern.len() - filled);
            pattern.copy_within(..count, filled);
            filled += count;
        }
        (period != 0).then_some(pattern)
    }
}
