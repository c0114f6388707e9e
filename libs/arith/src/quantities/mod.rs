//! Defines the quantities of a pass other than the [sums over primes](crate::sums), one per file.

mod coefficient_list;
mod descent_features;
mod leading_term;
mod projections;
mod rank_bound;
mod rank_features;
mod smooth_series;
pub(crate) mod split_key;
mod trace_list;

pub use coefficient_list::CoefficientList;
pub use descent_features::{DescentFeatureRow, DescentFeatures};
pub use leading_term::{AnalyticRank, LeadingCoefficient};
pub use projections::{KNOTS, Projections, interpolate};
#[cfg(test)]
pub(crate) use rank_bound::zero_sum;
pub use rank_bound::{Delta, RankBound};
pub use rank_features::{RankFeatureRow, RankFeatures};
pub use smooth_series::SmoothSeries;
pub use split_key::SplitKey;
pub use trace_list::TraceList;
