//! Tabulates discrete logarithms modulo p, to the base of the least primitive root g.
//!
//! The tables are cheap to rebuild, so they are not cached.

use pulp::Arch;

use super::field::ROUNDER;
use super::residues::{BLOCK, largest_residue, reduce};
use crate::factor::word::prime_factors;
use crate::modular::Montgomery;
use crate::vector::{gather, vectorised};

/// The discrete logarithms modulo one prime p, and the powers of its least primitive root g.
pub(crate) struct Logarithms {
    pub(super) p: u32,
    /// The primitive root g.
    pub(super) root: u64,
    /// The value of log r for each r up to [`largest_residue`], with 0 for r = 0. The other
    /// logarithms follow from log(−r) = log r + (p − 1)/2.
    logs: Vec<i32>,
    /// A copy of `logs` in 16 bits, which takes half as much CPU cache. It is empty if p > 2^16.
    narrow: Vec<u16>,
    /// The powers g^i for i < (p − 1)/2, as residues between −p/2 and p/2.
    powers: Vec<i32>,
}

impl Logarithms {
    /// Builds the tables for the prime `p`.
    pub fn new(arch: Arch, p: u32) -> Self {
        let half = p as usize / 2;
        let root = primitive_root(p.into());
        let powers = vectorised(
            arch,
            #[inline(always)]
            || powers(root as f64, p.into(), half),
        );
        let mut logs = vec![0; largest_residue(p) + 1];
        for (i, &power) in (0..).zip(&powers) {
            logs[power.unsigned_abs() as usize] = i + (power >> 31 & half as i32);
        }
        for r in half + 1..logs.len() {
            logs[r] = negated(logs[p as usize - r], half as i32);
        }
        let narrow =
            if p <= 1 << 16 { logs.iter().map(|&log| log as u16).collect() } else { Vec::new() };
        Self { p, root, logs, narrow, powers }
    }

    /// Returns log r, for an r from 1 to [`largest_residue`].
    pub(super) fn of(&self, r: usize) -> u32 {
        self.logs[r] as u32
    }

    /// Writes log r for each r in `residues`, which must be at most [`largest_residue`].
    #[inline(always)]
    pub(super) fn look_up(&self, residues: &[u32], logs: &mut [i32]) {
        if self.narrow.is_empty() {
            gather(&self.logs, residues, logs)
        } else {
            gather(&self.narrow, residues, logs)
        }
    }

    /// Returns the Zech logarithms log(1 + g^m) for m < (p − 1)/2.
    #[inline(always)]
    pub(super) fn zech(&self) -> Vec<u32> {
        let half = self.p as i32 / 2;
        let mut logs = vec![0; self.powers.len()];
        let mut residues = [0; BLOCK];
        for (logs, powers) in logs.chunks_mut(BLOCK).zip(self.powers.chunks(BLOCK)) {
            for (residue, power) in residues.iter_mut().zip(powers) {
                *residue = (power + 1).unsigned_abs();
            }
            let logs = bytemuck::cast_slice_mut(logs);
            self.look_up(&residues[..powers.len()], logs);
            for (log, &power) in logs.iter_mut().zip(powers) {
                *log = if power + 1 < 0 { negated(*log, half) } else { *log };
            }
        }
        logs
    }
}

/// Returns log(−r), given log r and `half` = (p − 1)/2.
#[inline(always)]
fn negated(log: i32, half: i32) -> i32 {
    if log < half { log + half } else { log - half }
}

/// Returns the least primitive root modulo an odd prime.
pub(crate) fn primitive_root(p: u64) -> u64 {
    let ring = Montgomery::new(p);
    let factors = prime_factors(p - 1);
    let generates =
        |&g: &u64| factors.iter().all(|q| ring.value(ring.pow(ring.from(g), (p - 1) / q)) != 1);
    (2..p).find(generates).expect("every prime has a primitive root")
}

/// Returns g^i modulo p for i < `count`, as residues between −p/2 and p/2.
#[inline(always)]
pub(super) fn powers(g: f64, p: f64, count: usize) -> Vec<i32> {
    /// The powers are computed in this many independent chains, so that the loop is vectorised.
    const CHAINS: usize = 64;
    let mut row = [0.0; CHAINS];
    let mut multiplier = 1.0;
    for power in &mut row {
        *power = multiplier;
        multiplier = reduce(multiplier * g, p, p.recip());
    }
    let mut powers = vec![[0; CHAINS]; count.div_ceil(CHAINS)];
    for chunk in &mut powers {
        for (out, power) in chunk.iter_mut().zip(&mut row) {
            *out = (*power + ROUNDER).to_bits() as i32;
            *power = reduce(*power * multiplier, p, p.recip());
        }
    }
    let mut powers = powers.into_flattened();
    powers.truncate(count);
    powers
}
