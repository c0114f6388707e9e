//! Builds the table of the traces of all curves modulo one prime.
//!
//! For p ≥ 5 and c4·c6 ≠ 0 a curve is the twist by 2·c4·c6 of y² = x³ + tx + t, where
//! t = −27·c4³/(4·c6²). With χ the quadratic character and u = x³/(x + 1), that curve has the trace
//!
//! ```text
//! a(t) = −χ(−1) − χ(t) − Σ_{x ≠ 0, −1} χ(x) · χ(1 + t/u).
//! ```
//!
//! In terms of discrete logarithms, the sum is a cyclic convolution, which three FFTs compute for
//! every t at once. The table is indexed by discrete logarithm too, so reading it needs no
//! division.

use pulp::Arch;

use super::convolution::Convolver;
use super::field::ROUNDER_F32;
use super::logarithms::Logarithms;
use super::residues::BLOCK;
use crate::vector::vectorised;
use crate::{Error, Result};

/// Tables are built for the primes from 5 to below this limit. Larger ones would fit no CPU cache.
pub(crate) const PRIME_LIMIT: u32 = 1 << 22;

/// The sums from the FFT must be this close to integers, or their rounding is not trusted.
const MAX_FFT_ERROR: f32 = 0.2;

/// The traces of the curves modulo one prime whose c4·c6 is a non-zero square, as codes of
/// [`Trace`](super::Trace). The index is log(c4³/c6²), so there are p − 1 entries.
pub(crate) struct Table(pub Vec<i16>);

impl Table {
    /// Builds the table for the prime of `logarithms`.
    pub fn new(arch: Arch, logarithms: &Logarithms, convolver: &Convolver) -> Result<Self> {
        let p = logarithms.p;
        let order = p - 1;
        // Subtracting log(−27/4) changes the index from log t to log(c4³/c6²).
        let shift = (order / 2 + 3 * logarithms.of(3) + 2 * (order - logarithms.of(2))) % order;
        let [weights, characters] = vectorised(
            arch,
            #[inline(always)]
            || factors(logarithms, shift),
        );
        let read = |product: &[f32]| {
            vectorised(
                arch,
                #[inline(always)]
                || codes(product, logarithms, shift),
            )
        };
        let codes = convolver.multiply(arch, [&weights, &characters], read);
        let inexact = || Error::SelfCheck(format!("the FFT for p = {p} is not close to integers"));
        codes.map(Self).ok_or_else(inexact)
    }

    /// Returns the approximate size of the table in memory.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}

/// Returns χ(x), given log x.
#[inline(always)]
fn chi(log: u32) -> i32 {
    1 - 2 * (log & 1) as i32
}

/// Returns the two sequences to convolve. The first has the sum of χ(x) over the x with one value
/// of u, at the index log u − `shift`. The second has χ(1 + x) at the index log x.
///
/// With x = g^m and z = log(1 + x), the number 1/x has −m and z − m in their places. So half of the
/// logarithms suffice.
#[inline(always)]
fn factors(logarithms: &Logarithms, shift: u32) -> [Vec<i8>; 2] {
    let order = logarithms.p - 1;
    let zech = logarithms.zech();
    let half = zech.len();
    let reduce = |i: u32| {
        let i = i.min(i.wrapping_sub(2 * order));
        i.min(i.wrapping_sub(order))
    };
    let mut characters = vec![0i8; 2 * half];
    let (lower, upper) = characters.split_at_mut(half);
    for (character, &z) in lower.iter_mut().zip(&zech) {
        *character = chi(z) as i8;
    }
    for ((character, &z), m) in upper.iter_mut().rev().zip(&zech[1..]).zip(1..half as u32) {
        *character = chi(z ^ m) as i8;
    }
    let mut weights = vec![0i8; 2 * half];
    let mut places = [[0; BLOCK]; 2];
    for (start, zech) in (0..).step_by(BLOCK).zip(zech.chunks(BLOCK)) {
        for (i, &z) in zech.iter().enumerate() {
            let m = start + i as u32;
            places[0][i] = reduce(2 * order + 3 * m - z - shift);
            places[1][i] = reduce(3 * order - 2 * m - z - shift);
        }
        for places in &places {
            let (pairs, last) = places[..zech.len()].as_chunks();
            for &[even, odd] in pairs {
                weights[even as usize] += 1;
                weights[odd as usize] -= 1;
            }
            last.iter().for_each(|&even| weights[even as usize] += 1);
        }
    }
    // The number 1 is its own inverse, and has been counted twice.
    weights[reduce(2 * order - zech[0] - shift) as usize] -= 1;
    [weights, characters]
}

/// Returns the entries of the table, given the product of the [`factors`] as polynomials. It
/// returns `None` if their coefficients are not close to integers.
#[inline(always)]
fn codes(product: &[f32], logarithms: &Logarithms, shift: u32) -> Option<Vec<i16>> {
    let order = logarithms.p - 1;
    let chi_minus_1 = chi(order / 2);
    let factor = -2 * chi(logarithms.of(2));
    let (lower, upper) = product.split_at(order as usize);
    let mut codes = vec![0i16; lower.len()];
    let mut is_integral = true;
    for (((code, lower), upper), i) in codes.iter_mut().zip(lower).zip(upper).zip(0..order) {
        let sum = lower + upper;
        let shifted = sum + ROUNDER_F32;
        is_integral &= (shifted - ROUNDER_F32 - sum).abs() < MAX_FFT_ERROR;
        let rounded = i32::from(shifted.to_bits() as i16);
        *code = (factor * (chi_minus_1 + chi(i + shift) + rounded)) as i16;
    }
    // A curve with c4³ = c6² has a node. Its c4 is a square, so the twist is by c6, and
    // a_p = χ(−c6).
    codes[0] = chi_minus_1 as i16;
    is_integral.then_some(codes)
}
