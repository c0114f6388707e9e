//! Emulates transactions for drivers, and runs the other statements that affect only a connection.

use datafusion::common::{Result, exec_err, not_impl_err};
use mordell_udfs::Monitor;

use crate::engine::connection_statement::{
    ConnectionSetting, ConnectionStatement, Discarded, TransactionModes, is_on,
};

/// The values of `client_encoding` that mean UTF-8.
const UTF8: [&str; 4] = ["default", "unicode", "utf-8", "utf8"];

/// The transaction state of a connection.
///
/// Each statement commits by itself even inside a transaction, so a rollback that would have
/// something to undo is an error.
#[derive(Default)]
pub(super) struct Transaction {
    /// Whether anything has been written since the transaction began, or `None` if none is open.
    has_written: Option<bool>,
    /// Whether this transaction was declared READ ONLY or READ WRITE, or `None` if neither.
    is_read_only: Option<bool>,
    is_read_only_by_default: bool,
    /// The default that the client chose when it connected, which `DISCARD ALL` restores.
    was_read_only_at_startup: bool,
}

impl Transaction {
    /// Creates the state of a new connection. `options` is the client's startup parameter of that
    /// name, such as `-c name=value`.
    pub fn new(options: &str) -> Self {
        let value =
            options.rsplit_once("default_transaction_read_only=").map_or("", |(_, rest)| rest);
        let is_read_only = value.split_whitespace().next().is_some_and(is_on);
        Self {
            is_read_only_by_default: is_read_only,
            was_read_only_at_startup: is_read_only,
            ..Self::default()
        }
    }

    pub fn is_open(&self) -> bool {
        self.has_written.is_some()
    }

    pub fn is_read_only(&self) -> bool {
        self.is_read_only.unwrap_or(self.is_read_only_by_default)
    }

    /// Records that a statement has committed a write, if a transaction is open.
    pub fn note_write(&mut self) {
        self.has_written = self.has_written.map(|_| true);
    }

    /// Changes the state of the connection as a statement asks.
    pub fn apply(&mut self, statement: &ConnectionStatement, monitor: &Monitor) -> Result<()> {
        use ConnectionStatement::*;
        let has_written = self.has_written == Some(true);
        match statement {
            Begin(modes) => {
                self.has_written = Some(has_written);
                self.is_read_only = read_only_mode(modes, monitor).or(self.is_read_only);
            }
            Commit { chains } | Rollback { chains } => {
                let begins_another = *chains && self.is_open();
                self.has_written = begins_another.then_some(false);
                self.is_read_only = self.is_read_only.filter(|_| begins_another);
            }
            Set(setting) | Reset(setting) => self.set(setting, monitor)?,
            Discard(Discarded::All) => self.is_read_only_by_default = self.was_read_only_at_startup,
            Savepoint | ReleaseSavepoint | RollbackToSavepoint | Discard(_) | Show { .. } => {}
        }
        if has_written && matches!(statement, Rollback { .. } | RollbackToSavepoint) {
            return exec_err!("nothing was rolled back: each statement commits by itself");
        }
        Ok(())
    }

    fn set(&mut self, setting: &ConnectionSetting, monitor: &Monitor) -> Result<()> {
        match setting {
            ConnectionSetting::Transaction(modes) => {
                let asked = read_only_mode(modes, monitor).filter(|_| self.is_open());
                self.is_read_only = asked.or(self.is_read_only);
            }
            ConnectionSetting::DefaultTransaction(modes) => {
                let asked = read_only_mode(modes, monitor);
                self.is_read_only_by_default = asked.unwrap_or(self.is_read_only_by_default);
            }
            ConnectionSetting::ClientEncoding(name) if !UTF8.contains(&name.as_str()) => {
                return not_impl_err!("any client_encoding but UTF8");
            }
            ConnectionSetting::ClientEncoding(_) | ConnectionSetting::WithoutEffect => {}
        }
        Ok(())
    }
}

/// Returns whether the modes ask for READ ONLY, or `None` if they do not say. It also warns if they
/// ask for an isolation level that mordell cannot provide.
fn read_only_mode(modes: &TransactionModes, monitor: &Monitor) -> Option<bool> {
    if modes.asks_for_snapshot {
        monitor.warn("each statement sees the latest commit, whatever the isolation level".into());
    }
    modes.is_read_only
}
