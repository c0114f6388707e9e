//! Bounds the analytic rank from above by the explicit formula, assuming GRH (Bober, 2013).
//!
//! With T = 2πΔ, Euler's constant γ, and b_q = α^k + β^k for q = p^k, the sum of sinc²(Δt) over the
//! zeros 1 + it is
//!
//! ```text
//! (2/T)·[ log(√N/2π) − γ + (π²/6 − Li₂(e^−T))/T − Σ_{q < e^T} b_q·(log p/q)·(1 − log q/T) ].
//! ```
//!
//! Under GRH no zero adds a negative term, and each zero at s = 1 adds 1.

use std::collections::BTreeSet;
use std::f64::consts::{PI, TAU};

use pulp::Arch;

use crate::factor::Effort;
use crate::local::PartialReduction;
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::period::ln;
use crate::traces::{Tile, Trace};
use crate::vector::vectorised;
use crate::{Error, Result};

const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;

/// A margin that is added before the sum is rounded down. It is far above the rounding error, so
/// that a sum of exactly r never gives the bound r − 1.
const MARGIN: f64 = 1e-6;

/// The approximate memory for one curve, most of which is its factored discriminant.
const WORKING_BYTES: usize = 300;

/// The Δ of the explicit formula. A larger Δ gives a tighter bound, and needs the primes up to
/// e^(2πΔ).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Delta(u64);

impl Delta {
    /// Checks that `delta` lies from 0.2 to 3.4. The largest value needs the primes up to 1.9·10^9.
    pub fn new(delta: f64) -> Result<Self> {
        let is_in_range = (0.2..=3.4).contains(&delta);
        if is_in_range {
            Ok(Self(delta.to_bits()))
        } else {
            Err(Error::BadDelta(delta.to_string()))
        }
    }

    /// Converts a value that is known to be in range, without checking it.
    pub(crate) const fn known(delta: f64) -> Self {
        Self(delta.to_bits())
    }

    /// Returns T = 2πΔ.
    fn width(self) -> f64 {
        TAU * f64::from_bits(self.0)
    }

    /// Returns e^T, the bound on the prime powers in the formula.
    fn reach(self) -> u32 {
        self.width().exp() as u32
    }
}

/// An upper bound on the analytic rank, assuming GRH.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RankBound(pub Delta);

impl Quantity for RankBound {
    fn reach(&self) -> Option<u32> {
        Some(self.0.reach())
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        WORKING_BYTES
    }

    fn plan(&self, plan: &mut PassPlan) {
        self.plan_with(Effort::Full, plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        Ok(Column::Integers(results.map_rows(|curve| {
            let attempts = results.reductions(curve);
            self.of(curve, &attempts[attempts.len() - 1], results)
        })))
    }
}

impl RankBound {
    /// Plans the bound, with this effort spent on finding the conductor.
    pub(super) fn plan_with(self, effort: Effort, plan: &mut PassPlan) {
        plan.factor(effort);
        plan.request::<DeltaRequest>().0.insert(self.0);
    }

    /// Returns the bound for a curve, lowered to the parity of its root number if that is known.
    pub(super) fn of(self, curve: usize, partial: &PartialReduction, results: &PassResults) -> i64 {
        let bound = (self.zero_sum(curve, partial, results) + MARGIN).floor() as i64;
        let is_odd = partial.reduction.as_ref().ok().map(|reduction| reduction.root_number < 0);
        bound - i64::from(is_odd.is_some_and(|is_odd| is_odd != (bound % 2 == 1)))
    }

    /// Returns the sum over the zeros, or an upper bound on it if only a multiple of the conductor
    /// is known.
    fn zero_sum(self, curve: usize, partial: &PartialReduction, results: &PassResults) -> f64 {
        let (all_sums, place) = results.accumulator::<Vec<PrimePowerSums>>(curve);
        let sums = &all_sums[all_sums.partition_point(|sums| sums.delta < self.0)].sums;
        let width = self.0.width();
        let dilogarithm: f64 = (1..40).map(|k| (-width).exp().powi(k) / f64::from(k * k)).sum();
        let at_infinity = (PI * PI / 6.0 - dilogarithm) / width - EULER_GAMMA - TAU.ln();
        2.0 / width * (ln(&partial.conductor_bound) / 2.0 + at_infinity - sums[place])
    }
}

#[derive(Default)]
struct DeltaRequest(BTreeSet<Delta>);

impl Request for DeltaRequest {
    fn reach(&self, _: usize) -> u32 {
        self.0.last().map_or(0, |delta| delta.reach())
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let sums = |&delta| PrimePowerSums { delta, sums: vec![0.0; curves.len()] };
        Box::new(Vec::from_iter(self.0.iter().map(sums)))
    }
}

/// The sum over the prime powers in the explicit formula, for each curve of a strip.
struct PrimePowerSums {
    delta: Delta,
    sums: Vec<f64>,
}

impl Accumulator for Vec<PrimePowerSums> {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        for sums in self {
            vectorised(
                arch,
                #[inline(always)]
                || sums.add(tile),
            );
        }
        Ok(())
    }
}

impl PrimePowerSums {
    #[inline(always)]
    fn add(&mut self, tile: Tile) {
        let width = self.delta.width();
        let reach = self.delta.reach();
        for (p, row) in tile.up_to(reach).rows() {
            let powers = reach.ilog(p) as i32;
            let p = f64::from(p);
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
}

/// Returns the sum over the zeros, whose integer part bounds the rank.
#[cfg(test)]
pub(crate) fn zero_sum(curve: &crate::Curve, delta: Delta) -> f64 {
    let mut plan = PassPlan::default();
    RankBound(delta).plan(&mut plan);
    let engine = crate::Engine::new(0);
    let results = PassResults::compute(
        &engine,
        plan,
        crate::pass::DistinctCurves::of([curve].into_iter()),
        0.0,
        &crate::NoProgress,
    )
    .unwrap();
    RankBound(delta).zero_sum(0, &results.reductions(0)[0], &results)
}
