//! What a driver takes for a transaction, and the other statements that concern only its connection.

use datafusion::common::{Result, exec_err, not_impl_err};
use mordell_udfs::Monitor;

use super::settings::words;

/// The values of `client_encoding` that mean UTF-8.
const UTF8: [&str; 4] = ["default", "unicode", "utf-8", "utf8"];

/// Each statement still commits by itself, so a rollback that would have something to undo is an error.
#[derive(Default)]
pub(super) struct Transaction {
    /// Whether anything was written since it began, or `None` outside one.
    has_written: Option<bool>,
    /// What this transaction has said of READ ONLY, if anything.
    is_read_only: Option<bool>,
    is_read_only_by_default: bool,
}

impl Transaction {
    /// `options` is what the client has asked for when it connected, such as `-c name=value`.
    pub fn new(options: &str) -> Self {
        let is_on = |value| options.contains(&format!("default_transaction_read_only={value}"));
        Self {
            is_read_only_by_default: ["on", "true", "yes", "1"].into_iter().any(is_on),
            ..Self::default()
        }
    }

    pub fn is_open(&self) -> bool {
        self.has_written.is_some()
    }

    pub fn is_read_only(&self) -> bool {
        self.is_read_only.unwrap_or(self.is_read_only_by_default)
    }

    pub fn note_write(&mut self) {
        self.has_written = self.has_written.map(|_| true);
    }

    pub fn apply(&mut self, sql: &str, monitor: &Monitor) -> Result<()> {
        let (words, has_written) = (words(sql), self.has_written == Some(true));
        let words: Vec<&str> = words.iter().map(|word| word.trim_matches('\'')).collect();
        let says = |word| words.contains(&word);
        let (first, last) =
            (words.first().copied().unwrap_or(""), words.last().copied().unwrap_or(""));
        let access = match words.windows(2).rfind(|pair| matches!(pair, ["read", "only" | "write"]))
        {
            Some(pair) => Some(pair[1] == "only"),
            None if says("default_transaction_read_only") || says("transaction_read_only") => {
                Some(["on", "true", "yes", "1"].contains(&last))
            }
            None => None,
        };
        match first {
            "begin" | "start" => {
                self.has_written = Some(has_written);
                self.is_read_only = access.or(self.is_read_only);
            }
            "commit" | "end" | "rollback" | "abort" if !says("to") => {
                (self.has_written, self.is_read_only) = (None, None);
            }
            "set" if (says("client_encoding") || says("names")) && !UTF8.contains(&last) => {
                return not_impl_err!("any client_encoding but UTF8");
            }
            _ if says("characteristics") || says("default_transaction_read_only") => {
                self.is_read_only_by_default = access.unwrap_or(self.is_read_only_by_default);
            }
            _ if self.is_open() => self.is_read_only = access.or(self.is_read_only),
            _ => {}
        }
        if says("isolation") && (says("serializable") || says("repeatable")) {
            monitor
                .warn("each statement sees the latest commit, whatever the isolation level".into());
        }
        if has_written && ["rollback", "abort"].contains(&first) {
            return exec_err!("nothing was rolled back: each statement commits by itself");
        }
        Ok(())
    }
}
