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
    Update { rows: u64 },
    Delete { rows: u64 },
    Truncate,
    Restore,
    Optimize,
    Copy { rows: u64 },
    Create(ObjectKind),
    CreateIndex,
    Alter(ObjectKind),
    Drop(ObjectKind),
    Refresh,
    Vacuum,
    Set,
    Reset,
    Prepare,
    Deallocate,
}

impl Command {
    /// Returns whether the command can leave files that no table has any more.
    pub fn leaves_old_files(self) -> bool {
        use Command::*;
        matches!(self, Update { .. } | Delete { .. } | Truncate | Optimize)
            || matches!(self, Create(kind) | Alter(kind) | Drop(kind) if kind == ObjectKind::Table)
    }

    /// Returns the number of rows that the command has changed or written, if it counts them.
    pub fn rows(self) -> Option<u64> {
        use Command::*;
        match self {
            Insert { rows } | Update { rows } | Delete { rows } | Copy { rows } => Some(rows),
            _ => None,
        }
    }

    /// Returns the outcome of a statement that has run this command.
    pub fn done(self, summary: impl Into<String>) -> Outcome {
        Outcome::Done { command: self, summary: summary.into() }
    }
}

/// Returns a count such as "1,000 rows".
pub(crate) fn rows_in_words(rows: u64) -> String {
    format!("{} row{}", indicatif::HumanCount(rows), if rows == 1 { "" } else { "s" })
}
