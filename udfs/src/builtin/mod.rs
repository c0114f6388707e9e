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

/// Returns the probability of each rank from 0 up, for each row of features.
pub(crate) fn probabilities(features: &[f64], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
    let rows: Vec<DescentFeatureRow> =
        features.chunks(DescentFeatureRow::WIDTH).map(DescentFeatureRow).collect();
    monitor.add_extrapolations(
        rows.iter().filter(|&&row| is_outside_training_range(row)).count() as u64
    );
    let mut answers = vec![Vec::new(); rows.len()];
    for (network, has_descent) in NETWORKS.iter().zip([true, false]) {
        let network =
            network.as_ref().map_err(|cause| internal_datafusion_err!("{NAME}: {cause}"))?;
        let needs_this_network = |&i: &usize| {
            only_rank(rows[i]).is_none() && rows[i].descent_bounds().is_some() == has_descent
        };
        let indices: Vec<usize> = (0..rows.len()).filter(needs_this_network).collect();
        let features: Vec<f32> = indices
            .iter()
            .flat_map(|&i| &rows[i].0[..network.width()])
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
    for (answer, &row) in answers.iter_mut().zip(&rows) {
        // The points can prove a rank above all those that the networks know.
        let least = least_rank(row).filter(|&rank| rank >= answer.len());
        if let Some(rank) = only_rank(row).or(least) {
            *answer = (0..=rank).map(|other| f64::from(other == rank)).collect();
        }
        answer.resize(answer.len().max(classes), 0.0);
    }
    Ok(answers)
}

/// Returns the rank if it needs no network: the L-series gives it, or a descent leaves only one rank
/// of the right parity.
fn only_rank(row: DescentFeatureRow) -> Option<usize> {
    let [lower, upper] = row.descent_bounds().unwrap_or([0, usize::MAX]);
    row.rank_features().analytic_rank().or((upper - lower <= 1).then_some(upper))
}

fn lower_bound(row: DescentFeatureRow) -> usize {
    let by_descent = row.descent_bounds().map_or(0, |[lower, _]| lower);
    row.rank_features().independent_points().max(by_descent)
}

fn least_rank(row: DescentFeatureRow) -> Option<usize> {
    (lower_bound(row)..=lower_bound(row) + 1).find(|&rank| is_possible(row, rank))
}

/// Returns whether a rank agrees with the row's lower bound, upper bounds and root number.
fn is_possible(row: DescentFeatureRow, rank: usize) -> bool {
    // The lower bound from the points is proven, so it wins if the conjectural upper bound should
    // ever contradict it.
    let least = lower_bound(row);
    let features = row.rank_features();
    let most =
        features.rank_bound().min(row.descent_bounds().map_or(usize::MAX, |[_, upper]| upper));
    (least..=if most >= least { most } else { least + 1 }).contains(&rank)
        && features.root_number().is_none_or(|sign| (sign > 0) == rank.is_multiple_of(2))
}

/// Describes how the prediction for a row is made, for the column `basis`.
pub(crate) fn basis(row: DescentFeatureRow) -> String {
    let features = row.rank_features();
    let method = match row.descent_bounds().map(|[lower, upper]| upper - lower) {
        _ if features.analytic_rank().is_some() => "L-series, computed numerically",
        Some(0) => "2-descent, whose bounds meet",
        Some(1) => "2-descent, with parity",
        Some(_) => "network on sums, points, L-series and 2-descent, with parity",
        None if features.root_number().is_some() => "network on sums and points, with parity",
        None => "network on sums and points, discriminant not factored",
    };
    format!(
        "{method}{}",
        if is_outside_training_range(row) { "; outside the training range" } else { "" }
    )
}

fn is_outside_training_range(row: DescentFeatureRow) -> bool {
    let features = row.rank_features();
    features.analytic_rank().is_none() && row.descent_bounds().is_none() && features.is_large()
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
