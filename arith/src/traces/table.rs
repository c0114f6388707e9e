//! One table for each prime: the engine for many curves.
//!
//! For p ≥ 5 and c4·c6 ≠ 0 a curve is the twist by 2·c4·c6 of y² = x³ + tx + t, where
//! t = −27·c4³/(4·c6²). With χ the quadratic character, that curve has the trace
//!
//! ```text
//! a(t) = −χ(−1) − Σ_{x ≠ −1} χ(x + 1) · χ(x³/(x + 1) + t),
//! ```
//!
//! a cyclic correlation that three real FFTs give for every t. The table is indexed by discrete
//! logarithm, so a trace costs three look-ups and no division.

use std::sync::Mutex;

use pulp::Arch;
use realfft::RealFftPlanner;

use super::field::ROUNDER;
use super::residues::{BLOCK, Limbs, Modulus, reduce};
use super::{Fibre, Short, Trace, count};
use crate::factor::word::prime_factors;
use crate::modular::Montgomery;
use crate::vector::vectorised;
use crate::{Curve, Error, Result, Unwatched};

/// Tables serve the primes from 5 to below this. Past it they no longer fit any cache.
pub(crate) const PRIME_LIMIT: u32 = 1 << 22;

/// Stands for the logarithm of 0. No sum of true logarithms reaches this bit.
const LOG_ZERO: i32 = 1 << 28;

/// Discrete logarithms modulo p, to the least primitive root g. They are cheap to make again.
pub(crate) struct Logarithms {
    p: u32,
    /// log r for r ≤ p/2 + 1. The rest follow from log(−r) = log r + (p − 1)/2.
    logs: Vec<i32>,
    /// g^i for i < (p − 1)/2, between −p/2 and p/2.
    powers: Vec<i32>,
}

impl Logarithms {
    pub fn new(arch: Arch, p: u32) -> Self {
        let half = p as usize / 2;
        let powers = vectorised(
            arch,
            #[inline(always)]
            || powers(primitive_root(p.into()) as f64, p.into(), half),
        );
        let mut logs = vec![LOG_ZERO; half + 2];
        for (i, &power) in (0..).zip(&powers) {
            logs[power.unsigned_abs() as usize] = i + (power >> 31 & half as i32);
        }
        logs[half + 1] = (logs[half] + half as i32) % (p as i32 - 1);
        Self { p, logs, powers }
    }

    /// log r for r = 0, …, p − 1.
    #[inline(always)]
    fn all_logs(&self) -> Vec<i32> {
        let half = self.p as i32 / 2;
        let mut logs = self.logs[..=half as usize].to_vec();
        let negated = self.logs[1..=half as usize].iter().rev();
        logs.extend(negated.map(|&log| if log < half { log + half } else { log - half }));
        logs
    }

    /// g^i from 0 to p − 1, for i = 0, …, p − 2.
    #[inline(always)]
    fn all_powers(&self) -> Vec<i32> {
        let lift = |r: i32| r + (r >> 31 & self.p as i32);
        let mut powers: Vec<i32> = self.powers.iter().map(|&r| lift(r)).collect();
        powers.extend(self.powers.iter().map(|&r| lift(-r)));
        powers
    }
}

fn primitive_root(p: u64) -> u64 {
    let (ring, factors) = (Montgomery::new(p), prime_factors(p - 1));
    let generates =
        |&g: &u64| factors.iter().all(|q| ring.value(ring.pow(ring.from(g), (p - 1) / q)) != 1);
    (2..p).find(generates).expect("every prime has a primitive root")
}

/// g^i for i < count, in 64 independent chains.
#[inline(always)]
fn powers(g: f64, p: f64, count: usize) -> Vec<i32> {
    let (mut row, mut leap) = ([0.0; 64], 1.0);
    for power in &mut row {
        (*power, leap) = (leap, reduce(leap * g, p, p.recip()));
    }
    let mut powers = vec![[0; 64]; count.div_ceil(64)];
    for chunk in &mut powers {
        for (out, power) in chunk.iter_mut().zip(&mut row) {
            *out = (*power + ROUNDER).to_bits() as i32;
            *power = reduce(*power * leap, p, p.recip());
        }
    }
    let mut powers = powers.into_flattened();
    powers.truncate(count);
    powers
}

