//! Implements the interactive shell, with line editing, history and multi-line statements.

use mordell_udfs::suggestion;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};

use super::arguments::data_directory;
use super::completion::Completion;
use super::console::{Console, Failure, ScriptOptions, note};
use crate::engine::script::split;

const HELP: &str = "\
End a statement with a semicolon:   SELECT s0('[0,0,1,-1,0]', 100000);
  \\d                                list the tables, views, models and jobs
  \\d name                           list the columns of a table or view
  \\h                                list the functions
  \\h name                           describe one function, with an example
  \\timing [on|off]                  show how long each statement takes
  \\rows N|all                       set how many rows of a result are shown
  Tab                               complete a name
  \\q or Ctrl-D                      quit
  Ctrl-C                            cancel the statement";

/// The query behind `\d`, which lists the contents of the warehouse.
const CONTENTS: &str = "
    SELECT table_name AS name, 'view' AS kind, NULL AS row_count FROM information_schema.tables
    WHERE table_schema = 'public' AND table_type = 'VIEW'
    UNION ALL SELECT table_name,
        CASE WHEN name IS NULL THEN 'table' ELSE 'materialized view' END, sum(f.row_count)
    FROM system.files f LEFT JOIN system.materialized_views ON name = table_name GROUP BY 1, 2
    UNION ALL SELECT name, 'model', NULL FROM system.models
    UNION ALL SELECT name, 'job', NULL FROM system.jobs
    ORDER BY name, kind";

/// The number of rows of a result that the shell shows by default. They fill about two screens.
const MAX_ROWS: usize = 100;

/// The number of entries that the history keeps.
const HISTORY_SIZE: usize = 10_000;

pub(super) fn run(console: &Console, warehouse: &str) -> Result<(), Failure> {
    let failed = |error: ReadlineError| Failure::Error(format!("cannot use the terminal: {error}"));
    let config = Config::builder()
        .max_history_size(HISTORY_SIZE)
        .map_err(failed)?
        .completion_type(CompletionType::List);
    let mut editor =
        Editor::<Completion, DefaultHistory>::with_config(config.build()).map_err(failed)?;
    // The shell works without a history, so a failure to load or save it is not reported.
    let history = data_directory()
        .filter(|folder| std::fs::create_dir_all(folder).is_ok())
        .map(|folder| folder.join("history"));
    history.iter().for_each(|file| drop(editor.load_history(file)));
    note(&format_args!("mordell {} on {warehouse}. Type \\? for help.", env!("CARGO_PKG_VERSION")));

    let mut typed = String::new();
    let mut options = ScriptOptions { max_rows: Some(MAX_ROWS), ..ScriptOptions::default() };
    let run = |script: &str, options| {
        console.clear_interrupt();
        match console.run_script(script, options) {
            Err(failure @ (Failure::Error(_) | Failure::Cancelled)) => note(&failure),
            ended => return ended,
        }
        Ok(())
    };
    loop {
        editor.set_helper(Some(Completion { console, typed: typed.clone() }));
        let line = match editor.readline(if typed.is_empty() { "mordell> " } else { "     ... " }) {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => {
                typed.clear();
                continue;
            }
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(failed(error)),
        };
        let words: Vec<&str> = line.trim_end_matches([';', ' ']).split_whitespace().collect();
        match words[..] {
            _ if !typed.is_empty() => {}
            ["\\q" | "quit" | "exit"] => return Ok(()),
            [word, ..] if word.starts_with('\\') || word == "help" => {
                editor.add_history_entry(&line).map_err(failed)?;
                if let Some(sql) = command(&words, &mut options) {
                    run(&sql, ScriptOptions::default())?;
                }
                continue;
            }
            _ => {}
        }
        typed.extend([&line, "\n"]);
        if split(&typed).last().is_some_and(|statement| !statement.is_complete) {
            continue;
        }
        editor.add_history_entry(typed.trim_end()).map_err(failed)?;
        history.iter().for_each(|file| drop(editor.append_history(file)));
        run(&std::mem::take(&mut typed), options)?;
    }
}

/// Runs a backslash command. For a command that is a query, it returns the SQL to run instead.
fn command(words: &[&str], options: &mut ScriptOptions) -> Option<String> {
    match words {
        ["\\d" | "\\dt"] => return Some(CONTENTS.into()),
        ["\\d", name @ ..] => return Some(format!("DESCRIBE {}", name.join(" "))),
        ["\\h", ..] => describe(words.get(1).copied()),
        ["\\timing"] | ["\\timing", "on" | "off"] => {
            options.is_timed = words.get(1).map_or(!options.is_timed, |&word| word == "on");
            note(&format_args!("timing is {}", if options.is_timed { "on" } else { "off" }));
        }
        ["\\rows", count] if *count == "all" || count.parse::<usize>().is_ok() => {
            options.max_rows = count.parse().ok()
        }
        _ => note(&HELP),
    }
    None
}

/// Shows one function's entry in the manual, or lists them all.
fn describe(name: Option<&str>) {
    let entries = mordell_udfs::manual().concat();
    let Some(name) = name else { return entries.iter().for_each(|entry| note(&entry.usage)) };
    let name = name.trim_end_matches(['(', ')']);
    match entries.iter().find(|entry| name.eq_ignore_ascii_case(entry.name())) {
        Some(entry) => {
            note(&format_args!("{}\n\n{}\n\n{};", entry.usage, entry.description, entry.example))
        }
        None => {
            let guess = suggestion(name, entries.iter().map(|entry| entry.name()));
            note(&format_args!("mordell has no function of its own named {name}{guess}"));
        }
    }
}
