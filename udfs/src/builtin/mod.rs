//! The built-in model, which gives the probability of each rank from a curve's features.
//!
//! `sql/builtin/run` trains its two networks.

use std::sync::LazyLock;

use datafusion::common::{Result, internal_datafusion_err};
use mordell_arith::quantities::DescentFeatureRow;
use mordell_learn::Model;

use crate::{Monitor, external};

/// The model's name in `predict`. No stored model can have this name.
pub const NAME: &str = "builtin";

/// The weights of the two networks. The first is for curves on which a descent was run. The second
/// reads only the features that need no factoring.
const FILES: [&[u8]; 2] =
    [include_bytes!("descent.safetensors"), include_bytes!("unfactored.safetensors")];

static NETWORKS: LazyLock<[mordell_learn::Result<Model>; 2]> =
    LazyLock::new(|| FILES.map(Model::from_bytes));

/// Returns the checksums of the networks, so that a materialized view of their predictions goes
/// stale when they change.
pub fn version() -> String {
    format!("{:08x?}", FILES.map(mordell_catalog::checksum))
}

/// The highest rank that the networks know.
const HIGHEST_RANK: usize = 17;

/// What is known about one curve.
#[derive(Clone, Copy)]
pub(crate) struct KnownFacts<'a> {
    pub features: DescentFeatureRow<'a>,
    /// The rank that the points which the user has given prove.
    pub points_rank: usize,
}

/// Returns the probability of each rank from 0 up, for each curve.
pub(crate) fn probabilities(rows: &[KnownFacts], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
    monitor.add_extrapolations(
        rows.iter().filter(|&&row| is_outside_training_range(row)).count() as u64
    );
    let mut answers = vec![Vec::new(); rows.len()];
    for (network, has_descent) in NETWORKS.iter().zip([true, false]) {
        let network =
            network.as_ref().map_err(|cause| internal_datafusion_err!("{NAME}: {cause}"))?;
        let needs_this_network = |&i: &usize| {
            only_rank(rows[i]).is_none()
                && rows[i].features.descent_bounds().is_some() == has_descent
        };
        let indices: Vec<usize> = (0..rows.len()).filter(needs_this_network).collect();
        let features: Vec<f32> = indices
            .iter()
            .flat_map(|&i| &rows[i].features.0[..network.width()])
            .map(|&x| x as f32)
            .collect();
        let found = network
            .probabilities_among(&features, false, |row, rank| {
                is_possible(rows[indices[row]], rank)
            })
            .map_err(external)?;
        for (&i, found) in indices.iter().zip(found.chunks(network.outputs())) {
            answers[i] = found.iter().map(|&p| f64::from(p)).collect();
        }
    }
    let classes = NETWORKS.iter().flatten().map(Model::outputs).max().unwrap_or(0);
    for (answer, &row) in answers.iter_mut().zip(rows) {
        if let Some(rank) = only_rank(row) {
            *answer = (0..=rank).map(|other| f64::from(other == rank)).collect();
        }
        answer.resize(answer.len().max(classes), 0.0);
    }
    Ok(answers)
}

/// Returns the answer if it needs no network: the L-series gives it, a descent leaves only one rank
/// of the right parity, or the points leave the networks no choice.
fn only_rank(row: KnownFacts) -> Option<usize> {
    let by_descent = || descent_bounds(row).filter(|[lower, upper]| upper - lower <= 1);
    analytic_rank(row).or(by_descent().map(|[_, upper]| upper)).or(rank_beyond_networks(row))
}

/// Returns the analytic rank if it is known. Points are a proof, so they would overrule it.
fn analytic_rank(row: KnownFacts) -> Option<usize> {
    row.features.rank_features().analytic_rank().filter(|&rank| rank >= row.points_rank)
}

fn descent_bounds(row: KnownFacts) -> Option<[usize; 2]> {
    row.features.descent_bounds().map(|bounds| bounds.map(|it| it.max(row.points_rank)))
}

fn lower_bound(row: KnownFacts) -> usize {
    let by_descent = descent_bounds(row).map_or(row.points_rank, |[lower, _]| lower);
    row.features.rank_features().independent_points().max(by_descent)
}

/// Returns the least possible rank, if the networks know no higher one of its parity.
fn rank_beyond_networks(row: KnownFacts) -> Option<usize> {
    let least = (lower_bound(row)..=lower_bound(row) + 1).find(|&rank| is_possible(row, rank));
    least.filter(|rank| rank + 2 > HIGHEST_RANK)
}

/// Returns whether a rank agrees with the row's lower bound, upper bounds and root number.
fn is_possible(row: KnownFacts, rank: usize) -> bool {
    // The lower bound from the points is proven, so it wins if the conjectural upper bound should
    // ever contradict it.
    let least = lower_bound(row);
    let features = row.features.rank_features();
    let most =
        features.rank_bound().min(descent_bounds(row).map_or(usize::MAX, |[_, upper]| upper));
    (least..=if most >= least { most } else { least + 1 }).contains(&rank)
        && features.root_number().is_none_or(|sign| (sign > 0) == rank.is_multiple_of(2))
}

/// Describes how the prediction for a row is made, for the column `basis`.
pub(crate) fn basis(row: KnownFacts) -> String {
    let features = row.features.rank_features();
    let method = match descent_bounds(row).map(|[lower, upper]| upper - lower) {
        _ if analytic_rank(row).is_some() => "L-series, computed numerically",
        Some(0) => "2-descent, whose bounds meet",
        Some(1) => "2-descent, with parity",
        _ if rank_beyond_networks(row) == Some(lower_bound(row)) => "at least this, by points",
        _ if rank_beyond_networks(row).is_some() => "at least this, by points and parity",
        Some(_) => "network on sums, points, L-series and 2-descent, with parity",
        None if features.root_number().is_some() => "network on sums and points, with parity",
        None => "network on sums and points, discriminant not factored",
    };
    format!(
        "{method}{}",
        if is_outside_training_range(row) { "; outside the training range" } else { "" }
    )
}

fn is_outside_training_range(row: KnownFacts) -> bool {
    let features = row.features.rank_features();
    only_rank(row).is_none() && descent_bounds(row).is_none() && features.is_large()
}

/// Returns the warning that `count` predictions were for curves outside the training range.
pub(crate) fn range_warning(count: u64) -> String {
    let subject =
        if count == 1 { "prediction is for a curve" } else { "predictions are for curves" };
    format!(
        "{count} {subject} outside the built-in model's training range, where neither its rank \
         nor its confidence can be trusted; the column basis of predict('{NAME}', …) marks such \
         rows"
    )
}
