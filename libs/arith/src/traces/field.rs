//! Implements arithmetic in several prime fields at once, one in each vector lane.
//!
//! One trait covers both vectors of floats and single 64-bit words, so that one algorithm serves
//! every size of prime.

use std::collections::HashMap;

use pulp::Simd;

use crate::modular::Montgomery;

/// Arithmetic in `N` prime fields at once. An element has one residue in each field.
pub(super) trait Fields<const N: usize>: Copy {
    type Element: Copy;

    /// Returns the element that has these residues.
    fn element(self, residues: [u64; N]) -> Self::Element;
    /// Returns the residues of `a`, each from 0 to p − 1.
    fn residues(self, a: Self::Element) -> [u64; N];
    fn add(self, a: Self::Element, b: Self::Element) -> Self::Element;
    fn sub(self, a: Self::Element, b: Self::Element) -> Self::Element;
    fn mul(self, a: Self::Element, b: Self::Element) -> Self::Element;
    /// Returns `a` in the lanes where `words` and `mask` share a bit, and `b` in the others.
    fn select(
        self,
        words: &[u64; N],
        mask: u64,
        a: Self::Element,
        b: Self::Element,
    ) -> Self::Element;
    /// Returns the unique representation of `a`, which [`Fields::matches`] compares.
    fn canonical(self, a: Self::Element) -> Self::Element;
    /// Returns every (lane, i, j) for which `left[i]` equals `right[j]` in that lane.
    fn matches(self, left: &[Self::Element], right: &[Self::Element])
    -> Vec<(usize, usize, usize)>;
    /// Overwrites one lane of `target` with the same lane of `source`.
    fn copy_lane(self, source: &Self::Element, target: &mut Self::Element, lane: usize);
}

impl Fields<1> for Montgomery {
    type Element = u64;

    fn element(self, [residue]: [u64; 1]) -> u64 {
        self.from(residue)
    }

    fn residues(self, a: u64) -> [u64; 1] {
        [self.value(a)]
    }

    fn add(self, a: u64, b: u64) -> u64 {
        self.add(a, b)
    }

    fn sub(self, a: u64, b: u64) -> u64 {
        self.sub(a, b)
    }

    fn mul(self, a: u64, b: u64) -> u64 {
        self.mul(a, b)
    }

    fn select(self, [word]: &[u64; 1], mask: u64, a: u64, b: u64) -> u64 {
        if word & mask != 0 { a } else { b }
    }

    fn canonical(self, a: u64) -> u64 {
        a
    }

    fn matches(self, left: &[u64], right: &[u64]) -> Vec<(usize, usize, usize)> {
        // The caller's `left` has no repeats, so one index for each value is enough.
        let places: HashMap<u64, usize> = left.iter().copied().zip(0..).collect();
        right.iter().zip(0..).filter_map(|(x, j)| Some((0, *places.get(x)?, j))).collect()
    }

    fn copy_lane(self, source: &u64, target: &mut u64, _: usize) {
        *target = *source;
    }
}

/// The number of fields in [`FloatFields`]. They fill four AVX-512 vectors, which gives enough
/// independent products to hide the latency of one.
pub(super) const LANES: usize = 32;

/// Adding and then subtracting this number rounds a float below 2^51 to the nearest integer.
///
/// After the addition alone, the low bits of the float hold that integer in two's complement.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;

/// The counterpart of [`ROUNDER`] in single precision, for floats below 2^22.
pub(super) const ROUNDER_F32: f32 = (3u32 << 22) as f32;

/// One float for each lane, aligned to a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Floats(pub [f64; LANES]);

/// Below this prime, the product of two numbers of size up to 4p is exact as a float.
pub(super) const SMALL_PRIME_LIMIT: u64 = 23_000_000;

/// Fields of primes below 2^31, with residues held as floats of either sign.
///
/// A product is reduced to at most about p/2 in absolute value. Sums are not reduced, because a sum
/// of a few residues stays far below 2^53. If `IS_SMALL`, the primes must be below
/// [`SMALL_PRIME_LIMIT`].
#[derive(Clone, Copy)]
pub(super) struct FloatFields<'a, S, const IS_SMALL: bool> {
    /// The instruction set.
    pub simd: S,
    /// The prime of each lane.
    pub p: &'a Floats,
    /// The reciprocal 1/p of each lane's prime.
    pub inverse: &'a Floats,
}

impl Floats {
    #[inline(always)]
    fn vectors<S: Simd>(&self) -> &[S::f64s] {
        S::as_simd_f64s(&self.0).0
    }

    /// Returns the floats whose i-th vector is `vector(i)`.
    #[inline(always)]
    fn build<S: Simd>(vector: impl Fn(usize) -> S::f64s) -> Self {
        let mut floats = Self([0.0; LANES]);
        for (i, slot) in S::as_mut_simd_f64s(&mut floats.0).0.iter_mut().enumerate() {
            *slot = vector(i);
        }
        floats
    }
}

