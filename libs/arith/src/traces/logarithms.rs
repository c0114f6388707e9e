//! Discrete logarithms modulo p, to the least primitive root g. They are cheap to make again.

use pulp::Arch;

use super::field::ROUNDER;
use super::residues::{largest_residue, reduce};
use crate::factor::word::prime_factors;
use crate::modular::Montgomery;
use crate::vector::{gather, vectorised};

pub(crate) struct Logarithms {
    pub(super) p: u32,
    /// log r up to [`largest_residue`], and 0 for r = 0. The rest follow from log(−r) = log r + (p − 1)/2.
    logs: Vec<i32>,
    /// The same in half the cache, if they fit.
    narrow: Vec<u16>,
    /// g^i for i < (p − 1)/2, between −p/2 and p/2.
    powers: Vec<i32>,
}

impl Logarithms {
    pub fn new(arch: Arch, p: u32) -> Self {
        let (half, root) = (p as usize / 2, primitive_root(p.into()) as f64);
        let powers = vectorised(
            arch,
            #[inline(always)]
            || powers(root, p.into(), half),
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
        Self { p, logs, narrow, powers }
    }

    /// g.
    pub(super) fn root(&self) -> u64 {
        self.powers[1].rem_euclid(self.p as i32) as u64
    }

    /// log r for each of these r ≥ 0.
    #[inline(always)]
    pub(super) fn look_up(&self, residues: &[u32], logs: &mut [i32]) {
        if self.narrow.is_empty() {
            gather(&self.logs, residues, logs)
        } else {
            gather(&self.narrow, residues, logs)
        }
    }

    /// log r for r = 0, …, p − 1.
    #[inline(always)]
    pub(super) fn all_logs(&self) -> Vec<i32> {
        let half = self.p as usize / 2;
        let mut logs = Vec::with_capacity(self.p as usize);
        logs.extend(&self.logs[..=half]);
        logs.extend(self.logs[1..=half].iter().rev().map(|&log| negated(log, half as i32)));
        logs
    }

    /// g^i from 0 to p − 1, for i = 0, …, p − 2.
    #[inline(always)]
    pub(super) fn all_powers(&self) -> Vec<u32> {
        let lift = |r: i32| (r + (r >> 31 & self.p as i32)) as u32;
        let mut powers = Vec::with_capacity(self.p as usize);
        powers.extend(self.powers.iter().map(|&r| lift(r)));
        powers.extend(self.powers.iter().map(|&r| lift(-r)));
        powers
    }
}

/// log(−r), from log r.
#[inline(always)]
fn negated(log: i32, half: i32) -> i32 {
    if log < half { log + half } else { log - half }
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
