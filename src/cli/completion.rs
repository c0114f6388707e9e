//! Completes the names of tables, columns, functions, options, models, jobs and keywords in the
//! shell.

use std::collections::BTreeSet;

use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use super::console::Console;
use super::help::STATEMENTS;
use crate::engine::dialect::Dialect;

const KEYWORDS: &str = "ALTER BETWEEN COLUMN COPY CREATE DELETE DESCRIBE DISTINCT DROP EXECUTE \
    EXPLAIN FROM GROUP HAVING INSERT INTO JOB JOIN LIMIT MATERIALIZED MODEL OPTIMIZE ORDER PAUSE \
    PREPARE REFRESH RENAME REPLACE RESTORE RESUME RETAIN SCHEDULE SELECT SHOW TABLE TABLES TEMP \
    TIMESTAMP TRUNCATE UNION UPDATE USING VACUUM VALUES VERSION VIEW WHERE";

/// The words that are followed by the name of a table.
const BEFORE_TABLES: [&str; 10] = [
    "from", "join", "into", "table", "view", "describe", "update", "truncate", "restore",
    "optimize",
];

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
        let options = options_after(&(self.typed.clone() + before));
        let candidates: Vec<Vec<String>> = if previous == "\\h" {
            let statements = STATEMENTS.iter().filter_map(|(name, ..)| name.split(' ').next());
            vec![own_functions.concat().into_iter().chain(statements).map(Into::into).collect()]
        } else if previous == "\\d" {
            vec![names.tables, names.models, names.jobs, vec!["system.".into()]]
        } else if previous == "job" {
            vec![names.jobs]
        } else if options.iter().any(|option| option.starts_with(&prefix)) {
            vec![options]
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

/// Returns the options that could follow `sql`, each with its `=>`. There are some if `sql` ends
/// with a comma between the arguments of a table function.
fn options_after(sql: &str) -> Vec<String> {
    let mut tokens = Tokenizer::new(&Dialect, sql).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    // This holds the token before each bracket that is still open.
    let mut open = Vec::new();
    for pair in tokens.windows(2) {
        match pair[1] {
            Token::LParen | Token::LBracket => open.push(pair[0].to_string()),
            Token::RParen | Token::RBracket => drop(open.pop()),
            _ => {}
        }
    }
    let called = open.pop().filter(|_| tokens.last() == Some(&Token::Comma)).unwrap_or_default();
    let [_, table_functions] = mordell_udfs::manual();
    let entry = table_functions.into_iter().find(|entry| called.eq_ignore_ascii_case(entry.name()));
    entry.iter().flat_map(|entry| entry.options()).map(|(name, _)| format!("{name} => ")).collect()
}

impl Hinter for Completion<'_> {
    type Hint = String;
}

impl Highlighter for Completion<'_> {}
impl Validator for Completion<'_> {}
impl Helper for Completion<'_> {}
