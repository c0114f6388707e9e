//! One pass over the primes that yields every quantity asked of a batch of curves.

mod chunk;
mod class_hash;
mod needs;
mod projections;
mod sums;
mod walk;
mod zeros;

use std::collections::HashMap;
use std::sync::Mutex;

use pulp::Arch;
use rayon::prelude::*;

use crate::evidence::{self, BOUNDS, DELTA, RankFeatureRow};
use crate::lseries::{Accuracy, LeadingTerm, SUMS};
use crate::traces::Trace;
use crate::traces::correlation::Plans;
use crate::{Bound, Curve, Error, Progress, Result, excerpt};
pub(crate) use chunk::Tile;
use needs::{Job, Needs};
pub use projections::{KNOTS, interpolate};
pub(crate) use walk::Method;
use walk::{Finished, Shelf};
pub use zeros::Delta;

/// Something computed from a curve's traces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum Quantity {
    /// S0(B) = (1/log B) · Σ a_p·log p/p over the good primes p ≤ B.
    S0(Bound),
    /// S5(B) = Σ log((p + 1 − a_p)/p) over the good p ≤ B, plus Σ log(1.5·(p − 1)/p) over the bad.
    S5(Bound),
    /// a_p for each p ≤ B.
    Traces(Bound),
    /// A number in [0, 1) that depends only on the isogeny class and this seed.
    SplitKey(i64),
    /// For each of the [`KNOTS`], Σ a_p/√p over the primes p < 10^5, weighted by the tent that is 1 at
    /// that knot and 0 at its neighbours.
    Projections,
    /// The numerical order of vanishing of the L-series at 1.
    AnalyticRank,
    /// L^(r)(1)/r! for the analytic rank r, rounded to the digits that its error bound leaves.
    LLeading,
    /// 2·Σ (a_n/n)·G_r(2πn/√N) for r = 0 to 5, over the n that have no prime above B.
    LSums(Bound),
    /// An upper bound on the analytic rank, assuming GRH.
    RankBound(Delta),
    /// A row of [`RankFeatureRow`].
    RankFeatureRow,
}

impl Quantity {
    /// How many numbers it has for each curve.
    pub fn width(self) -> usize {
        match self {
            Self::Traces(bound) => bound.prime_count(),
            Self::Projections => KNOTS.len(),
            Self::LSums(_) => SUMS,
            Self::RankFeatureRow => RankFeatureRow::WIDTH,
            _ => 1,
        }
    }

    /// The largest prime that it reads, unless that depends on the curve.
    pub fn reach(self) -> Option<u32> {
        match self {
            Self::S0(bound) | Self::S5(bound) | Self::Traces(bound) | Self::LSums(bound) => {
                Some(bound.get())
            }
            Self::RankBound(delta) => Some(delta.reach()),
            Self::RankFeatureRow => BOUNDS.last().map(|bound| bound.get()),
            Self::SplitKey(_) => Some(*class_hash::PRIMES.end()),
            Self::Projections => Some(projections::BOUND),
            Self::AnalyticRank | Self::LLeading => None,
        }
    }

    /// Whether it needs the discriminant factored, which may fail or take long.
    pub fn factors(self) -> bool {
        use Quantity::*;
        matches!(self, AnalyticRank | LLeading | LSums(_) | RankBound(_) | RankFeatureRow)
    }

    /// About the memory that a pass takes for it, for each curve.
    pub fn bytes(self) -> usize {
        24 * self.width()
            + match self {
                Self::AnalyticRank | Self::LLeading => 1400,
                Self::LSums(_) | Self::RankFeatureRow => 3500,
                Self::RankBound(_) => 300,
                _ => 0,
            }
    }
}

/// Computes traces, and keeps the tables that it builds for the next batch.
///
/// It works on the current rayon pool. Results are the same to the last bit for any number of
/// threads, any batch and either way of finding a trace.
pub struct Engine {
    pub(crate) arch: Arch,
    pub(crate) method: Method,
    plans: Plans,
    shelf: Mutex<Shelf>,
}

impl Engine {
    /// An engine that keeps up to `table_bytes` of tables. Those for p ≤ 10^5 take 0.91 GB.
    pub fn new(table_bytes: usize) -> Self {
        let shelf = Mutex::new(Shelf::new(table_bytes));
        Self { arch: Arch::new(), method: Method::Cheapest, plans: Plans::default(), shelf }
    }

