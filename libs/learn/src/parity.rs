//! Finds a root number among the features, so that no prediction has the wrong parity.

use crate::{Examples, MAX_LABEL};

/// The share of all rows whose label must agree with the feature. It is below 1 because a few
/// labels may be wrong, or only lower bounds.
const AGREEMENT: f64 = 0.99;

/// The share of the rows of each label that must agree with the feature. A label that mostly
/// disagreed could never be predicted.
const AGREEMENT_IN_CLASS: f64 = 0.9;

/// Returns the first feature that takes exactly the values 1 and −1, and almost always equals
/// (−1)^label.
pub(crate) fn root_number(examples: &Examples, rows: &[u32]) -> Option<usize> {
    (0..examples.width()).find(|&feature| {
        // Each label has a count of its rows, and a count of those that agree with the feature.
        let mut counts = [(0.0, 0.0); MAX_LABEL as usize + 1];
        let mut has_sign = [false; 2];
        for &row in rows {
            let value = examples.row(row)[feature];
            let label = usize::from(examples.label(row));
            if value.abs() != 1.0 {
                return false;
            }
            has_sign[usize::from(value < 0.0)] = true;
            counts[label].0 += 1.0;
            counts[label].1 += f64::from(fits(value, label));
        }
        has_sign == [true; 2]
            && counts.iter().all(|(all, agreeing)| *agreeing >= AGREEMENT_IN_CLASS * all)
            && counts.iter().map(|it| it.1).sum::<f64>() >= AGREEMENT * rows.len() as f64
    })
}

/// Returns whether `label` has the parity that `root_number` implies. A value other than ±1, such
/// as 0 for unknown, allows every label.
pub(crate) fn fits(root_number: f32, label: usize) -> bool {
    root_number != if label.is_multiple_of(2) { -1.0 } else { 1.0 }
}
