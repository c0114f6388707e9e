//! All that is cheap to learn about a curve's rank, as one row of numbers.
//!
//! Users store models that were trained on these rows: their layout and meaning must never change.

use super::rank_bound::{Delta, RankBound};
use super::smooth_series::SmoothSeries;
use crate::factor::Effort;
use crate::pass::{Column, PassPlan, PassResults, Quantity};
use crate::period::ln;
use crate::sums::{S0, S5, Sum};
use crate::{Bound, PointSearch, Result};

/// The bounds of the sums.
const BOUNDS: [Bound; 7] = Bound::all([100, 300, 1000, 3000, 10_000, 30_000, 100_000]);

/// The L-series reads the same primes as the longest sum.
const SERIES: SmoothSeries = SmoothSeries(BOUNDS[BOUNDS.len() - 1]);

/// The primes to 10^5 allow just this Δ.
const RANK_BOUND: RankBound = RankBound(Delta::known(1.83));

/// Logarithms of sizes stop here, near the height 4·10^21, past which descent gives too few labels.
const MAX_LOG: f64 = 60.0;

/// About 10^7 values of x, which cost as much as the traces and the series together.
const SEARCH: PointSearch = PointSearch { numerator: 400_000, root: 24 };

/// Enough where the L-series settles the rank.
const SHORT_SEARCH: PointSearch = PointSearch { numerator: 2000, root: 4 };

/// The features from which the built-in model predicts a rank, as a [`RankFeatureRow`] for each curve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RankFeatures;

impl Quantity for RankFeatures {
    fn width(&self) -> usize {
        RankFeatureRow::WIDTH
    }

    fn reach(&self) -> Option<u32> {
        SERIES.reach()
    }

    fn factors(&self) -> bool {
        true
    }

    fn working_bytes(&self) -> usize {
        SERIES.working_bytes()
    }

    /// The features come from a quick effort at factoring, whatever else is asked beside them.
    fn plan(&self, plan: &mut PassPlan) {
        for bound in BOUNDS {
            Sum::new::<S0>(bound).plan(plan);
            Sum::new::<S5>(bound).plan(plan);
        }
        SERIES.plan_where_possible(plan);
        RANK_BOUND.plan_with(Effort::Quick, plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        results.fill_rows(self.width(), |curve, row| write(curve, row, results)).map(Column::Floats)
    }
}

/// The values of [`RankFeatures`] for one curve.
#[derive(Debug, Clone, Copy)]
pub struct RankFeatureRow<'a>(pub &'a [f64]);

impl RankFeatureRow<'_> {
    /// The numbers in a row.
    pub const WIDTH: usize = 36;

    /// The first this many need no factoring. The others are 0 where that failed, but for the last.
    pub const UNFACTORED: usize = 22;

    /// A proven lower bound on the rank.
    pub fn independent_points(self) -> usize {
        self.0[3] as usize
    }

    /// Whether the curve is larger than any that descent has labelled.
    pub fn is_large(self) -> bool {
        self.0[0] >= MAX_LOG
    }

    /// The root number, if the discriminant was factored.
    pub fn root_number(self) -> Option<i8> {
        Some(self.0[Self::UNFACTORED] as i8).filter(|&sign| sign != 0)
    }

    /// Whether it has the L-series, which needs a conductor below 10^38.
    pub fn has_series(self) -> bool {
        self.0[Self::UNFACTORED + 1] > 0.0
    }

    /// The analytic rank, if the primes to 10^5 settle it.
    pub fn analytic_rank(self) -> Option<usize> {
        (self.0[Self::WIDTH - 2] as usize).checked_sub(1)
    }

    /// An upper bound on the analytic rank, assuming GRH.
    pub fn rank_bound(self) -> usize {
        self.0[Self::WIDTH - 1] as usize
    }
}

/// Writes the features of the curve with this index into a row of zeros.
fn write(index: usize, row: &mut [f64], results: &PassResults) -> Result<()> {
    let partial = &results.reductions(index)[0];
    let curve = &partial.curve;
    let locus = curve.real_locus();
    let sums = BOUNDS.map(|bound| {
        [Sum::new::<S0>(bound).of(index, results), Sum::new::<S5>(bound).of(index, results)]
    });
    let series = SERIES.of(index, results).filter(|_| partial.reduction.is_ok());
    let rank = series.and_then(|(equation, values)| equation.settled_rank(curve, SERIES.0, values));
    let search = if rank.is_some() { SHORT_SEARCH } else { SEARCH };
    let points = curve.clone().search(search, results.engine.arch, results.progress)?;
    let basis = points.basis();
    // A point that was not found counts as a little higher than any that could have been.
    let height =
        |i: usize| basis.get(i).map_or(15.0, |point| point.log_height(locus.log_scale).min(15.0));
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
            let (tamagawa, torsion) =
                (ln(&reduction.tamagawa_product), f64::from(curve.torsion_order()).ln());
            // By BSD, the leading value over Ω·c/T² is the regulator times the order of Sha.
            let first = usize::from(reduction.root_number < 0);
            let quotient = |r: usize| {
                (values[r] * (2.0 * torsion - tamagawa - locus.log_period).exp()).asinh()
            };
            numbers.extend([reduction.log_conductor().min(MAX_LOG), tamagawa, torsion]);
            numbers.extend(values.map(f64::asinh));
            numbers.extend([
                quotient(first),
                quotient(first + 2),
                rank.map_or(0.0, |rank| f64::from(rank + 1)),
            ]);
        }
    }
    row[..numbers.len()].copy_from_slice(&numbers);
    row[RankFeatureRow::WIDTH - 1] = RANK_BOUND.of(index, partial, results) as f64;
    Ok(())
}
