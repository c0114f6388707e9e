//! Computes the features from which a curve's rank is predicted, as one row of numbers.
//!
//! Users store models that were trained on these rows, so their layout and meaning must never
//! change.

use super::rank_bound::{Delta, RankBound};
use super::smooth_series::SmoothSeries;
use crate::factor::Effort;
use crate::pass::{Column, PassPlan, PassResults, Quantity};
use crate::period::ln;
use crate::sums::{S0, S5, Sum};
use crate::{Bound, PointSearch, Result};

/// The bounds of the sums S0 and S5.
const BOUNDS: [Bound; 7] = Bound::all([100, 300, 1000, 3000, 10_000, 30_000, 100_000]);

/// The L-series, which reads the same primes as the longest sum.
const SERIES: SmoothSeries = SmoothSeries(BOUNDS[BOUNDS.len() - 1]);

/// The rank bound, with the largest Δ that the primes up to 10^5 allow.
const RANK_BOUND: RankBound = RankBound(Delta::known(1.83));

/// The cap on the logarithms of a curve's sizes. It corresponds to a height near 4·10^21, and to
/// a conductor near 10^26.
const MAX_LOG: f64 = 60.0;

/// The logarithmic height that stands for a point that was not found, and the cap on the others.
/// It is a little above the height of any point that the search can find.
const MAX_POINT_HEIGHT: f64 = 15.0;

/// The search for points. Its 10^7 or so values of x cost as much as the traces and the series
/// together.
const SEARCH: PointSearch = PointSearch { numerator: 400_000, root: 24 };

/// A shorter search, which is enough for a curve whose L-series determines the rank.
const SHORT_SEARCH: PointSearch = PointSearch { numerator: 2000, root: 4 };

// These are the indices in a row of the features that `RankFeatureRow` reads.
const LOG_SIZE_INDEX: usize = 0;
const INDEPENDENT_POINTS_INDEX: usize = 3;
const ROOT_NUMBER_INDEX: usize = RankFeatureRow::WIDTH_WITHOUT_FACTORING;
const LOG_CONDUCTOR_INDEX: usize = RankFeatureRow::WIDTH_WITHOUT_FACTORING + 1;
const RANK_PLUS_ONE_INDEX: usize = RankFeatureRow::WIDTH - 2;
const RANK_BOUND_INDEX: usize = RankFeatureRow::WIDTH - 1;

/// The features from which the built-in model predicts a rank, as a [`RankFeatureRow`] for each
/// curve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RankFeatures;

impl Quantity for RankFeatures {
    fn width(&self) -> usize {
        RankFeatureRow::WIDTH
    }

    fn reach(&self) -> Option<u32> {
        SERIES.reach()
    }

    fn needs_factoring(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        SERIES.working_bytes()
    }

    /// Plans a quick effort at factoring. The features use only that attempt, even if another
    /// quantity in the pass tries harder.
    fn plan(&self, plan: &mut PassPlan) {
        for bound in BOUNDS {
            Sum::new(&S0, bound).plan(plan);
            Sum::new(&S5, bound).plan(plan);
        }
        SERIES.plan_where_possible(plan);
        RANK_BOUND.plan_with(Effort::Quick, plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        results
            .fill_rows(self.width(), |curve, row| write_features(curve, row, results))
            .map(Column::Floats)
    }
}

/// The values of [`RankFeatures`] for one curve.
#[derive(Debug, Clone, Copy)]
pub struct RankFeatureRow<'a>(pub &'a [f64]);