impl<S: Simd, const IS_SMALL: bool> FloatFields<'_, S, IS_SMALL> {
    /// Returns x − p·round(x/p) for the primes of the i-th vector. The fused multiply-add makes the
    /// result exact.
    #[inline(always)]
    fn reduce(self, x: S::f64s, i: usize) -> S::f64s {
        let simd = self.simd;
        let rounder = self.simd.splat_f64s(ROUNDER);
        let quotient = simd.mul_add_f64s(x, self.inverse.vectors::<S>()[i], rounder);
        simd.negate_mul_add_f64s(simd.sub_f64s(quotient, rounder), self.p.vectors::<S>()[i], x)
    }
}

impl<S: Simd, const IS_SMALL: bool> Fields<LANES> for FloatFields<'_, S, IS_SMALL> {
    type Element = Floats;

    #[inline(always)]
    fn element(self, residues: [u64; LANES]) -> Floats {
        Floats(residues.map(|r| f64::from(r as i32)))
    }

    #[inline(always)]
    fn residues(self, a: Floats) -> [u64; LANES] {
        let mut residues = [0; LANES];
        let Floats(centred) = self.canonical(a);
        for lane in 0..LANES {
            let r = centred[lane] + if centred[lane] < 0.0 { self.p.0[lane] } else { 0.0 };
            residues[lane] = ((r + ROUNDER).to_bits() as u32).into();
        }
        residues
    }

    #[inline(always)]
    fn add(self, a: Floats, b: Floats) -> Floats {
        Floats::build::<S>(
            #[inline(always)]
            |i| self.simd.add_f64s(a.vectors::<S>()[i], b.vectors::<S>()[i]),
        )
    }

    #[inline(always)]
    fn sub(self, a: Floats, b: Floats) -> Floats {
        Floats::build::<S>(
            #[inline(always)]
            |i| self.simd.sub_f64s(a.vectors::<S>()[i], b.vectors::<S>()[i]),
        )
    }

    #[inline(always)]
    fn mul(self, a: Floats, b: Floats) -> Floats {
        Floats::build::<S>(
            #[inline(always)]
            |i| {
                let a = a.vectors::<S>()[i];
                let b = b.vectors::<S>()[i];
                let rounded = self.simd.mul_f64s(a, b);
                if IS_SMALL {
                    return self.reduce(rounded, i);
                }
                let excess = self.simd.negate_mul_add_f64s(a, b, rounded);
                self.simd.sub_f64s(self.reduce(rounded, i), excess)
            },
        )
    }

    #[inline(always)]
    fn select(self, words: &[u64; LANES], mask: u64, a: Floats, b: Floats) -> Floats {
        let simd = self.simd;
        let words = S::as_simd_u64s(words).0;
        Floats::build::<S>(
            #[inline(always)]
            |i| {
                let shared = simd.and_u64s(words[i], simd.splat_u64s(mask));
                let none = simd.equal_u64s(shared, simd.splat_u64s(0));
                simd.select_f64s(none, b.vectors::<S>()[i], a.vectors::<S>()[i])
            },
        )
    }

    #[inline(always)]
    fn canonical(self, a: Floats) -> Floats {
        Floats::build::<S>(
            #[inline(always)]
            |i| self.reduce(a.vectors::<S>()[i], i),
        )
    }

    /// Compares all pairs, because lanes cannot share a hash table and the lists have at most 300
    /// entries.
    #[inline(always)]
    fn matches(self, left: &[Floats], right: &[Floats]) -> Vec<(usize, usize, usize)> {
        let narrow = |a: &Floats| a.0.map(|x| (x + ROUNDER).to_bits() as u32);
        let mut rows = vec![[0; LANES]; left.len()];
        for (row, a) in rows.iter_mut().zip(left) {
            *row = narrow(a);
        }
        let simd = self.simd;
        let mut found = Vec::with_capacity(2 * LANES);
        for (j, a) in right.iter().enumerate() {
            let wanted = narrow(a);
            let mut places = [0u32; LANES];
            for (place, row) in (1..).zip(&rows) {
                let pairs = S::as_simd_u32s(row).0.iter().zip(S::as_simd_u32s(&wanted).0);
                for (slot, (&x, &y)) in S::as_mut_simd_u32s(&mut places).0.iter_mut().zip(pairs) {
                    *slot = simd.select_u32s(simd.equal_u32s(x, y), simd.splat_u32s(place), *slot);
                }
            }
            if places != [0; LANES] {
                let hits = places.iter().enumerate().filter(|(_, place)| **place != 0);
                found.extend(hits.map(|(lane, &place)| (lane, place as usize - 1, j)));
            }
        }
        found
    }

    #[inline(always)]
    fn copy_lane(self, source: &Floats, target: &mut Floats, lane: usize) {
        target.0[lane] = source.0[lane];
    }
}
