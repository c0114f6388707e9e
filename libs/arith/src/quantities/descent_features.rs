//! Extends the rank features by the results of a quick 2-descent, for the built-in model.

use rayon::prelude::*;

use super::{RankFeatureRow, RankFeatures};
use crate::pass::{Column, PassPlan, PassResults, Quantity};
use crate::{Curve, Descent, DescentEffort, Progress, Result};

/// The value of the last three features if no descent was run.
const UNKNOWN: f64 = -1.0;

/// The [`RankFeatures`] and three more numbers, as a [`DescentFeatureRow`] for each curve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DescentFeatures;

impl Quantity for DescentFeatures {
    fn width(&self) -> usize {
        DescentFeatureRow::WIDTH
    }

    fn reach(&self) -> Option<u32> {
        RankFeatures.reach()
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        RankFeatures.working_bytes()
    }

    fn plan(&self, plan: &mut PassPlan) {
        RankFeatures.plan(plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let features = RankFeatures.column(results)?.into_floats();
        let curves = results.map_rows(|index| results.curves[index]);
        let extend = |(row, curve): (&[f64], &Curve)| {
            let is_wanted = {
                let row = RankFeatureRow(row);
                row.analytic_rank().is_none() && row.has_moderate_conductor()
            };
            let bounds = if is_wanted { quick_descent(curve, results.progress)? } else { None };
            Ok([row, &bounds.unwrap_or([UNKNOWN; 3])].concat())
        };
        let rows = features.par_chunks(RankFeatureRow::WIDTH).zip(curves).map(extend);
        Ok(Column::Floats(rows.collect::<Result<Vec<_>>>()?.concat()))
    }
}

/// Returns the bound from the Selmer group alone, and the lower and the upper bound on the rank.
fn quick_descent(curve: &Curve, progress: &dyn Progress) -> Result<Option<[f64; 3]>> {
    let descent = Descent::new(curve, DescentEffort::LEAST, progress)?;
    let bounds = descent.selmer_bound.zip(descent.upper());
    Ok(bounds.map(|(selmer, upper)| [selmer, descent.lower(), upper].map(|bound| bound as f64)))
}

/// The values of [`DescentFeatures`] for one curve.
#[derive(Debug, Clone, Copy)]
pub struct DescentFeatureRow<'a>(pub &'a [f64]);

impl<'a> DescentFeatureRow<'a> {
    /// The number of features in a row.
    pub const WIDTH: usize = RankFeatureRow::WIDTH + 3;

    /// Returns the rank features, with which the row starts.
    pub fn rank_features(self) -> RankFeatureRow<'a> {
        RankFeatureRow(&self.0[..RankFeatureRow::WIDTH])
    }

    /// Returns the lower and the upper bound on the rank, if a descent was run.
    pub fn descent_bounds(self) -> Option<[usize; 2]> {
        let bounds = [self.0[Self::WIDTH - 2], self.0[Self::WIDTH - 1]];
        (bounds[0] != UNKNOWN).then(|| bounds.map(|bound| bound as usize))
    }
}
