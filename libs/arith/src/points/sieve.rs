//! Sieves for the numerators a at which F(a, b) = 4a³ + b2·a²b² + 2·b4·ab⁴ + b6·b⁶ may be a square.
//!
//! Modulo p, F/4 is t³ + A·t + B with t = a + b2·b²/12. So one table serves all curves: for each A
//! and B, it has a bit for each t, which is set if the value is a square. The bits repeat after p
//! bytes, so every residue t occurs at the start of some byte.

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

use crate::modular::{Montgomery, residue};
use crate::vector::intersect;
use crate::{Curve, Integer};

/// The primes of the sieve. Each keeps about half of the candidates, and the test modulo 64 keeps a
/// quarter.
const PRIMES: [usize; 16] = [5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61];

/// The number of 64-bit words of candidates in one step. They fill four AVX2 registers.
const WORDS: usize = 16;
const BYTES: usize = 8 * WORDS;

/// The table of each prime p, with a row of p + [`BYTES`] bytes for each A and B. The tables take
/// 3.4 MB in all.
static PATTERNS: LazyLock<[Vec<u8>; PRIMES.len()]> = LazyLock::new(|| PRIMES.map(patterns));

fn patterns(p: usize) -> Vec<u8> {
    let squares = (0..p).fold(0u64, |bits, y| bits | 1 << (y * y % p));
    let squares = u128::from(squares) | u128::from(squares) << p;
    let starts: Vec<usize> = (0..p + BYTES).map(|byte| 8 * byte % p).collect();
    let mut rows = Vec::with_capacity(p * p * starts.len());
    for a in 0..p {
        let values: Vec<usize> = (0..p + 8).map(|t| (t * t + a) * t % p).collect();
        for b in 0..p {
            let bits =
                values.iter().rev().fold(0, |bits, value| bits << 1 | (squares >> (value + b)) & 1);
            rows.extend(starts.iter().map(|start| (bits >> start) as u8));
        }
    }
    rows
}

/// The residues of one curve that the sieve needs.
pub(super) struct PointSieve {
    /// For each prime, the residues of A, B and t − a at b = 1, and the inverse of 8.
    cubics: [[usize; 4]; PRIMES.len()],
    /// The invariants b2, b4 and b6 modulo 64.
    b_mod_64: [u32; 3],
}

impl PointSieve {
    pub fn new(curve: &Curve, b: &[Integer; 3]) -> Self {
        let cubic = |p: usize| {
            let field = Montgomery::new(p as u64);
            let inverse =
                |n: u64| field.value(field.pow(field.from(n % p as u64), p as u64 - 2)) as usize;
            let [c4, c6, b2] = [&curve.c4, &curve.c6, &b[0]].map(|n| residue(n, p as u64) as usize);
            [
                (p - c4) * inverse(48) % p,
                (p - c6) * inverse(864) % p,
                b2 * inverse(12) % p,
                inverse(8),
            ]
        };
        Self { cubics: PRIMES.map(cubic), b_mod_64: b.each_ref().map(|n| n.mod_u(64)) }
    }

    /// Calls `test` on each numerator from `first` to `last` that passes the sieve, and perhaps on
    /// a few beyond `last`.
    pub fn run(&self, arch: Arch, b: u32, [first, last]: [i64; 2], test: &mut dyn FnMut(i64)) {
        struct Run<'a>(&'a PointSieve, u32, [i64; 2], &'a mut dyn FnMut(i64));
        impl WithSimd for Run<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(sieve, b, numerators, test) = self;
                sieve.run_with(simd, b, numerators, test);
            }
        }
        arch.dispatch(Run(self, b, [first, last], test));
    }

    #[inline(always)]
    fn run_with<S: Simd>(
        &self,
        simd: S,
        b: u32,
        [first, last]: [i64; 2],
        test: &mut dyn FnMut(i64),
    ) {
        let mask = self.mask(b, first);
        if mask == 0 {
            return;
        }
        // The rows are long enough for any `u8` offset, so the inner loop needs no bounds checks.
        let mut rows = [[0; 256 + BYTES]; PRIMES.len()];
        let mut offsets = [0u8; PRIMES.len()];
        for (i, (p, [a, c, shift, eighth])) in PRIMES.into_iter().zip(self.cubics).enumerate() {
            let square = (b as usize).pow(2) % p;
            let length = p + BYTES;
            let row = a * square.pow(2) % p * p + c * square.pow(3) % p;
            rows[i][..length].copy_from_slice(&PATTERNS[i][row * length..][..length]);
            offsets[i] =
                ((first.rem_euclid(p as i64) as usize + shift * square) * eighth % p) as u8;
        }
        let steps = const { remainders(BYTES) };
        let periods = const { remainders(0) };
        for start in (first..=last).step_by(8 * BYTES) {
            let mut alive = [mask; WORDS];
            for (row, &offset) in rows.iter().zip(&offsets) {
                intersect(simd, &mut alive, &row[usize::from(offset)..]);
            }
            for ((offset, step), period) in offsets.iter_mut().zip(steps).zip(periods) {
                *offset = (*offset + step).min((*offset + step).wrapping_sub(period));
            }
            if alive.iter().fold(0, |any, bits| any | bits) != 0 {
                test_survivors(start, alive, test);
            }
        }
    }

    /// Returns a bit for each of the 64 numerators from `first`, set if F is a square modulo 64.
    ///
    /// If b is even, only odd numerators pass, since x is in lowest terms.
    #[inline(always)]
    fn mask(&self, b: u32, first: i64) -> u64 {
        // Bit i is set if i is a square modulo 64.
        const SQUARES: u64 = 0x0202_0212_0203_0213;
        let [b2, b4, b6] = self.b_mod_64;
        let s = (b % 64).pow(2) % 64;
        (0..64).fold(0, |mask, i| {
            let a = (first as u32).wrapping_add(i) % 64;
            let value = ((4 * a + b2 * s) * a + 2 * b4 * s * s) * a + b6 * s * s * s;
            mask | (SQUARES >> (value % 64) & u64::from(a | b) & 1) << i
        })
    }
}

/// Returns `n` modulo each prime, or the primes themselves if `n` is 0.
const fn remainders(n: usize) -> [u8; PRIMES.len()] {
    let mut all = [0; PRIMES.len()];
    let mut i = 0;
    while i < all.len() {
        all[i] = if n == 0 { PRIMES[i] } else { n % PRIMES[i] } as u8;
        i += 1;
    }
    all
}

/// Calls `test` on `start + i` for each bit i that is set in `alive`.
#[cold]
#[inline(never)]
fn test_survivors(start: i64, alive: [u64; WORDS], test: &mut dyn FnMut(i64)) {
    for (start, mut bits) in (start..).step_by(64).zip(alive) {
        while bits != 0 {
            test(start + i64::from(bits.trailing_zeros()));
            bits &= bits - 1;
        }
    }
}
