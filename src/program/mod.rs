//! The command line. It is no part of the library's interface.

mod arguments;
mod console;
mod output;
mod scheduler;
mod shell;

use std::io::{IsTerminal, Read};
use std::process::ExitCode;

use clap::Parser;

use crate::load::{self, Existing};
use arguments::{Arguments, Command, Database, Jobs};
use console::{Console, Failure};

const DEMO: &str = include_str!("../../sql/demo.sql");

/// Runs the program on its arguments.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let thread =
        std::thread::Builder::new().stack_size(console::STACK_BYTES).spawn(|| run(arguments));
    let bug = || Err(Failure::Error("this is a bug in mordell; please report it".into()));
    match thread.map_err(Failure::from).and_then(|thread| thread.join().unwrap_or_else(|_| bug())) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            console::note(&failure);
            // 128 + SIGINT, as shells report it.
            ExitCode::from(if matches!(failure, Failure::Cancelled) { 130 } else { 1 })
        }
    }
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    let script = script(&arguments)?;
    // The demo leaves nothing behind, and never touches the user's tables.
    let scratch =
        matches!(arguments.command, Some(Command::Demo)).then(tempfile::tempdir).transpose()?;
    let warehouse = match &scratch {
        Some(folder) => folder.path().display().to_string(),
        None => arguments.warehouse()?,
    };
    let console = Console::new(&arguments, &warehouse)?;
    match arguments.command {
        None => match script {
            Some((name, script)) => console.run_script(&script, name.as_deref(), false),
            None => shell::run(&console, &warehouse),
        },
        Some(_) if script.is_some() => {
            Err(Failure::Error("-c and -f do not go with a command".into()))
        }
        Some(Command::Demo) => console.run_script(DEMO, None, true),
        Some(Command::Load(Database::Lmfdb { from, max_conductor })) => {
            console.run_load(async |context| {
                load::load_lmfdb(context, from.as_deref(), max_conductor.unwrap_or(u64::MAX)).await
            })
        }
        Some(Command::Load(Database::Balakrishnan { from, max_conductor, max_height })) => console
            .run_load(async |context| match &from {
                Some(from) => {
                    load::read_balakrishnan(context, from, max_conductor, max_height).await
                }
                None => load::build_balakrishnan(context, max_conductor, max_height).await,
            }),
        Some(Command::Import { files, into, append, replace }) => {
            let existing = match (append, replace) {
                (true, _) => Existing::Append,
                (_, true) => Existing::Replace,
                _ => Existing::Refuse,
            };
            console.run_load(async |context| load::import(context, &files, &into, existing).await)
        }
        Some(Command::Jobs(Jobs::List)) => {
            console.run_script("SELECT * FROM system.jobs", None, false)
        }
        Some(Command::Jobs(Jobs::History)) => {
            console.run_script("SELECT * FROM system.job_runs", None, false)
        }
        Some(Command::Jobs(Jobs::Run { name })) => {
            console.catch_termination()?;
            scheduler::run_once(&console, name)
        }
        Some(Command::Serve) => {
            console.catch_termination()?;
            console.snapshot()?;
            scheduler::log(&format!("running the jobs of {warehouse}"));
            scheduler::run_forever(&console);
            Ok(())
        }
    }
}

/// The SQL to run and exit, if there is any, and the name of its file.
fn script(arguments: &Arguments) -> Result<Option<(Option<String>, String)>, Failure> {
    let (name, text) = match (&arguments.sql, &arguments.file) {
        (Some(sql), _) => return Ok(Some((None, sql.clone()))),
        (_, Some(path)) if path.as_os_str() != "-" => {
            (path.display().to_string(), std::fs::read_to_string(path))
        }
        (_, None) if arguments.command.is_some() || std::io::stdin().is_terminal() => {
            return Ok(None);
        }
        _ => {
            let mut text = String::new();
            ("standard input".into(), std::io::stdin().read_to_string(&mut text).map(|_| text))
        }
    };
    let text = text.map_err(|cause| Failure::Error(format!("{name}: {cause}")))?;
    Ok(Some((Some(name), text.trim_start_matches('\u{feff}').into())))
}
