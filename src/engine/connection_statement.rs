//! Parses the statements that concern only the connection of a Postgres client.
//!
//! Drivers send most of them by themselves. The engine parses them, and the server runs them.

use datafusion::common::{DataFusionError, Result, not_impl_datafusion_err};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::engine::words::{is_at_end, take, take_any};

/// The version of Postgres that the server claims to be. Clients use it to choose their catalog
/// queries.
pub(crate) const SERVER_VERSION: &str = "16.0";

/// The settings of Postgres that `SHOW` knows, with their fixed values.
pub(crate) const FIXED_SETTINGS: [(&str, &str); 10] = [
    ("client_encoding", "UTF8"),
    ("datestyle", "ISO, MDY"),
    ("max_identifier_length", "63"),
    ("search_path", "public"),
    ("server_encoding", "UTF8"),
    ("server_version", SERVER_VERSION),
    ("server_version_num", "160000"),
    ("standard_conforming_strings", "on"),
    ("transaction isolation level", "read committed"),
    ("transaction_isolation", "read committed"),
];

/// The settings of Postgres that drivers set, and that change nothing here.
const WITHOUT_EFFECT: [&str; 5] =
    ["application_name", "client_min_messages", "datestyle", "extra_float_digits", "search_path"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum ConnectionStatement {
    Begin(TransactionModes),
    /// `COMMIT`. With `chains` (`AND CHAIN`), a new transaction begins at once.
    Commit {
        chains: bool,
    },
    Rollback {
        chains: bool,
    },
    Savepoint,
    ReleaseSavepoint,
    RollbackToSavepoint,
    Discard(Discarded),
    Set(ConnectionSetting),
    Reset(ConnectionSetting),
    Show {
        name: &'static str,
        value: &'static str,
    },
}

/// The part of a connection's state that `DISCARD` removes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Discarded {
    /// The settings, the prepared statements and the temporary tables.
    All,
    TemporaryTables,
    /// Plans or sequences, of which mordell keeps none.
    Nothing,
}

/// A setting of the connection, with the value that it is to have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum ConnectionSetting {
    /// The modes of the transaction that is open.
    Transaction(TransactionModes),
    /// The modes of all later statements and transactions.
    DefaultTransaction(TransactionModes),
    /// The name of an encoding, in lower case.
    ClientEncoding(String),
    WithoutEffect,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct TransactionModes {
    /// Whether the statement says `READ ONLY` or `READ WRITE`. It is `None` if it says neither.
    pub is_read_only: Option<bool>,
    /// Whether the statement asks for `REPEATABLE READ` or `SERIALIZABLE`, under which the
    /// transaction must not see later commits.
    pub asks_for_snapshot: bool,
}

impl ConnectionStatement {
    /// Returns the error for running this statement anywhere but through the server.
    pub fn needs_a_connection(&self) -> DataFusionError {
        use ConnectionStatement::*;
        match self {
            Begin(_)
            | Commit { .. }
            | Rollback { .. }
            | Savepoint
            | ReleaseSavepoint
            | RollbackToSavepoint => {
                not_impl_datafusion_err!("transactions; each statement commits by itself")
            }
            Discard(_) | Set(_) | Reset(_) | Show { .. } => {
                not_impl_datafusion_err!(
                    "the settings of a Postgres connection, except in a client of `mordell serve`"
                )
            }
        }
    }
}

/// Returns whether the value of a boolean setting means true.
pub(crate) fn is_on(value: &str) -> bool {
    ["on", "true", "yes", "1"].contains(&value)
}

