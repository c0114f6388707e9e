//! Looks up traces in one table for each prime, which is the fastest method for many curves.
//!
//! For p ≥ 5 and c4·c6 ≠ 0 a curve is the twist by 2·c4·c6 of y² = x³ + tx + t, where
//! t = −27·c4³/(4·c6²). With χ the quadratic character, that curve has the trace
//!
//! ```text
//! a(t) = −χ(−1) − Σ_{x ≠ −1} χ(x + 1) · χ(x³/(x + 1) + t),
//! ```
//!
//! The sum is a cyclic correlation, which three FFTs compute for every t at once. The table is
//! indexed by discrete logarithm, so a trace costs three look-ups and no division.

use pulp::Arch;

use super::correlation::Plans;
use super::field::ROUNDER_F32;
use super::logarithms::Logarithms;
use super::residues::{BLOCK, Limbs, Modulus};
use super::{Fibre, ShortCurve, Trace, count};
use crate::vector::{Aligned, gather, vectorised};
use crate::{Curve, Error, NoProgress, Result};

/// Tables are built for the primes from 5 to below this limit. Larger ones would fit no CPU cache.
pub(crate) const PRIME_LIMIT: u32 = 1 << 22;

/// The sums from the FFT must be this close to integers, or their rounding is not trusted.
const MAX_FFT_ERROR: f32 = 0.2;

/// The traces of all curves modulo one prime, as codes of [`Trace`].
pub(crate) struct Table {
    /// The traces of the curves whose c4·c6 is a non-zero square, indexed by log(c4³/c6²).
    general: Vec<i16>,
    /// The traces of the curves with c4 = 0, indexed by log c6 mod 6.
    j_0: Vec<Trace>,
    /// The traces of the curves with c6 = 0, indexed by log c4 mod 4.
    j_1728: Vec<Trace>,
}

impl Table {
    /// Builds the table for the prime of `logarithms`.
    pub fn new(arch: Arch, logarithms: &Logarithms, plans: &Plans) -> Result<Self> {
        let p = u64::from(logarithms.p);
        let g = logarithms.root();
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

    /// Returns the approximate size of the table in memory.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.general[..])
    }

    /// Writes the trace of each of `curves`, whose c4 and c6 are in `blocks`.
    ///
    /// Each step has its own loop, so that the arithmetic is vectorised and the look-ups keep many
    /// loads in flight.
    #[inline(always)]
    pub fn look_up(
        &self,
        logarithms: &Logarithms,
        blocks: &[[Limbs; 2]],
        curves: &[&Curve],
        traces: &mut [i32],
    ) -> Result<()> {
        let order = logarithms.p - 1;
        let half = logarithms.p as i32 / 2;
        let mut modulus = Modulus::new(logarithms.p);
        let Aligned((residues, logs, indices)) =
            &mut Aligned(([[0; BLOCK]; 2], [[0; BLOCK]; 2], [0; BLOCK]));
        for ((block, curves), traces) in
            blocks.iter().zip(curves.chunks(BLOCK)).zip(traces.chunks_mut(BLOCK))
        {
            let n = traces.len();
            let mut least_residue = u32::MAX;
            for ((limbs, residues), logs) in block.iter().zip(&mut *residues).zip(&mut *logs) {
                limbs.reduce(&mut modulus, &mut residues[..n]);
                for (index, residue) in indices.iter_mut().zip(&residues[..n]) {
                    *index = residue.unsigned_abs();
                    least_residue = least_residue.min(*index);
                }
                logarithms.look_up(&indices[..n], logs);
            }
            let [r4, r6] = &*residues;
            let [log4, log6] = &mut *logs;
            for (i, index) in indices[..n].iter_mut().enumerate() {
                // A negative residue needs log(−r) = log r + (p − 1)/2.
                log4[i] += r4[i] >> 31 & half;
                log6[i] += r6[i] >> 31 & half;
                // Each logarithm is below 3·order/2, so the index is positive and below 8·order.
                *index = (3 * log4[i] - 2 * log6[i] + 3 * order as i32) as u32;
                for multiple in [4 * order, 2 * order, order] {
                    *index = (*index).min(index.wrapping_sub(multiple));
                }
            }
            gather(&self.general, &indices[..n], traces);
            for ((trace, l4), l6) in traces.iter_mut().zip(&*log4).zip(&*log6) {
                // The trace is negated if c4·c6 is not a square. A product is used because an `if`
                // becomes a masked store, which AMD processors run slowly.
                *trace *= 1 - 2 * ((l4 ^ l6) & 1);
            }
            if least_residue == 0 {
                self.correct_zero_residues(logarithms.p, residues, logs, curves, traces)?;
            }
        }
        Ok(())
    }

