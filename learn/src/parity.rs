//! Finding a root number among the features, so that no prediction has the wrong parity.

use crate::Examples;

/// A few labels may be wrong, or only lower bounds.
const AGREEMENT: f64 = 0.99;

/// The first feature that is always 1 or −1, and all but always (−1)^label.
pub(crate) fn root_number(examples: &Examples, rows: &[u32]) -> Option<usize> {
    // The rows are in random order, and this many tell.
    let rows = &rows[..rows.len().min(1 << 17)];
    (0..examples.width()).find(|&feature| {
        let value = |row: u32| examples.row(row)[feature];
        let agrees = |&&row: &&u32| fits(value(row), examples.label(row).into());
        rows.iter().all(|&row| value(row).abs() == 1.0)
            && rows.iter().filter(agrees).count() as f64 >= AGREEMENT * rows.len() as f64
    })
}

/// Whether a label can go with a root number. Any other value, such as 0 for unknown, allows all.
pub(crate) fn fits(root_number: f32, label: usize) -> bool {
    root_number != if label.is_multiple_of(2) { -1.0 } else { 1.0 }
}