    /// For each quantity, its [`Quantity::width`] numbers for the first curve, then the second, …
    ///
    /// Large batches are far cheaper for each curve than small ones, up to about a million.
    pub fn evaluate(
        &self,
        curves: &[Curve],
        quantities: &[Quantity],
        progress: &dyn Progress,
    ) -> Result<Vec<Vec<f64>>> {
        let mut places = HashMap::with_capacity(curves.len());
        let mut distinct = Vec::new();
        let job_of_row: Vec<usize> = curves
            .iter()
            .map(|curve| {
                *places.entry(curve).or_insert_with(|| {
                    distinct.push(curve);
                    distinct.len() - 1
                })
            })
            .collect();
        drop(places);

        let needs = Needs::of(quantities);
        let jobs = distinct
            .into_par_iter()
            .map(|curve| needs.job(curve, progress))
            .collect::<Result<Vec<_>>>()?;
        let finished = self.walk(&jobs, &needs, curves.len() as f64, progress)?;
        let terms = match needs.series {
            Some(_) => self.leading_terms(&jobs, &finished, &needs, progress)?,
            None => Vec::new(),
        };

        let column = |&quantity: &Quantity| {
            let width = quantity.width();
            let mut values = vec![0.0; width * curves.len()];
            values.par_chunks_mut(width).zip(&job_of_row).try_for_each(|(row, &job)| {
                let (chunk, i) = finished.place(job);
                let series =
                    |bound| chunk.series[needs.smooth.partition_point(|&b| b < bound)].sums(i);
                let reductions = &jobs[job].reductions;
                let zeros = |delta| &chunk.zeros[needs.deltas.partition_point(|&d| d < delta)];
                match quantity {
                    Quantity::S0(bound) => row[0] = chunk.sums.s0(bound, i),
                    Quantity::S5(bound) => row[0] = chunk.sums.s5(bound, i),
                    Quantity::Traces(_) => chunk.copy_traces(i, row),
                    Quantity::Projections => chunk.projections.copy(i, row),
                    Quantity::SplitKey(seed) => row[0] = chunk.hashes.key(seed, i),
                    Quantity::AnalyticRank => row[0] = terms[job].rank.into(),
                    Quantity::LLeading => row[0] = terms[job].coefficient,
                    Quantity::LSums(bound) => {
                        series(bound).iter().for_each(|(_, sums)| row.copy_from_slice(sums))
                    }
                    Quantity::RankBound(delta) => {
                        row[0] = zeros(delta).rank_bound(i, &reductions[reductions.len() - 1]);
                    }
                    Quantity::Evidence => {
                        let sums =
                            BOUNDS.map(|bound| [chunk.sums.s0(bound, i), chunk.sums.s5(bound, i)]);
                        evidence::write(
                            row,
                            &reductions[0],
                            sums,
                            series(BOUNDS[BOUNDS.len() - 1]),
                            zeros(DELTA).rank_bound(i, &reductions[0]),
                            self.arch,
                            progress,
                        )?;
                    }
                }
                Ok(())
            })?;
            Ok(values)
        };
        quantities.iter().map(column).collect()
    }

    /// A function from the places of a curve and of a prime to the trace there, bad or good.
    pub(crate) fn traces<'a>(
        &self,
        curves: &[&'a Curve],
        bound: Bound,
        progress: &dyn Progress,
    ) -> Result<impl Fn(usize, usize) -> Trace + use<'a>> {
        let needs = Needs::of(&[Quantity::Traces(bound)]);
        let jobs =
            curves.iter().map(|curve| needs.job(curve, progress)).collect::<Result<Vec<_>>>()?;
        let finished = self.walk(&jobs, &needs, 0.0, progress)?;
        Ok(move |curve, prime| {
            let (chunk, i) = finished.place(curve);
            chunk.trace(i, prime)
        })
    }

    /// The leading term of each L-series. Those that the pass left in doubt get a finer one.
    fn leading_terms(
        &self,
        jobs: &[Job],
        finished: &Finished,
        needs: &Needs,
        progress: &dyn Progress,
    ) -> Result<Vec<LeadingTerm>> {
        let places = (0..jobs.len()).into_par_iter();
        let mut terms: Vec<_> = places.map(|job| finished.leading_term(job)).collect();
        // A value that is asked for should have four digits, however small it is.
        let is_settled = |term: LeadingTerm| {
            needs.series == Some(Accuracy::Coarse) || term.error < 1e-4 * term.coefficient
        };
        for accuracy in [Accuracy::Fine, Accuracy::Finest] {
            let doubtful: Vec<usize> =
                (0..jobs.len()).filter(|&i| !terms[i].is_some_and(is_settled)).collect();
            if Some(accuracy) <= needs.series || doubtful.is_empty() {
                continue;
            }
            let again: Vec<Job> =
                doubtful.iter().map(|&i| Job { reductions: Vec::new(), ..jobs[i] }).collect();
            let refined = self.walk(&again, &Needs::of_series(accuracy), 0.0, progress)?;
            for (job, i) in doubtful.into_iter().enumerate() {
                terms[i] = refined.leading_term(job);
            }
        }
        let undecided = |job: &Job| Error::UndecidedRank(excerpt(&job.curve.to_string()));
        terms.into_iter().zip(jobs).map(|(term, job)| term.ok_or_else(|| undecided(job))).collect()
    }
}

/// The sum over the zeros, of which a rank bound is the whole part.
#[cfg(test)]
pub(crate) fn zero_sum(curve: &Curve, delta: Delta) -> f64 {
    let needs = Needs::of(&[Quantity::RankBound(delta)]);
    let jobs = [needs.job(curve, &crate::NoProgress).unwrap()];
    let finished = Engine::new(0).walk(&jobs, &needs, 0.0, &crate::NoProgress).unwrap();
    finished.place(0).0.zeros[0].zero_sum(0, &jobs[0].reductions[0])
}
