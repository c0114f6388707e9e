//! One table for each prime: the engine for many curves.
//!
//! For p ≥ 5 and c4·c6 ≠ 0 a curve is the twist by 2·c4·c6 of y² = x³ + tx + t, where
//! t = −27·c4³/(4·c6²). With χ the quadratic character, that curve has the trace
//!
//! ```text
//! a(t) = −χ(−1) − Σ_{x ≠ −1} χ(x + 1) · χ(x³/(x + 1) + t),
//! ```
//!
//! a cyclic correlation that three FFTs give for every t. The table is indexed by discrete
//! logarithm, so a trace costs three look-ups and no division.

use pulp::Arch;

use super::correlation::Plans;
use super::logarithms::Logarithms;
use super::residues::{BLOCK, Limbs, Modulus};
use super::{Fibre, ShortCurve, Trace, count};
use crate::vector::{Aligned, gather, vectorised};
use crate::{Curve, Error, NoProgress, Result};

/// Tables serve the primes from 5 to below this. Past it they no longer fit any cache.
pub(crate) const PRIME_LIMIT: u32 = 1 << 22;

/// The traces of all curves modulo one prime, as codes of [`Trace`].
pub(crate) struct Table {
    /// By log(c4³/c6²), for the curves whose c4·c6 is a square.
    general: Vec<i16>,
    /// By log c6 mod 6, for c4 = 0.
    j_0: Vec<Trace>,
    /// By log c4 mod 4, for c6 = 0.
    j_1728: Vec<Trace>,
}

impl Table {
    pub fn new(arch: Arch, logarithms: &Logarithms, plans: &Plans) -> Result<Self> {
        let (p, g) = (u64::from(logarithms.p), logarithms.root());
        let units = || std::iter::successors(Some(1), |unit| Some(unit * g % p));
        let j_0 = units().take(6).map(|c6| ShortCurve { p, a: 0, b: (p - c6) * 54 % p });
        let j_1728 = units().take(4).map(|c4| ShortCurve { p, a: (p - c4) * 27 % p, b: 0 });
        let mut j_0 = count(arch, j_0.chain(j_1728).map(Fibre::Smooth), &NoProgress)?;
        let j_1728 = j_0.split_off(6);
        let general = vectorised(
            arch,
            #[inline(always)]
            || general_traces(logarithms, plans),
        )?;
        Ok(Self { general, j_0, j_1728 })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.general[..])
    }

    /// Writes the trace of each of `curves`, whose c4 and c6 are in `blocks`.
    ///
    /// Each step is its own loop: arithmetic in vectors, and look-ups with many loads in flight.
    #[inline(always)]
    pub fn look_up(
        &self,
        logarithms: &Logarithms,
        blocks: &[[Limbs; 2]],
        curves: &[&Curve],
        traces: &mut [i32],
    ) -> Result<()> {
        let (order, half) = (logarithms.p - 1, logarithms.p as i32 / 2);
        let mut modulus = Modulus::new(logarithms.p);
        let Aligned((residues, logs, indices)) =
            &mut Aligned(([[0; BLOCK]; 2], [[0; BLOCK]; 2], [0; BLOCK]));
        for ((block, curves), traces) in
            blocks.iter().zip(curves.chunks(BLOCK)).zip(traces.chunks_mut(BLOCK))
        {
            let (n, mut least) = (traces.len(), u32::MAX);
            for ((limbs, residues), logs) in block.iter().zip(&mut *residues).zip(&mut *logs) {
                limbs.reduce(&mut modulus, &mut residues[..n]);
                for (index, residue) in indices.iter_mut().zip(&residues[..n]) {
                    *index = residue.unsigned_abs();
                    least = least.min(*index);
                }
                logarithms.look_up(&indices[..n], logs);
            }
            let ([r4, r6], [log4, log6]) = (&*residues, &mut *logs);
            for (i, index) in indices[..n].iter_mut().enumerate() {
                (log4[i], log6[i]) =
                    (log4[i] + (r4[i] >> 31 & half), log6[i] + (r6[i] >> 31 & half));
                // A logarithm is below 3·order/2, so this is positive and below 8·order.
                *index = (3 * log4[i] - 2 * log6[i] + 3 * order as i32) as u32;
                for multiple in [4 * order, 2 * order, order] {
                    *index = (*index).min(index.wrapping_sub(multiple));
                }
            }
            gather(&self.general, &indices[..n], traces);
            for ((trace, l4), l6) in traces.iter_mut().zip(&*log4).zip(&*log6) {
                // As a product: an `if` becomes a masked store, which AMD processors run slowly.
                *trace *= 1 - 2 * ((l4 ^ l6) & 1);
            }
            if least == 0 {
                self.mend_zeros(logarithms.p, residues, logs, curves, traces)?;
            }
        }
        Ok(())
    }

    /// Puts right the traces of the curves whose c4 or c6 is 0 modulo p.
    fn mend_zeros(
        &self,
        p: u32,
        residues: &[[i32; BLOCK]; 2],
        logs: &[[i32; BLOCK]; 2],
        curves: &[&Curve],
        traces: &mut [i32],
    ) -> Result<()> {
        for (i, trace) in traces.iter_mut().enumerate() {
            let mended = match (residues[0][i], residues[1][i]) {
                (0, 0) => count(
                    Arch::new(),
                    std::iter::once(Fibre::of(curves[i], p.into())),
                    &NoProgress,
                )?[0],
                (0, _) => self.j_0[logs[1][i] as usize % 6],
                (_, 0) => self.j_1728[logs[0][i] as usize % 4],
                _ => continue,
            };
            *trace = mended.0 as i32;
        }
        Ok(())
    }
}

