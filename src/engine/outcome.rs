//! Defines the result of a statement, which is either rows or a report of what it has done.

use datafusion::execution::SendableRecordBatchStream;
use mordell_catalog::ObjectKind;

/// The result of a statement.
pub(crate) enum Outcome {
    /// The rows of a query. The work happens as they are read.
    Rows(SendableRecordBatchStream),
    /// The statement has run to its end. The summary is for people, and no program reads it.
    Done { command: Command, summary: String },
}

/// The action that a statement without rows has performed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Command {
    Insert { rows: u64 },
    Copy { rows: u64 },
    Create(ObjectKind),
    Drop(ObjectKind),
    Refresh,
    Vacuum,
    Set,
    Reset,
    Prepare,
    Deallocate,
}

impl Command {
    /// Returns the outcome of a statement that has run this command.
    pub fn done(self, summary: impl Into<String>) -> Outcome {
        Outcome::Done { command: self, summary: summary.into() }
    }
}

/// Returns a count such as "1,000 rows".
pub(crate) fn rows_in_words(rows: u64) -> String {
    format!("{} row{}", indicatif::HumanCount(rows), if rows == 1 { "" } else { "s" })
}
