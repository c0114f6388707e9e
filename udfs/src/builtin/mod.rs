//! The built-in model: from a curve's row of evidence to the probability of each rank.
//!
//! `sql/builtin/run` trains its two networks.

use std::sync::LazyLock;

use datafusion::common::{Result, internal_datafusion_err};
use mordell_arith::quantities::RankFeatureRow;
use mordell_learn::Model;

use crate::Monitor;

/// Its name for `predict`. No stored model can have it.
pub const NAME: &str = "builtin";

/// The network on the whole row, and the one on the part that needs no factoring.
const FILES: [&[u8]; 2] =
    [include_bytes!("factored.safetensors"), include_bytes!("unfactored.safetensors")];

static NETWORKS: LazyLock<[mordell_learn::Result<Model>; 2]> =
    LazyLock::new(|| FILES.map(Model::from_bytes));

/// Changes when the networks do, so that a materialized view of their answers goes stale.
pub fn version() -> String {
    format!("{:08x?}", FILES.map(mordell_catalog::checksum))
}

/// For each row of evidence, the probability of each rank from 0 up.
pub(crate) fn probabilities(rank_features: &[f64], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
    let rows: Vec<RankFeatureRow> =
        rank_features.chunks(RankFeatureRow::WIDTH).map(RankFeatureRow).collect();
    monitor.add_extrapolations(rows.iter().filter(|&&row| is_outside(row)).count() as u64);
    let mut answers = vec![Vec::new(); rows.len()];
    for (network, has_series) in NETWORKS.iter().zip([true, false]) {
        let network =
            network.as_ref().map_err(|cause| internal_datafusion_err!("{NAME}: {cause}"))?;
        let is_its =
            |&i: &usize| rows[i].analytic_rank().is_none() && rows[i].has_series() == has_series;
        let its: Vec<usize> = (0..rows.len()).filter(is_its).collect();
        let features: Vec<f32> =
            its.iter().flat_map(|&i| &rows[i].0[..network.width()]).map(|&x| x as f32).collect();
        let found = network
            .probabilities_among(&features, false, |row, rank| is_possible(rows[its[row]], rank));
        for (&i, found) in its.iter().zip(found.chunks(network.classes())) {
            answers[i] = found.iter().map(|&p| f64::from(p)).collect();
        }
    }
    let classes = NETWORKS.iter().flatten().map(Model::classes).max().unwrap_or(0);
    for (answer, &row) in answers.iter_mut().zip(&rows) {
        // The points can prove more than any rank that the networks know.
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

fn is_possible(row: RankFeatureRow, rank: usize) -> bool {
    // The points are proven, so they win if the conjectures should ever contradict them.
    let (least, most) = (row.independent_points(), row.rank_bound());
    (least..=if most >= least { most } else { least + 1 }).contains(&rank)
        && row.root_number().is_none_or(|sign| (sign > 0) == rank.is_multiple_of(2))
}

/// How the answer for a row is reached.
pub(crate) fn basis(row: RankFeatureRow) -> String {
    let method = match row.root_number() {
        _ if row.analytic_rank().is_some() => "L-series, computed numerically",
        _ if row.has_series() => "network on sums, points and L-series, with parity",
        Some(_) => "network on sums and points, with parity",
        None => "network on sums and points, discriminant not factored",
    };
    format!("{method}{}", if is_outside(row) { "; outside the training range" } else { "" })
}

fn is_outside(row: RankFeatureRow) -> bool {
    row.analytic_rank().is_none() && row.is_large()
}

pub(crate) fn range_warning(count: u64) -> String {
    let subject =
        if count == 1 { "prediction is for a curve" } else { "predictions are for curves" };
    format!(
        "{count} {subject} outside the built-in model's training range, where neither its rank nor its \
         confidence can be trusted; the column basis of predict('{NAME}', …) marks such rows"
    )
}
