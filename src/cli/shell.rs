//! Implements the interactive shell, with line editing, history and multi-line statements.

use datafusion::common::TableReference;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};

use super::completion::Completion;
use super::console::{Console, Failure, ScriptOptions, note};
use super::help;
use crate::engine::defaults::data_directory;
use crate::engine::script::split;
use crate::engine::syntax::quote;

const HELP: &str = "\
End a statement with a semicolon:   SELECT s0('[0,0,1,-1,0]', 100000);
  \\d                                list the tables, views, models and jobs
  \\d name                           describe a table, view, model or job
  \\h                                list the functions and statements
  \\h name                           describe a function or a statement
  \\timing [on|off]                  show how long each statement takes
  \\rows N|all                       set how many rows of a result are shown
  Tab                               complete a name or an option
  \\q or Ctrl-D                      quit
  Ctrl-C                            cancel the statement";

/// The query behind `\d`, which lists the contents of the warehouse.
const CONTENTS: &str = "
    SELECT table_name AS name, CASE table_type WHEN 'VIEW' THEN 'view' ELSE 'temporary table' END AS kind,
        NULL AS row_count
    FROM information_schema.tables WHERE table_schema = 'public' AND table_type <> 'BASE TABLE'
    UNION ALL SELECT table_name,
        CASE WHEN name IS NULL THEN 'table' ELSE 'materialized view' END, sum(f.row_count)
    FROM system.files f LEFT JOIN system.materialized_views ON name = table_name GROUP BY 1, 2
    UNION ALL SELECT name, 'model', NULL FROM system.models
    UNION ALL SELECT name, 'job', NULL FROM system.jobs
    ORDER BY name, kind";

/// The columns of `system.models` and of `system.jobs` that `\d name` shows.
const MODEL_PROPERTIES: &str =
    "kind label labels features options training_rows validation_rows validation_mcc trained_at";
const JOB_PROPERTIES: &str = "schedule time_zone is_paused next_run last_status statement";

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
                if let Some(sql) = command(console, &words, &mut options) {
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
fn command(console: &Console, words: &[&str], options: &mut ScriptOptions) -> Option<String> {
    match words {
        ["\\d" | "\\dt"] => return Some(CONTENTS.into()),
        ["\\d", name @ ..] => return Some(describe(console, &name.join(" "))),
        ["\\h"] => note(&help::index()),
        ["\\h", topic @ ..] => note(&help::topic(topic)),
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

/// Returns the statements that describe the table or view, the model and the job with this name.
fn describe(console: &Console, written: &str) -> String {
    // If the warehouse cannot be read, DESCRIBE reports that.
    let manifest = console.snapshot().unwrap_or_default();
    let reference = TableReference::parse_str(written);
    let name = reference.table();
    // A model is named by a string, so its name keeps its case without quotes.
    let model =
        [written.trim_matches('\''), name].into_iter().find(|&it| manifest.models.contains_key(it));
    let job = Some(name).filter(|&it| manifest.jobs.contains_key(it));
    let is_relation = manifest.kind_of(name).is_some() || model.or(job).is_none();
    let statements = [
        is_relation.then(|| format!("DESCRIBE {written}")),
        model.map(|name| properties("models", MODEL_PROPERTIES, name)),
        model.map(|name| {
            format!(
                "SELECT t.name AS trained_on, t.version AS version
                 FROM (SELECT unnest(trained_on) AS t FROM system.models WHERE name = {})",
                quote(name)
            )
        }),
        job.map(|name| properties("jobs", JOB_PROPERTIES, name)),
    ];
    Vec::from_iter(statements.into_iter().flatten()).join(";")
}

/// Returns the query that gives some columns of an object's row in a system table, one on each line.
fn properties(table: &str, columns: &str, name: &str) -> String {
    let list = |item: fn(&str) -> String| Vec::from_iter(columns.split(' ').map(item)).join(", ");
    format!(
        "SELECT unnest([{}]) AS property, unnest([{}]) AS value FROM system.{table} WHERE name = {}",
        list(quote),
        list(|column| format!("{column}::TEXT")),
        quote(name)
    )
}
