//! What a pass must gather, and what must be known of each curve before it starts.

use super::{Delta, Quantity};
use crate::evidence::{BOUNDS, DELTA};
use crate::factor::Effort;
use crate::local::PartialReduction;
use crate::lseries::{Accuracy, FunctionalEquation, MAX_SUMS_CONDUCTOR};
use crate::{Bound, Curve, MAX_ANALYTIC_CONDUCTOR, Progress, Result};

#[derive(Default)]
pub(super) struct Needs {
    /// The bounds of the sums, in order.
    pub bounds: Vec<Bound>,
    /// The traces themselves are kept for the primes up to this.
    pub listed: u32,
    pub hashed: bool,
    pub projected: bool,
    /// Of the whole L-series.
    pub series: Option<Accuracy>,
    /// The bounds of the sums over smooth n, in order.
    pub smooth: Vec<Bound>,
    pub deltas: Vec<Delta>,
    /// For factoring, in order. Evidence takes a quick effort, whatever else is asked beside it.
    efforts: Vec<Effort>,
    /// If a curve without a known conductor is an error, the largest that will do.
    max_conductor: Option<u128>,
    keeps_surveys: bool,
    /// Every curve needs the primes up to this.
    reach: u32,
}

/// A distinct curve of a batch.
pub(super) struct Job<'a> {
    pub curve: &'a Curve,
    pub equation: Option<FunctionalEquation>,
    /// One for each effort, up to the first that succeeds.
    pub reductions: Vec<PartialReduction>,
}

impl Needs {
    pub fn of(quantities: &[Quantity]) -> Self {
        let mut needs = Self::default();
        for &quantity in quantities {
            match quantity {
                Quantity::S0(bound) | Quantity::S5(bound) => needs.bounds.push(bound),
                Quantity::Traces(bound) => needs.listed = needs.listed.max(bound.get()),
                Quantity::SplitKey(_) => needs.hashed = true,
                Quantity::Projections => needs.projected = true,
                Quantity::AnalyticRank => needs.series = needs.series.max(Some(Accuracy::Coarse)),
                Quantity::LLeading => needs.series = Some(Accuracy::Fine),
                Quantity::LSums(bound) => {
                    needs.smooth.push(bound);
                    needs.max_conductor = Some(MAX_SUMS_CONDUCTOR);
                    continue;
                }
                Quantity::RankBound(delta) => needs.deltas.push(delta),
                Quantity::Evidence => {
                    needs.bounds.extend(BOUNDS);
                    needs.smooth.extend(BOUNDS.last());
                    needs.deltas.push(DELTA);
                    needs.efforts = vec![Effort::Quick];
                }
            }
            needs.reach = needs.reach.max(quantity.reach().unwrap_or(0));
        }
        needs.keeps_surveys = !needs.deltas.is_empty();
        if needs.series.is_some() {
            needs.max_conductor = Some(MAX_ANALYTIC_CONDUCTOR.into());
        }
        if needs.max_conductor.is_some()
            || quantities.iter().any(|it| matches!(it, Quantity::RankBound(_)))
        {
            needs.efforts.push(Effort::Full);
        }
        for bounds in [&mut needs.bounds, &mut needs.smooth] {
            bounds.sort();
            bounds.dedup();
        }
        needs.deltas.sort();
        needs.deltas.dedup();
        needs
    }

    /// Only the whole L-series, for jobs that have their equations already.
    pub fn of_series(accuracy: Accuracy) -> Self {
        Self { series: Some(accuracy), ..Self::default() }
    }

    /// Factors a curve's discriminant, if that is needed.
    pub fn job<'a>(&self, curve: &'a Curve, progress: &dyn Progress) -> Result<Job<'a>> {
        let mut reductions = Vec::<PartialReduction>::with_capacity(self.efforts.len());
        for &effort in &self.efforts {
            if reductions.last().is_none_or(|partial| partial.reduction.is_err()) {
                progress.check()?;
                reductions.push(curve.partial_reduction(&[], effort, progress)?);
            }
        }
        let equation = match (reductions.last(), self.max_conductor) {
            (Some(partial), Some(limit)) => Some(FunctionalEquation::of(partial, limit)?),
            (partial, _) => {
                partial.and_then(|it| FunctionalEquation::of(it, MAX_SUMS_CONDUCTOR).ok())
            }
        };
        Ok(Job {
            curve,
            equation,
            reductions: if self.keeps_surveys { reductions } else { Vec::new() },
        })
    }

    /// The largest prime at which this job needs a trace.
    pub fn reach(&self, job: &Job) -> u32 {
        let terms = |accuracy| job.equation.map_or(0, |equation| equation.terms(accuracy));
        let smooth =
            self.smooth.last().map_or(0, |bound| terms(Accuracy::Fine).min(bound.get().into()));
        self.reach.max(self.series.map_or(0, terms).max(smooth) as u32)
    }
}