/// Parses a connection statement. If another kind of statement comes next, it returns `None` and
/// consumes nothing.
pub(super) fn read(parser: &mut Parser) -> Result<Option<ConnectionStatement>> {
    use ConnectionStatement::*;
    let statement = if take_command(parser, &["begin", "start"]) {
        Begin(transaction_modes(parser))
    } else if take_command(parser, &["commit", "end"]) {
        Commit { chains: chains(parser) }
    } else if take_command(parser, &["rollback", "abort"]) {
        match take_any(parser, &["to savepoint", "to"]) {
            true => parser.parse_identifier().map(|_| RollbackToSavepoint)?,
            false => Rollback { chains: chains(parser) },
        }
    } else if take(parser, "savepoint") {
        parser.parse_identifier().map(|_| Savepoint)?
    } else if take_any(parser, &["release savepoint", "release"]) {
        parser.parse_identifier().map(|_| ReleaseSavepoint)?
    } else if take(parser, "discard all") {
        Discard(Discarded::All)
    } else if take_any(parser, &["discard temp", "discard temporary"]) {
        Discard(Discarded::TemporaryTables)
    } else if take_any(parser, &["discard plans", "discard sequences"]) {
        Discard(Discarded::Nothing)
    } else if let Some(setting) = setting(parser, &["set session", "set local", "set"]) {
        Set(setting)
    } else if let Some(setting) = setting(parser, &["reset"]) {
        Reset(setting)
    } else {
        let shown =
            FIXED_SETTINGS.into_iter().find(|(name, _)| take(parser, &format!("show {name}")));
        return Ok(shown.map(|(name, value)| Show { name, value }));
    };
    Ok(Some(statement))
}

/// Consumes one of these commands, and the optional `WORK` or `TRANSACTION` after it.
fn take_command(parser: &mut Parser, commands: &[&str]) -> bool {
    let found = take_any(parser, commands);
    if found {
        take_any(parser, &["work", "transaction"]);
    }
    found
}

/// Consumes an optional `AND CHAIN` or `AND NO CHAIN`, and returns whether it was the former.
fn chains(parser: &mut Parser) -> bool {
    !take(parser, "and no chain") && take(parser, "and chain")
}

fn transaction_modes(parser: &mut Parser) -> TransactionModes {
    const SNAPSHOTS: [&str; 2] =
        ["isolation level repeatable read", "isolation level serializable"];
    const WITHOUT_EFFECT: [&str; 5] = [
        "isolation level read committed",
        "isolation level read uncommitted",
        "not deferrable",
        "deferrable",
        ",",
    ];
    let mut modes = TransactionModes::default();
    loop {
        if take(parser, "read only") {
            modes.is_read_only = Some(true);
        } else if take(parser, "read write") {
            modes.is_read_only = Some(false);
        } else if take_any(parser, &SNAPSHOTS) {
            modes.asks_for_snapshot = true;
        } else if !take_any(parser, &WITHOUT_EFFECT) {
            return modes;
        }
    }
}

/// Parses one of the `commands`, followed by the name of a connection setting and any value.
fn setting(parser: &mut Parser, commands: &[&str]) -> Option<ConnectionSetting> {
    use ConnectionSetting::*;
    let take_name = |parser: &mut Parser, name: &str| {
        commands.iter().any(|command| take(parser, &format!("{command} {name}")))
    };
    let read_only = |parser: &mut Parser| TransactionModes {
        is_read_only: Some(is_on(&value(parser))),
        asks_for_snapshot: false,
    };
    Some(if take_name(parser, "characteristics as transaction") {
        DefaultTransaction(transaction_modes(parser))
    } else if take_name(parser, "default_transaction_read_only") {
        DefaultTransaction(read_only(parser))
    } else if take_name(parser, "transaction") {
        Transaction(transaction_modes(parser))
    } else if take_name(parser, "transaction_read_only") {
        Transaction(read_only(parser))
    } else if take_name(parser, "client_encoding") || take_name(parser, "names") {
        ClientEncoding(value(parser))
    } else if WITHOUT_EFFECT.iter().any(|name| take_name(parser, name)) {
        value(parser);
        WithoutEffect
    } else {
        return None;
    })
}

/// Parses the rest of a `SET` as a value in lower case. `RESET` has no value, so it gives
/// "default".
fn value(parser: &mut Parser) -> String {
    take_any(parser, &["to", "="]);
    let mut value = String::new();
    while !is_at_end(parser) {
        value += &match parser.next_token().token {
            Token::SingleQuotedString(text) => text,
            Token::Word(word) => word.value,
            other => other.to_string(),
        };
    }
    if value.is_empty() { "default".into() } else { value.to_lowercase() }
}
