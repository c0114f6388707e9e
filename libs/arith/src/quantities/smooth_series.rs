//! Sums the series for the derivatives of L at 1 over the n that have no large prime factor.

use std::collections::BTreeSet;

use pulp::Arch;
use rayon::prelude::*;

use crate::local::PartialReduction;
use crate::lseries::{Accuracy, FunctionalEquation, MAX_SUMS_CONDUCTOR, SUMS, Series};
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::Tile;
use crate::{Bound, Result};

/// The approximate memory for one curve at the largest conductor, mostly the moments of its series.
const SERIES_BYTES: usize = 3500;

/// The sums 2·Σ (a_n/n)·G_r(2πn/√N) for r = 0 to 5, over the n that have no prime above a bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SmoothSeries(pub Bound);

impl Quantity for SmoothSeries {
    fn width(&self) -> usize {
        SUMS
    }

    fn reach(&self) -> Option<u32> {
        Some(self.0.get())
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        SERIES_BYTES
    }

    fn plan(&self, plan: &mut PassPlan) {
        plan.require_conductor(MAX_SUMS_CONDUCTOR);
        self.plan_where_possible(plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let fill = |curve, row: &mut [f64]| {
            self.of(curve, results).inspect(|(_, sums)| row.copy_from_slice(sums));
            Ok(())
        };
        results.fill_rows(SUMS, fill).map(Column::Floats)
    }
}

impl SmoothSeries {
    /// Plans the sums for those curves whose conductor turns out to be known, and small enough.
    pub(super) fn plan_where_possible(self, plan: &mut PassPlan) {
        plan.request::<SmoothRequest>().bounds.insert(self.0);
    }

    /// Returns a curve's functional equation and its sums, or `None` if its conductor is unknown or
    /// too large.
    pub(super) fn of(
        self,
        curve: usize,
        results: &PassResults,
    ) -> Option<(FunctionalEquation, [f64; SUMS])> {
        let (SeriesByBound(all), place) = results.accumulator(curve);
        all.iter().find(|(bound, _)| *bound == self.0)?.1.sums(place)
    }
}

#[derive(Default)]
struct SmoothRequest {
    bounds: BTreeSet<Bound>,
    equations: Vec<Option<FunctionalEquation>>,
}

impl Request for SmoothRequest {
    fn prepare(&mut self, reductions: &[Vec<PartialReduction>]) -> Result<()> {
        let equation = |attempts: &Vec<PartialReduction>| {
            FunctionalEquation::of(attempts.last()?, MAX_SUMS_CONDUCTOR).ok()
        };
        self.equations = reductions.par_iter().map(equation).collect();
        Ok(())
    }

    fn reach(&self, curve: usize) -> u32 {
        let terms = self.equations[curve].map_or(0, |equation| equation.terms(Accuracy::Fine));
        self.bounds.last().map_or(0, |bound| terms.min(bound.get().into()) as u32)
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let series = |&bound| {
            let equations = curves.iter().map(|&curve| self.equations[curve]).collect();
            (bound, Series::new(equations, Accuracy::Fine, Some(bound)))
        };
        Box::new(SeriesByBound(self.bounds.iter().map(series).collect()))
    }
}

struct SeriesByBound(Vec<(Bound, Series)>);

impl Accumulator for SeriesByBound {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        self.0.iter_mut().for_each(|(_, series)| series.absorb(arch, tile));
        Ok(())
    }

    fn finish(&mut self, arch: Arch) {
        self.0.iter_mut().for_each(|(_, series)| series.finish(arch));
    }
}
