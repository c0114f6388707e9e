//! Finding a root number among the features, so that no prediction has the wrong parity.

use crate::{Examples, MAX_LABEL};

/// A few labels may be wrong, or only lower bounds. So many of all rows must agree.
const AGREEMENT: f64 = 0.99;

/// So many of the rows with each label must agree, or that label could never be predicted.
const AGREEMENT_IN_CLASS: f64 = 0.9;

/// The first feature that takes just the values 1 and −1, and is all but always (−1)^label.
pub(crate) fn root_number(examples: &Examples, rows: &[u32]) -> Option<usize> {
    (0..examples.width()).find(|&feature| {
        // For each label, its rows and those of them that agree.
        let mut counts = [(0.0, 0.0); MAX_LABEL as usize + 1];
        let mut has_sign = [false; 2];
        for &row in rows {
            let (value, label) = (examples.row(row)[feature], usize::from(examples.label(row)));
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

/// Whether a label can go with a root number. Any other value, such as 0 for unknown, allows all.
pub(crate) fn fits(root_number: f32, label: usize) -> bool {
    root_number != if label.is_multiple_of(2) { -1.0 } else { 1.0 }
}