/// The traces of all curves modulo one prime, as codes of [`Trace`].
pub(crate) struct Table {
    /// By log(c4³/c6²), for the curves whose c4·c6 is a square.
    general: Vec<i16>,
    /// By log c6 mod 6, for c4 = 0.
    j_0: Vec<Trace>,
    /// By log c4 mod 4, for c6 = 0.
    j_1728: Vec<Trace>,
}

/// FFT plans, shared by all threads and primes.
pub(crate) struct Plans(Mutex<RealFftPlanner<f32>>);

impl Default for Plans {
    fn default() -> Self {
        Self(Mutex::new(RealFftPlanner::new()))
    }
}

impl Table {
    pub fn new(arch: Arch, logarithms: &Logarithms, plans: &Plans) -> Result<Self> {
        let p = u64::from(logarithms.p);
        let g = i64::from(logarithms.powers[1]).rem_euclid(p as i64) as u64;
        let units = || std::iter::successors(Some(1), |unit| Some(unit * g % p));
        let j_0 = units().take(6).map(|c6| Short { p, a: 0, b: (p - c6) * 54 % p });
        let j_1728 = units().take(4).map(|c4| Short { p, a: (p - c4) * 27 % p, b: 0 });
        let mut j_0 = count(arch, j_0.chain(j_1728).map(Fibre::Smooth), &Unwatched)?;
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
        let (mut residues, mut logs, mut indices) = ([0; BLOCK], [[0; BLOCK]; 2], [0; BLOCK]);
        for ((block, curves), traces) in
            blocks.iter().zip(curves.chunks(BLOCK)).zip(traces.chunks_mut(BLOCK))
        {
            let n = traces.len();
            // Each step is its own loop: arithmetic in vectors, look-ups with many loads in flight.
            for (limbs, logs) in block.iter().zip(&mut logs) {
                limbs.reduce(&mut modulus, &mut residues[..n]);
                for (index, residue) in indices.iter_mut().zip(&residues[..n]) {
                    *index = residue.unsigned_abs();
                }
                gather(&logarithms.logs, &indices[..n], logs);
                for (log, residue) in logs.iter_mut().zip(&residues[..n]) {
                    *log += residue >> 31 & half;
                }
            }
            let [log4, log6] = &logs;
            let mut seen = 0;
            for ((index, &l4), &l6) in indices[..n].iter_mut().zip(log4).zip(log6) {
                // A logarithm is below 3·order/2, so this is positive and below 8·order.
                let mut i = (3 * l4 - 2 * l6 + 3 * order as i32) as u32;
                for multiple in [4 * order, 2 * order, order] {
                    i = i.min(i.wrapping_sub(multiple));
                }
                (*index, seen) = (i.min(order - 1), seen | l4 | l6);
            }
            gather(&self.general, &indices[..n], traces);
            for ((trace, &l4), &l6) in traces.iter_mut().zip(log4).zip(log6) {
                *trace = if (l4 ^ l6) & 1 == 1 { -*trace } else { *trace };
            }
            if seen & LOG_ZERO != 0 {
                self.mend_zeros(logarithms.p, &logs, curves, traces)?;
            }
        }
        Ok(())
    }

    /// Puts right the traces of the curves whose c4 or c6 is 0 modulo p.
    fn mend_zeros(
        &self,
        p: u32,
        logs: &[[i32; BLOCK]; 2],
        curves: &[&Curve],
        traces: &mut [i32],
    ) -> Result<()> {
        for (i, trace) in traces.iter_mut().enumerate() {
            let (l4, l6) = (logs[0][i], logs[1][i]);
            let mended = match (l4 >= LOG_ZERO, l6 >= LOG_ZERO) {
                (false, false) => continue,
                (true, false) => self.j_0[l6 as usize % 6],
                (false, true) => self.j_1728[l4 as usize % 4],
                (true, true) => {
                    let fibre = Fibre::of(curves[i], p.into());
                    count(Arch::new(), std::iter::once(fibre), &Unwatched)?[0]
                }
            };
            *trace = mended.0 as i32;
        }
        Ok(())
    }
}

