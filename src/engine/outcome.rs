//! What a statement gives: rows, or a report of what it has done.

use datafusion::execution::SendableRecordBatchStream;

/// What a statement gave.
pub(crate) enum Outcome {
    /// The work happens as they are read.
    Rows(SendableRecordBatchStream),
    /// What was done, in a few words.
    Done(String),
}

pub(crate) fn rows_in_words(rows: u64) -> String {
    format!("{} row{}", indicatif::HumanCount(rows), if rows == 1 { "" } else { "s" })
}
