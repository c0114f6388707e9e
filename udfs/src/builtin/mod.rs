//! The built-in model, which gives the probability of each rank from a curve's rank features.
//!
//! `sql/builtin/run` trains its two networks.

use std::sync::LazyLock;

use datafusion::common::{Result, internal_datafusion_err};
use mordell_arith::quantities::RankFeatureRow;
use mordell_learn::Model;

use crate::{Monitor, external};

/// The model's name in `predict`. No stored model can have this name.
pub const NAME: &str = "builtin";

/// The weights of the two networks. The first reads all the features, and the second reads only
/// those that need no factoring.
const FILES: [&[u8]; 2] =
    [include_bytes!("factored.safetensors"), include_bytes!("unfactored.safetensors")];

static NETWORKS: LazyLock<[mordell_learn::Result<Model>; 2]> =
    LazyLock::new(|| FILES.map(Model::from_bytes));

/// Returns the checksums of the networks, so that a materialized view of their predictions goes
/// stale when they change.
pub fn version() -> String {
    format!("{:08x?}", FILES.map(mordell_catalog::checksum))
}

/// Returns the probability of each rank from 0 up, for each row of rank features.
pub(crate) fn probabilities(rank_features: &[f64], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
    let rows: Vec<RankFeatureRow> =
        rank_features.chunks(RankFeatureRow::WIDTH).map(RankFeatureRow).collect();
    monitor.add_extrapolations(
        rows.iter().filter(|&&row| is_outside_training_range(row)).count() as u64
    );
    let mut answers = vec![Vec::new(); rows.len()];
    for (network, has_series) in NETWORKS.iter().zip([true, false]) {
        let network =
            network.as_ref().map_err(|cause| internal_datafusion_err!("{NAME}: {cause}"))?;
        let needs_this_network =
            |&i: &usize| rows[i].analytic_rank().is_none() && rows[i].has_series() == has_series;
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
        let least = (row.independent_points()..=row.independent_points() + 1)
            .find(|&rank| is_possible(row, rank))
            .filter(|&rank| rank >= answer.len());
        if let Some(rank) = row.analytic_rank().or(least) {
            *answer = (0..=rank).map(|other| f64::from(other == rank)).collect();
        }
        answer.resize(answer.len().max(classes), 0.0);
    }
    Ok(answers)
}

/// Returns whether a rank agrees with the row's lower bound, upper bound and root number.
fn is_possible(row: RankFeatureRow, rank: usize) -> bool {
    // The lower bound from the points is proven, so it wins if the conjectural upper bound should
    // ever contradict it.
    let least = row.independent_points();
    let most = row.rank_bound();
    (least..=if most >= least { most } else { least + 1 }).contains(&rank)
        && row.root_number().is_none_or(|sign| (sign > 0) == rank.is_multiple_of(2))
}

/// Describes how the prediction for a row is made, for the column `basis`.
pub(crate) fn basis(row: RankFeatureRow) -> String {
    let method = match row.root_number() {
        _ if row.analytic_rank().is_some() => "L-series, computed numerically",
        _ if row.has_series() => "network on sums, points and L-series, with parity",
        Some(_) => "network on sums and points, with parity",
        None => "network on sums and points, discriminant not factored",
    };
    format!(
        "{method}{}",
        if is_outside_training_range(row) { "; outside the training range" } else { "" }
    )
}

fn is_outside_training_range(row: RankFeatureRow) -> bool {
    row.analytic_rank().is_none() && row.is_large()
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