#[inline(never)]
fn gather<T: Copy + Into<i32>>(table: &[T], indices: &[u32], out: &mut [i32]) {
    for (out, &index) in out.iter_mut().zip(indices) {
        *out = table[index as usize].into();
    }
}

#[inline(always)]
fn general_traces(logarithms: &Logarithms, plans: &Plans) -> Result<Vec<i16>> {
    let (p, order) = (logarithms.p as usize, logarithms.p as i32 - 1);
    let (logs, powers) = (logarithms.all_logs(), logarithms.all_powers());
    let chi = |log: i32| 1 - 2 * (log & 1);

    // weights[u] = Σ χ(x + 1) over the x with x³/(x + 1) = u. First by log u, where bytes suffice.
    let mut by_log = vec![0i8; p - 1];
    for pair in logs[1..].windows(2) {
        let mut i = (3 * pair[0] - pair[1] + order) as u32;
        for multiple in [2 * order as u32, order as u32] {
            i = i.min(i.wrapping_sub(multiple));
        }
        by_log[i as usize] += chi(pair[1]) as i8;
    }
    let length = smooth_length(2 * p - 1);
    let (mut weights, mut characters) = (vec![0f32; length], vec![0f32; length]);
    weights[0] = 1.0;
    for ((weight, character), &log) in
        weights[1..].iter_mut().zip(&mut characters[1..]).zip(&logs[1..])
    {
        (*weight, *character) = (by_log[log as usize].into(), chi(log) as f32);
    }
    characters.copy_within(..p - 1, p);
    let sums = correlate(weights, characters, plans)?;

    let (chi_minus_1, chi_2) = (chi(logs[p - 1]), chi(logs[2]));
    let rounder = (3u32 << 22) as f32;
    let mut is_integral = true;
    let mut by_t = vec![0i16; p];
    for (code, &sum) in by_t.iter_mut().zip(&sums) {
        let shifted = sum + rounder;
        is_integral &= (shifted - rounder - sum).abs() < 0.2;
        *code = (-2 * chi_2 * (chi_minus_1 + i32::from(shifted.to_bits() as i16))) as i16;
    }
    if !is_integral {
        return Err(Error::SelfCheck(format!("the FFT for p = {p} is not close to integers")));
    }
    let shift = (logs[p - 1] + 3 * logs[3] + 2 * (order - logs[2])) % order;
    let (before, after) = powers.split_at(shift as usize);
    let mut general: Vec<i16> = after.iter().chain(before).map(|&t| by_t[t as usize]).collect();
    // c4³ = c6² is a node. Then c4 is a square, so the twist is by c6, and a_p = χ(−c6).
    general[0] = chi_minus_1 as i16;
    Ok(general)
}

/// Σ_u weights[u] · values[u + t] for each t, cyclically.
#[inline(always)]
fn correlate(mut weights: Vec<f32>, mut values: Vec<f32>, plans: &Plans) -> Result<Vec<f32>> {
    let length = values.len();
    let (forward, inverse) = {
        let mut planner = plans.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        (planner.plan_fft_forward(length), planner.plan_fft_inverse(length))
    };
    let failed = |error| Error::SelfCheck(format!("FFT of length {length}: {error}"));
    let (mut left, mut right) = (forward.make_output_vec(), forward.make_output_vec());
    forward.process(&mut weights, &mut left).map_err(failed)?;
    forward.process(&mut values, &mut right).map_err(failed)?;
    let scale = (length as f32).recip();
    for (left, right) in left.iter_mut().zip(&right) {
        *left = left.conj() * right * scale;
    }
    inverse.process(&mut left, &mut values).map_err(failed)?;
    Ok(values)
}

/// The least length of at least `n` whose FFT is fast: a power of 2 times 1, 3, 5, 9 or 27.
fn smooth_length(n: usize) -> usize {
    let lengths = [1, 3, 5, 9, 27].map(|odd| odd * n.div_ceil(odd).next_power_of_two().max(2));
    lengths.into_iter().fold(usize::MAX, usize::min)
}