    /// Corrects the traces of the curves whose c4 or c6 is 0 modulo p.
    fn correct_zero_residues(
        &self,
        p: u32,
        residues: &[[i32; BLOCK]; 2],
        logs: &[[i32; BLOCK]; 2],
        curves: &[&Curve],
        traces: &mut [i32],
    ) -> Result<()> {
        for (i, trace) in traces.iter_mut().enumerate() {
            let corrected = match (residues[0][i], residues[1][i]) {
                (0, 0) => count(
                    Arch::new(),
                    std::iter::once(Fibre::of(curves[i], p.into())),
                    &NoProgress,
                )?[0],
                (0, _) => self.j_0[logs[1][i] as usize % 6],
                (_, 0) => self.j_1728[logs[0][i] as usize % 4],
                _ => continue,
            };
            *trace = corrected.0 as i32;
        }
        Ok(())
    }
}

/// Computes [`Table::general`] by the correlation that the module's comment describes.
#[inline(always)]
fn general_traces(logarithms: &Logarithms, plans: &Plans) -> Result<Vec<i16>> {
    let p = logarithms.p as usize;
    let order = logarithms.p - 1;
    let logs = logarithms.all_logs();
    let plan = plans.of_length(2 * p - 1);
    let chi = |log: i32| 1 - 2 * (log & 1);

    // The weight of u is Σ χ(x + 1) over the x with x³/(x + 1) = u. The weights are first summed in
    // an array of bytes that is indexed by log u, and then gathered in the order of u.
    let place = |(&log, &next): (&i32, &i32)| {
        let i = (3 * log - next + order as i32) as u32;
        [2 * order, order].into_iter().fold(i, |i, multiple| i.min(i.wrapping_sub(multiple)))
    };
    let places = Vec::from_iter(logs[1..].iter().zip(&logs[2..]).map(place));
    let mut by_log = vec![0i8; p - 1];
    for (&place, &next) in places.iter().zip(&logs[2..]) {
        by_log[place as usize] += chi(next) as i8;
    }
    let mut integers = vec![0; p - 1];
    gather(&by_log, bytemuck::cast_slice(&logs[1..]), &mut integers);
    // Reversing the weights turns the convolution into a correlation, in which the sum for t has
    // the index p − 1 + t.
    let mut sums = Vec::with_capacity(plan.len());
    sums.extend(integers.iter().rev().map(|&weight| weight as f32));
    sums.push(1.0);
    let mut characters = Vec::with_capacity(plan.len());
    characters.push(0.0);
    characters.extend(logs[1..].iter().map(|&log| chi(log) as f32));
    characters.extend_from_within(..p - 1);
    [&mut sums, &mut characters].into_iter().for_each(|padded| padded.resize(plan.len(), 0.0));
    plan.convolve(&mut sums, &mut characters);

    let chi_minus_1 = chi(logs[p - 1]);
    let chi_2 = chi(logs[2]);
    let mut by_t = vec![0i16; p];
    let mut is_integral = true;
    for (code, &sum) in by_t.iter_mut().zip(&sums[p - 1..]) {
        let shifted = sum + ROUNDER_F32;
        is_integral &= (shifted - ROUNDER_F32 - sum).abs() < MAX_FFT_ERROR;
        *code = (-2 * chi_2 * (chi_minus_1 + i32::from(shifted.to_bits() as i16))) as i16;
    }
    if !is_integral {
        return Err(Error::SelfCheck(format!("the FFT for p = {p} is not close to integers")));
    }
    gather(&by_t, &logarithms.all_powers(), &mut integers);
    // A rotation by log(−27/4) changes the index from log t to log(c4³/c6²).
    let shift = (logs[p - 1] + 3 * logs[3] + 2 * (order as i32 - logs[2])) % order as i32;
    let (before, after) = integers.split_at(shift as usize);
    let mut general = Vec::with_capacity(p - 1);
    [after, before]
        .into_iter()
        .for_each(|codes| general.extend(codes.iter().map(|&code| code as i16)));
    // A curve with c4³ = c6² has a node. Its c4 is a square, so the twist is by c6, and
    // a_p = χ(−c6).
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
            // A coefficient that is a multiple of p gives j = 0 or j = 1728 modulo p. Coefficients
            // of 18 digits take several limbs.
            let mut coefficient = |digits: u32, factor: u32| {
                i128::from(
                    rng.random_range(1..10i64.pow(digits)) * if rng.random() { 1 } else { -1 },
                ) * i128::from(factor)
            };
            let mut pairs = Vec::new();
            for (digits, a_factor, b_factor) in
                [(3, 1, 1), (18, 1, 1), (9, p, 1), (9, 1, p)].repeat(10)
            {
                pairs.push([coefficient(digits, a_factor), coefficient(digits, b_factor)]);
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
