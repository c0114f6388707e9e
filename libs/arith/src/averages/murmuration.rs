//! Adds up the murmuration density of Sawin and Sutherland (arXiv:2504.12295) over some curves.
//!
//! The values of p/N are cut into bins [j/R, (j + 1)/R) with midpoints x. A curve of conductor N
//! and root number w contributes (R·log(x·N)/N) · Σ w·a_p to a bin, where the sum is over all the
//! primes in the bin, good and bad.

use std::sync::{Arc, Mutex, PoisonError};

use pulp::Arch;
use rayon::prelude::*;

use crate::factor::Effort;
use crate::local::PartialReduction;
use crate::pass::{Accumulator, DistinctCurves, PassPlan, PassResults, Request};
use crate::traces::{Tile, Trace};
use crate::{Bound, Curve, Engine, Error, Progress, Result, excerpt};

/// The density that the number 1 stands for in a total. It is 2^−60.
pub const DENSITY_UNIT: f64 = 1.0 / (1u64 << 60) as f64;

/// The most bins, both in all and in the unit interval. Then p·R is exact as a float.
const MAX_BINS: usize = 1_000_000;

/// The bins of p/N.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bins {
    /// The number R of bins in the unit interval.
    per_unit: u32,
    count: u32,
}

impl Bins {
    /// Returns the bins of width 1/`per_unit` that lie wholly below `reach`.
    pub fn new(per_unit: usize, reach: f64) -> Result<Self> {
        // The slack keeps the last bin when the float for a decimal such as 0.29 is a little low.
        let count = (per_unit as f64 * reach * (1.0 + 4.0 * f64::EPSILON)).floor();
        if per_unit > MAX_BINS || !(1.0..=MAX_BINS as f64).contains(&count) {
            return Err(Error::BadAverage(format!(
                "bins and bins × reach must both be from 1 to {MAX_BINS}, found bins => {per_unit} \
                 and reach => {reach}"
            )));
        }
        Ok(Self { per_unit: per_unit as u32, count: count as u32 })
    }

    /// Returns the midpoint of each bin.
    pub fn midpoints(self) -> impl Iterator<Item = f64> {
        (0..self.count).map(move |bin| (f64::from(bin) + 0.5) / f64::from(self.per_unit))
    }
}

impl Engine {
    /// Returns for each bin the sum of the curves' contributions, in multiples of [`DENSITY_UNIT`].
    pub fn murmuration_totals(
        &self,
        curves: &[Curve],
        bins: Bins,
        progress: &dyn Progress,
    ) -> Result<Vec<i128>> {
        let distinct = DistinctCurves::of(curves.iter());
        let mut copies = vec![0; distinct.curves.len()];
        distinct.curve_of_row.iter().for_each(|&curve| copies[curve] += 1);
        let shared = Arc::new(Shared {
            bins,
            log_midpoints: bins.midpoints().map(f64::ln).collect(),
            totals: Mutex::new(vec![0; bins.count as usize]),
        });
        let mut plan = PassPlan::default();
        plan.factor(Effort::Full);
        *plan.request() =
            DensityRequest { shared: Arc::clone(&shared), copies, curves: Vec::new() };
        PassResults::compute(self, plan, distinct, curves.len() as f64, progress)?;
        Ok(shared.totals.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }
}

/// What all the strips of a pass share.
#[derive(Default)]
struct Shared {
    bins: Bins,
    log_midpoints: Vec<f64>,
    totals: Mutex<Vec<i128>>,
}

#[derive(Default)]
struct DensityRequest {
    shared: Arc<Shared>,
    /// How many rows have each curve.
    copies: Vec<u32>,
    curves: Vec<BinnedCurve>,
}

/// A curve with its sum over the current bin.
#[derive(Clone)]
struct BinnedCurve {
    conductor: f64,
    log_conductor: f64,
    /// The root number times the number of rows that have the curve.
    weight: i64,
    /// The largest integer in the last bin.
    reach: u32,
    bin: usize,
    /// The value of p·R at which the next bin begins.
    end: f64,
    sum: i64,
}

impl Request for DensityRequest {
    fn prepare(&mut self, reductions: &[Vec<PartialReduction>]) -> Result<()> {
        let Bins { per_unit, count } = self.shared.bins;
        let limit = u128::from(Bound::MAX) * u128::from(per_unit) / u128::from(count);
        let binned = |(attempts, &copies): (&Vec<PartialReduction>, &u32)| {
            let (reduction, conductor) = match attempts[0].with_conductor_up_to(limit) {
                Err(Error::ConductorTooLarge { curve, conductor, .. }) => {
                    return Err(Error::BadAverage(format!(
                        "the conductor of {curve} is {}, so its murmuration needs primes above {}; \
                         use a smaller reach, or leave out such curves",
                        excerpt(&conductor),
                        Bound::MAX
                    )));
                }
                other => other?,
            };
            Ok(BinnedCurve {
                conductor: conductor as f64,
                log_conductor: reduction.log_conductor(),
                weight: i64::from(reduction.root_number) * i64::from(copies),
                reach: ((conductor * u128::from(count) - 1) / u128::from(per_unit)) as u32,
                bin: 0,
                end: conductor as f64,
                sum: 0,
            })
        };
        self.curves = reductions.par_iter().zip(&self.copies).map(binned).collect::<Result<_>>()?;
        Ok(())
    }

    fn reach(&self, curve: usize) -> u32 {
        self.curves[curve].reach
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let curves = curves.iter().map(|&curve| self.curves[curve].clone()).collect();
        Box::new(Densities { shared: Arc::clone(&self.shared), curves })
    }
}

struct Densities {
    shared: Arc<Shared>,
    curves: Vec<BinnedCurve>,
}

impl BinnedCurve {
    /// Returns the current bin with the curve's contribution to it, or `None` past the last bin.
    fn contribution(&self, shared: &Shared) -> Option<(usize, i128)> {
        let log = shared.log_midpoints.get(self.bin)? + self.log_conductor;
        let density = f64::from(shared.bins.per_unit) * log / self.conductor * self.sum as f64;
        Some((self.bin, (density / DENSITY_UNIT) as i128 * i128::from(self.weight)))
    }
}

impl Shared {
    fn add(&self, contributions: impl Iterator<Item = (usize, i128)>) {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        contributions.for_each(|(bin, contribution)| totals[bin] += contribution);
    }
}

impl Accumulator for Densities {
    fn absorb(&mut self, _: Arch, tile: Tile) -> Result<()> {
        let mut finished = Vec::new();
        for (p, codes) in tile.rows() {
            let position = f64::from(p) * f64::from(self.shared.bins.per_unit);
            for (curve, &code) in self.curves.iter_mut().zip(codes) {
                if position >= curve.end {
                    finished.extend(curve.contribution(&self.shared));
                    // Both numbers are integers below 2^53, so rounding cannot change the floor.
                    curve.bin = (position / curve.conductor) as usize;
                    curve.end = (curve.bin + 1) as f64 * curve.conductor;
                    curve.sum = 0;
                }
                curve.sum += i64::from(Trace::integer(code));
            }
        }
        self.shared.add(finished.into_iter());
        Ok(())
    }

    fn finish(&mut self, _: Arch) {
        self.shared.add(self.curves.iter().filter_map(|curve| curve.contribution(&self.shared)));
    }
}
