//! The interactive shell: line editing, history, and statements of several lines.

use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};

use super::arguments::data_directory;
use super::console::{Console, Failure, note};
use crate::script::split;

const HELP: &str = "\
End a statement with a semicolon:   SELECT s0('[0,0,1,-1,0]', 100000);
  SHOW TABLES;  DESCRIBE name;      what is stored
  \\h                                the functions
  \\h name                           one function, with an example
  \\q or Ctrl-D                      leave
  Ctrl-C                            cancel the statement";

pub(super) fn run(console: &Console, warehouse: &str) -> Result<(), Failure> {
    let failed = |error: ReadlineError| Failure::Error(format!("the terminal: {error}"));
    let mut editor = DefaultEditor::with_config(
        Config::builder().max_history_size(10_000).map_err(failed)?.build(),
    )
    .map_err(failed)?;
    // The shell works without a history, so failures to keep one are not worth a message.
    let history = data_directory()
        .filter(|folder| std::fs::create_dir_all(folder).is_ok())
        .map(|folder| folder.join("history"));
    history.iter().for_each(|file| drop(editor.load_history(file)));
    note(&format_args!("mordell {} on {warehouse}. Type \\? for help.", env!("CARGO_PKG_VERSION")));

    let mut typed = String::new();
    loop {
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
            ["\\h", ..] => {
                describe(words.get(1).copied());
                continue;
            }
            [word, ..] if word.starts_with('\\') || word == "help" => {
                note(&HELP);
                continue;
            }
            _ => {}
        }
        typed.extend([&line, "\n"]);
        if split(&typed).last().is_some_and(|piece| !piece.is_complete) {
            continue;
        }
        editor.add_history_entry(typed.trim_end()).map_err(failed)?;
        history.iter().for_each(|file| drop(editor.append_history(file)));
        console.reset();
        match console.run_script(&std::mem::take(&mut typed), None, false) {
            Err(Failure::ClosedPipe) => return Ok(()),
            Err(failure) => note(&failure),
            Ok(()) => {}
        }
    }
}

/// Shows one function's entry in the manual, or lists them all.
fn describe(name: Option<&str>) {
    let entries = mordell_udfs::manual().concat();
    match entries
        .iter()
        .find(|entry| name.is_some_and(|name| name.eq_ignore_ascii_case(entry.name())))
    {
        Some(entry) => {
            note(&format_args!("{}\n\n{}\n\n{};", entry.usage, entry.description, entry.example))
        }
        None => entries.iter().for_each(|entry| note(&entry.usage)),
    }
}
