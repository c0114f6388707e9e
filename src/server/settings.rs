//! The statements that drivers send by themselves: transactions, `SET` and `SHOW`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::memory::MemoryStream;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::engine::dialect;

/// Clients choose their catalog queries by it.
pub(super) const SERVER_VERSION: &str = "16.0";

const SHOWN: [(&str, &str); 10] = [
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

/// Postgres's settings that drivers set, and that change nothing here.
const IGNORED: [&str; 5] =
    ["application_name", "client_min_messages", "datestyle", "extra_float_digits", "search_path"];

/// What can follow `SET` that [`super::transaction`] sees to.
const OF_CONNECTION: [&str; 6] = [
    "characteristics",
    "client_encoding",
    "default_transaction_read_only",
    "names",
    "transaction",
    "transaction_read_only",
];

/// The first few words, in lower case.
pub(super) fn words(sql: &str) -> Vec<String> {
    let tokens = Tokenizer::new(&dialect::Dialect, sql).tokenize().unwrap_or_default();
    let tokens = tokens
        .into_iter()
        .filter(|token| !matches!(token, Token::Whitespace(_) | Token::SemiColon));
    tokens.take(16).map(|token| token.to_string().to_lowercase()).collect()
}

pub(super) fn is_for_the_server(sql: &str) -> bool {
    match words(sql).iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [
            "begin" | "start" | "commit" | "end" | "rollback" | "abort" | "savepoint" | "release"
            | "discard",
            ..,
        ] => true,
        ["set", "session" | "local", name, ..] | ["set" | "reset", name, ..] => {
            IGNORED.contains(&name) || OF_CONNECTION.contains(&name)
        }
        // psycopg frees the statements that it prepared through the protocol.
        ["deallocate", name] => name == "all" || name.starts_with("_pg"),
        _ => false,
    }
}

/// The answer to `SHOW`, if it asks for one of Postgres's settings.
pub(super) fn show(sql: &str) -> Result<Option<SendableRecordBatchStream>> {
    let asked = words(sql).join(" ");
    let Some((name, value)) =
        SHOWN.iter().find(|(name, _)| asked.strip_prefix("show ") == Some(name))
    else {
        return Ok(None);
    };
    let row = RecordBatch::try_from_iter([(
        name,
        Arc::new(StringArray::from(vec![*value])) as ArrayRef,
    )])?;
    Ok(Some(Box::pin(MemoryStream::try_new(vec![row.clone()], row.schema(), None)?)))
}

/// The tag of a statement that gives no rows. `message` is what the shell would say of it.
pub(super) fn tag(sql: &str, message: &str) -> String {
    let mut words = words(sql);
    words.retain(|word| word != "or" && word != "replace");
    let count = message.split(' ').nth(1).unwrap_or("0").replace(',', "");
    let length = match words.first().map_or("", String::as_str) {
        "insert" => return format!("INSERT 0 {count}"),
        "copy" => return format!("COPY {count}"),
        "create" | "drop" | "refresh"
            if words.get(1).is_some_and(|word| word == "materialized") =>
        {
            3
        }
        "create" | "drop" => 2,
        _ => 1,
    };
    words.truncate(length);
    words.join(" ").to_uppercase()
}