impl RankFeatureRow<'_> {
    /// The number of features in a row.
    pub const WIDTH: usize = 36;

    /// The number of features at the start of a row that need no factoring. If the discriminant was
    /// not factored, the other features are 0, except for the last.
    pub const WIDTH_WITHOUT_FACTORING: usize = 22;

    /// Returns the number of independent points found, which is a proven lower bound on the rank.
    pub fn independent_points(self) -> usize {
        self.0[INDEPENDENT_POINTS_INDEX] as usize
    }

    /// Returns whether the curve's size has reached the cap, so that the features no longer show it.
    pub fn is_large(self) -> bool {
        self.0[LOG_SIZE_INDEX] >= MAX_LOG
    }

    /// Returns the root number, if the discriminant was factored.
    pub fn root_number(self) -> Option<i8> {
        Some(self.0[ROOT_NUMBER_INDEX] as i8).filter(|&sign| sign != 0)
    }

    /// Returns whether the row has the values of the L-series, which need a known conductor below
    /// 10^38.
    pub fn has_series(self) -> bool {
        self.0[LOG_CONDUCTOR_INDEX] > 0.0
    }

    /// Returns whether the conductor is known and is below the cap, so that a descent is quick.
    pub(super) fn has_moderate_conductor(self) -> bool {
        self.has_series() && self.0[LOG_CONDUCTOR_INDEX] < MAX_LOG
    }

    /// Returns the analytic rank, if the primes up to 10^5 determine it.
    pub fn analytic_rank(self) -> Option<usize> {
        (self.0[RANK_PLUS_ONE_INDEX] as usize).checked_sub(1)
    }

    /// Returns an upper bound on the analytic rank, assuming GRH.
    pub fn rank_bound(self) -> usize {
        self.0[RANK_BOUND_INDEX] as usize
    }
}

/// Writes the features of the curve with this index into a row of zeros.
fn write_features(index: usize, row: &mut [f64], results: &PassResults) -> Result<()> {
    let partial = &results.reductions(index)[0];
    let curve = &partial.curve;
    let locus = curve.real_locus();
    let sums = BOUNDS.map(|bound| {
        [Sum::new(&S0, bound).of(index, results), Sum::new(&S5, bound).of(index, results)]
    });
    let series = SERIES.of(index, results).filter(|_| partial.reduction.is_ok());
    let rank = series.and_then(|(equation, values)| equation.settled_rank(curve, SERIES.0, values));
    let search = if rank.is_some() { SHORT_SEARCH } else { SEARCH };
    let points = curve.clone().search(search, results.engine.arch, results.progress)?;
    let basis = points.basis();
    let height = |i: usize| {
        basis.get(i).map_or(MAX_POINT_HEIGHT, |point| {
            point.log_height(locus.log_scale).min(MAX_POINT_HEIGHT)
        })
    };
    let sizes =
        [6.0 * locus.log_scale, ln(&curve.model_discriminant())].map(|size| size.min(MAX_LOG));
    let counts = [
        locus.log_period.max(-MAX_LOG / 12.0),
        basis.len() as f64,
        (points.count() as f64).ln_1p(),
    ];
    let mut numbers = [&sizes[..], &counts, &[0, 1, 2].map(height), sums.as_flattened()].concat();
    if let Ok(reduction) = &partial.reduction {
        numbers.push(reduction.root_number.into());
        if let Some((_, values)) = series {
            let log_tamagawa = ln(&reduction.tamagawa_product);
            let log_torsion = f64::from(curve.torsion_order()).ln();
            // By BSD, the leading coefficient divided by Ω·∏c_p/|T|² is the regulator times the
            // order of Sha.
            let first = usize::from(reduction.root_number < 0);
            let quotient = |r: usize| {
                (values[r] * (2.0 * log_torsion - log_tamagawa - locus.log_period).exp()).asinh()
            };
            numbers.extend([reduction.log_conductor().min(MAX_LOG), log_tamagawa, log_torsion]);
            numbers.extend(values.map(f64::asinh));
            numbers.extend([
                quotient(first),
                quotient(first + 2),
                rank.map_or(0.0, |rank| f64::from(rank + 1)),
            ]);
        }
    }
    row[..numbers.len()].copy_from_slice(&numbers);
    row[RANK_BOUND_INDEX] = RANK_BOUND.of(index, partial, results) as f64;
    Ok(())
}