#[inline(always)]
fn general_traces(logarithms: &Logarithms, plans: &Plans) -> Result<Vec<i16>> {
    let (p, order) = (logarithms.p as usize, logarithms.p - 1);
    let (logs, plan) = (logarithms.all_logs(), plans.of_length(2 * p - 1));
    let chi = |log: i32| 1 - 2 * (log & 1);

    // weights[u] = Σ χ(x + 1) over the x with x³/(x + 1) = u. First by log u, where bytes suffice.
    let place = |(&log, &next): (&i32, &i32)| {
        let i = (3 * log - next + order as i32) as u32;
        [2 * order, order].into_iter().fold(i, |i, multiple| i.min(i.wrapping_sub(multiple)))
    };
    let (places, mut by_log) =
        (Vec::from_iter(logs[1..].iter().zip(&logs[2..]).map(place)), vec![0i8; p - 1]);
    for (&place, &next) in places.iter().zip(&logs[2..]) {
        by_log[place as usize] += chi(next) as i8;
    }
    let mut integers = vec![0; p - 1];
    gather(&by_log, bytemuck::cast_slice(&logs[1..]), &mut integers);
    // Reversed, they turn the convolution into a correlation, with t at p − 1 + t.
    let mut sums = Vec::with_capacity(plan.len());
    sums.extend(integers.iter().rev().map(|&weight| weight as f32));
    sums.push(1.0);
    let mut characters = Vec::with_capacity(plan.len());
    characters.push(0.0);
    characters.extend(logs[1..].iter().map(|&log| chi(log) as f32));
    characters.extend_from_within(..p - 1);
    [&mut sums, &mut characters].into_iter().for_each(|padded| padded.resize(plan.len(), 0.0));
    plan.convolve(&mut sums, &mut characters);

    let (chi_minus_1, chi_2, rounder) = (chi(logs[p - 1]), chi(logs[2]), (3u32 << 22) as f32);
    let (mut by_t, mut is_integral) = (vec![0i16; p], true);
    for (code, &sum) in by_t.iter_mut().zip(&sums[p - 1..]) {
        let shifted = sum + rounder;
        is_integral &= (shifted - rounder - sum).abs() < 0.2;
        *code = (-2 * chi_2 * (chi_minus_1 + i32::from(shifted.to_bits() as i16))) as i16;
    }
    if !is_integral {
        return Err(Error::SelfCheck(format!("the FFT for p = {p} is not close to integers")));
    }
    gather(&by_t, &logarithms.all_powers(), &mut integers);
    let shift = (logs[p - 1] + 3 * logs[3] + 2 * (order as i32 - logs[2])) % order as i32;
    let (before, after) = integers.split_at(shift as usize);
    let mut general = Vec::with_capacity(p - 1);
    [after, before]
        .into_iter()
        .for_each(|codes| general.extend(codes.iter().map(|&code| code as i16)));
    // c4³ = c6² is a node. Then c4 is a square, so the twist is by c6, and a_p = χ(−c6).
    general[0] = chi_minus_1 as i16;
    Ok(general)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::primes::primes_to;
    use crate::traces::naive;
    use crate::vector::instruction_sets;

    #[test]
    fn every_instruction_set_agrees_with_a_naive_count() {
        let mut rng = ChaCha8Rng::seed_from_u64(5);
        let plans = Plans::default();
        for p in primes_to(600).skip(2).chain([4099, 65_537]) {
            // Multiples of p give j = 0 and j = 1728 there, and wide numbers take several limbs.
            let mut coefficient = |digits: u32, factor: u32| {
                i128::from(
                    rng.random_range(1..10i64.pow(digits)) * if rng.random() { 1 } else { -1 },
                ) * i128::from(factor)
            };
            let mut pairs = Vec::new();
            for (digits, of_a, of_b) in [(3, 1, 1), (18, 1, 1), (9, p, 1), (9, 1, p)].repeat(10) {
                pairs.push([coefficient(digits, of_a), coefficient(digits, of_b)]);
            }
            let short = |[a, b]: [i128; 2]| ShortCurve {
                p: p.into(),
                a: a.rem_euclid(p.into()) as u64,
                b: b.rem_euclid(p.into()) as u64,
            };
            let is_smooth = |e: ShortCurve| !(4 * e.a.pow(3) + 27 * e.b.pow(2)).is_multiple_of(e.p);
            pairs.retain(|&pair| is_smooth(short(pair)));
            let expected: Vec<Trace> =
                pairs.iter().map(|&pair| Trace::good(naive::trace(short(pair)))).collect();
            let curves: Vec<Curve> =
                pairs.iter().map(|[a, b]| format!("[{a},{b}]").parse().unwrap()).collect();
            let block = [
                Limbs::new(curves.iter().map(|e| &e.c4)),
                Limbs::new(curves.iter().map(|e| &e.c6)),
            ];
            for arch in instruction_sets() {
                let logarithms = Logarithms::new(arch, p);
                let table = Table::new(arch, &logarithms, &plans).unwrap();
                let mut codes = vec![0; curves.len()];
                vectorised(
                    arch,
                    #[inline(always)]
                    || {
                        table.look_up(
                            &logarithms,
                            std::slice::from_ref(&block),
                            &Vec::from_iter(&curves),
                            &mut codes,
                        )
                    },
                )
                .unwrap();
                let found = Vec::from_iter(codes.into_iter().map(|code| Trace(code.into())));
                assert_eq!(found, expected, "p = {p}, {arch:?}");
            }
        }
    }
}
