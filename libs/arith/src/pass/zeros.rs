//! An upper bound on the analytic rank from the explicit formula, assuming GRH (Bober, 2013).
//!
//! With T = 2πΔ and b_q = α^k + β^k for q = p^k, the sum of sinc²(Δγ) over the zeros 1 + iγ is
//!
//! ```text
//! (2/T)·[ log(√N/2π) − γ + (π²/6 − Li₂(e^−T))/T − Σ_{q < e^T} b_q·(log p/q)·(1 − log q/T) ].
//! ```
//!
//! Under GRH no term is negative, and each zero at the centre adds 1.

use std::f64::consts::{PI, TAU};

use super::Tile;
use crate::local::PartialReduction;
use crate::period::ln;
use crate::traces::Trace;
use crate::{Error, Result};

const EULER: f64 = 0.577_215_664_901_532_9;

/// Far above the rounding of the sum, so that a sum of exactly r never gives r − 1.
const MARGIN: f64 = 1e-6;

/// The Δ of the explicit formula. A larger one gives a tighter bound, from the primes to e^(2πΔ).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Delta(u64);

impl Delta {
    /// Checks that `delta` lies from 0.2 to 3.4, which needs the primes to 1.9·10^9.
    pub fn new(delta: f64) -> Result<Self> {
        let is_fit = (0.2..=3.4).contains(&delta);
        if is_fit { Ok(Self(delta.to_bits())) } else { Err(Error::BadDelta(delta.to_string())) }
    }

    pub(crate) const fn known(delta: f64) -> Self {
        Self(delta.to_bits())
    }

    fn width(self) -> f64 {
        TAU * f64::from_bits(self.0)
    }

    pub(super) fn reach(self) -> u32 {
        self.width().exp() as u32
    }
}

/// The sum over the prime powers, for each curve of a chunk.
pub(super) struct ZeroSums {
    delta: Delta,
    sums: Vec<f64>,
}

impl ZeroSums {
    pub fn new(delta: Delta, curves: usize) -> Self {
        Self { delta, sums: vec![0.0; curves] }
    }

    #[inline(always)]
    pub fn absorb(&mut self, tile: Tile) {
        let (width, reach) = (self.delta.width(), self.delta.reach());
        for (p, row) in tile.up_to(reach).rows() {
            let (powers, p) = (reach.ilog(p) as i32, f64::from(p));
            let weight = |k: i32| p.ln() / p.powi(k) * (1.0 - f64::from(k) * p.ln() / width);
            let first = weight(1);
            for (sum, &code) in self.sums.iter_mut().zip(row) {
                *sum += first * Trace::float(code);
            }
            let higher: Vec<f64> = (2..=powers).map(weight).collect();
            for (sum, &code) in self.sums.iter_mut().zip(row).filter(|_| powers > 1) {
                let mut sums = [2.0, Trace::float(code)];
                higher
                    .iter()
                    .for_each(|weight| *sum += weight * Trace::next_power_sum(code, p, &mut sums));
            }
        }
    }

    /// The sum over the zeros, or more if only a multiple of the conductor is known.
    pub fn zero_sum(&self, curve: usize, partial: &PartialReduction) -> f64 {
        let width = self.delta.width();
        let dilogarithm: f64 = (1..40).map(|k| (-width).exp().powi(k) / f64::from(k * k)).sum();
        let at_infinity = (PI * PI / 6.0 - dilogarithm) / width - EULER - TAU.ln();
        2.0 / width * (ln(&partial.conductor_bound) / 2.0 + at_infinity - self.sums[curve])
    }

    pub fn rank_bound(&self, curve: usize, partial: &PartialReduction) -> f64 {
        let bound = (self.zero_sum(curve, partial) + MARGIN).floor();
        let is_odd = partial.reduction.as_ref().ok().map(|it| it.root_number < 0);
        if is_odd.is_some_and(|is_odd| is_odd != (bound % 2.0 == 1.0)) {
            bound - 1.0
        } else {
            bound
        }
    }
}
