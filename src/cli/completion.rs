//! Completes the names of tables, columns, functions, models and keywords in the shell.

use std::collections::BTreeSet;

use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use super::console::Console;

const KEYWORDS: &str = "BETWEEN COPY CREATE DESCRIBE DISTINCT DROP EXPLAIN FROM GROUP HAVING \
    INSERT INTO JOB JOIN LIMIT MATERIALIZED MODEL ORDER REFRESH REPLACE SCHEDULE SELECT SHOW \
    TABLE TABLES UNION USING VACUUM VALUES VIEW WHERE";

/// The words that are followed by the name of a table.
const BEFORE_TABLES: [&str; 7] = ["from", "join", "into", "table", "view", "describe", "\\d"];

/// The line editor's helper, which answers the Tab key.
pub(super) struct Completion<'a> {
    pub console: &'a Console,
    /// The earlier lines of the statement.
    pub typed: String,
}

impl Completer for Completion<'_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        end: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let before = line[..end].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
        let prefix = line[before.len()..end].to_lowercase();
        let statement = self.typed.clone() + line;
        let previous = before.split_whitespace().last().unwrap_or_default().to_lowercase();
        self.console.clear_interrupt();
        // If the warehouse cannot be read, offer nothing. Running the statement reports the error.
        let Ok(names) = self.console.names(&statement) else { return Ok((end, Vec::new())) };
        let own_functions = mordell_udfs::manual()
            .map(|entries| entries.iter().map(|entry| entry.name()).collect::<Vec<_>>());
        let calls = |names: Vec<String>| names.into_iter().map(|name| name + "(").collect();
        let table_functions: Vec<String> =
            calls(own_functions[1].iter().map(|&name| name.into()).collect());
        let candidates: Vec<Vec<String>> = if previous == "\\h" {
            vec![own_functions.concat().into_iter().map(Into::into).collect()]
        } else if before.ends_with("system.") {
            vec![crate::engine::system::names()]
        } else if before.ends_with('\'') || previous == "model" {
            vec![names.models, names.tables]
        } else if BEFORE_TABLES.contains(&previous.as_str()) {
            vec![names.tables, table_functions, vec!["system.".into()]]
        } else if before.ends_with('.') {
            vec![names.columns]
        } else {
            vec![
                names.columns,
                names.tables,
                calls(names.functions),
                KEYWORDS.split_whitespace().map(Into::into).collect(),
            ]
        };
        let is_match = |name: &String| {
            name.to_lowercase().starts_with(&prefix) && !name.contains(char::is_control)
        };
        Ok((
            before.len(),
            candidates
                .into_iter()
                .flatten()
                .filter(is_match)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
        ))
    }
}

impl Hinter for Completion<'_> {
    type Hint = String;
}

impl Highlighter for Completion<'_> {}
impl Validator for Completion<'_> {}
impl Helper for Completion<'_> {}
