//! Computes the analytic rank and the leading coefficient of the L-series at 1, both numerically.

use std::sync::OnceLock;

use pulp::Arch;
use rayon::prelude::*;

use crate::local::PartialReduction;
use crate::lseries::{Accuracy, FunctionalEquation, LeadingTerm, MAX_ANALYTIC_CONDUCTOR, Series};
use crate::pass::{Accumulator, Column, DistinctCurves, PassPlan, PassResults, Quantity, Request};
use crate::traces::Tile;
use crate::{Curve, Error, Result, excerpt};

/// The moments of one curve's series take about this much memory, at the largest conductor.
const SERIES_BYTES: usize = 1400;

/// The largest relative error to aim for in a [`LeadingCoefficient`], so that even a tiny one has
/// four significant digits.
const MAX_RELATIVE_ERROR: f64 = 1e-4;

/// The numerical order of vanishing of the L-series at 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct AnalyticRank;

/// The value L^(r)(1)/r! for the analytic rank r, rounded to the digits that its error bound
/// justifies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LeadingCoefficient;

impl Quantity for AnalyticRank {
    fn reach(&self) -> Option<u32> {
        None
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        SERIES_BYTES
    }

    fn plan(&self, plan: &mut PassPlan) {
        plan_series(Accuracy::Coarse, plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let terms = leading_terms(results)?;
        Ok(Column::Integers(results.map_rows(|curve| terms[curve].rank.into())))
    }
}

impl Quantity for LeadingCoefficient {
    fn reach(&self) -> Option<u32> {
        None
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        SERIES_BYTES
    }

    fn plan(&self, plan: &mut PassPlan) {
        plan_series(Accuracy::Fine, plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let terms = leading_terms(results)?;
        Ok(Column::Floats(results.map_rows(|curve| terms[curve].coefficient)))
    }
}

fn plan_series(accuracy: Accuracy, plan: &mut PassPlan) {
    plan.require_conductor(MAX_ANALYTIC_CONDUCTOR.into());
    let request = plan.request::<SeriesRequest>();
    request.accuracy = request.accuracy.max(accuracy);
}

/// Returns the leading term of each curve, which is found once however many quantities ask.
fn leading_terms<'a>(results: &'a PassResults) -> Result<&'a [LeadingTerm]> {
    let request = results.request::<SeriesRequest>();
    request.terms.get_or_init(|| refine_terms(request, results)).as_deref().map_err(Clone::clone)
}

/// Reads the leading terms from a pass, and makes more accurate passes for the curves whose term is
/// undecided or too imprecise.
fn refine_terms(request: &SeriesRequest, results: &PassResults) -> Result<Vec<LeadingTerm>> {
    let mut terms = read_terms(results);
    let is_precise_enough = |term: LeadingTerm| {
        request.accuracy == Accuracy::Coarse || term.error < MAX_RELATIVE_ERROR * term.coefficient
    };
    for accuracy in [Accuracy::Fine, Accuracy::Finest] {
        let undecided: Vec<usize> = (0..terms.len())
            .filter(|&curve| !terms[curve].is_some_and(is_precise_enough))
            .collect();
        if accuracy <= request.accuracy || undecided.is_empty() {
            continue;
        }
        let equations = undecided.iter().map(|&curve| request.equations[curve]).collect();
        let mut plan = PassPlan::default();
        *plan.request() = SeriesRequest { accuracy, equations, terms: OnceLock::new() };
        let curves = undecided.iter().map(|&curve| results.curves[curve]);
        let finer = PassResults::compute(
            results.engine,
            plan,
            DistinctCurves::of(curves),
            0.0,
            results.progress,
        )?;
        for (curve, term) in undecided.into_iter().zip(read_terms(&finer)) {
            terms[curve] = term;
        }
    }
    let require_term = |(term, curve): (Option<LeadingTerm>, &&Curve)| {
        term.ok_or_else(|| Error::UndecidedRank(excerpt(&curve.to_string())))
    };
    terms.into_iter().zip(&results.curves).map(require_term).collect()
}

/// Returns the leading term of each curve, or `None` where the pass was not accurate enough to
/// decide it.
fn read_terms(results: &PassResults) -> Vec<Option<LeadingTerm>> {
    let term = |(index, curve): (usize, &&Curve)| {
        let (WholeSeries(series), place) = results.accumulator(index);
        series.leading_term(place, curve)
    };
    results.curves.par_iter().enumerate().map(term).collect()
}

#[derive(Default)]
struct SeriesRequest {
    accuracy: Accuracy,
    equations: Vec<FunctionalEquation>,
    /// The leading terms, once a quantity has asked for them after the pass.
    terms: OnceLock<Result<Vec<LeadingTerm>>>,
}

impl Request for SeriesRequest {
    fn prepare(&mut self, reductions: &[Vec<PartialReduction>]) -> Result<()> {
        let equation = |attempts: &Vec<PartialReduction>| {
            FunctionalEquation::of(&attempts[attempts.len() - 1], MAX_ANALYTIC_CONDUCTOR.into())
        };
        self.equations = reductions.par_iter().map(equation).collect::<Result<_>>()?;
        Ok(())
    }

    fn reach(&self, curve: usize) -> u32 {
        self.equations[curve].terms(self.accuracy) as u32
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let equations = curves.iter().map(|&curve| Some(self.equations[curve])).collect();
        Box::new(WholeSeries(Series::new(equations, self.accuracy, None)))
    }
}

struct WholeSeries(Series);

impl Accumulator for WholeSeries {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        self.0.absorb(arch, tile);
        Ok(())
    }

    fn finish(&mut self, arch: Arch) {
        self.0.finish(arch);
    }
}
