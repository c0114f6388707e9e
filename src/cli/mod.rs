//! Implements the command line. This module is not part of the library's interface.

mod arguments;
mod cluster;
mod completion;
mod console;
mod help;
mod jobs;
mod output;
mod serve;
mod shell;
mod threads;

use std::ffi::OsString;
use std::io::{IsTerminal, Read};
use std::process::ExitCode;

use clap::Parser;
use mordell_formats::ReadOptions;
use mordell_udfs::STACK_BYTES;

use crate::engine::load;
use crate::engine::load::{Existing, Import};
use arguments::{Arguments, Command, Database, Jobs};
use console::{Console, Failure, ScriptOptions};

const DEMO: &str = include_str!("../../sql/demo.sql");

/// The exit status after Ctrl-C. Shells report a death by SIGINT as 128 + 2.
const EXIT_INTERRUPTED: u8 = 130;

/// Runs the program on the arguments of this process.
pub fn main() -> ExitCode {
    main_with(std::env::args_os()).into()
}

/// Runs the program on these arguments, of which the first is its name, and returns its exit status.
pub fn main_with(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments = Arguments::parse_from(arguments);
    let thread = threads::start_pool(arguments.threads.map(usize::from)).and_then(|()| {
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| run(arguments))
    });
    let bug = || Err(Failure::Error("this is a bug in mordell; please report it".into()));
    match thread.map_err(Failure::from).and_then(|thread| thread.join().unwrap_or_else(|_| bug())) {
        Ok(()) | Err(Failure::ClosedPipe) => 0,
        Err(failure) => {
            console::note(&failure);
            if matches!(failure, Failure::Cancelled) { EXIT_INTERRUPTED } else { 1 }
        }
    }
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    let script = script(&arguments)?;
    // The demo runs in a temporary warehouse, so it leaves nothing behind and never touches the
    // user's tables.
    let scratch =
        matches!(arguments.command, Some(Command::Demo)).then(tempfile::tempdir).transpose()?;
    let warehouse = match &scratch {
        Some(folder) => folder.path().display().to_string(),
        None => arguments.warehouse()?,
    };
    let console = Console::new(&arguments, &warehouse)?;
    let show = |sql| console.run_script(sql, ScriptOptions::default());
    match arguments.command {
        None => match script {
            Some((name, script)) => console.run_script(
                &script,
                ScriptOptions { file: name.as_deref(), ..ScriptOptions::default() },
            ),
            None => shell::run(&console, &warehouse),
        },
        Some(_) if script.is_some() => {
            Err(Failure::Error("-c and -f cannot be combined with a command".into()))
        }
        Some(Command::Demo) => {
            console.run_script(DEMO, ScriptOptions { echo: true, ..ScriptOptions::default() })
        }
        Some(Command::Load(Database::Lmfdb { from, max_conductor })) => {
            console.run_load("mordell load lmfdb", async |scope| {
                load::load_lmfdb(scope, from.as_deref(), max_conductor.unwrap_or(u64::MAX)).await
            })
        }
        Some(Command::Load(Database::Balakrishnan { from, max_conductor, max_height })) => console
            .run_load("mordell load balakrishnan", async |scope| {
                load::load_balakrishnan(scope, from.as_deref(), max_conductor, max_height).await
            }),
        Some(Command::Import {
            files,
            into,
            append,
            replace,
            skip_bad,
            file_format,
            columns,
            comments,
        }) => {
            let existing = match (append, replace) {
                (true, _) => Existing::Append,
                (_, true) => Existing::Replace,
                _ => Existing::Refuse,
            };
            let report: &dyn Fn(&_) = &|fault| console::note(&format_args!("skipped {fault}"));
            let import = Import {
                paths: &files,
                options: ReadOptions { format: file_format, columns, comments, table: None },
                into: &into,
                existing,
                skip_bad: skip_bad.then_some(report),
            };
            console.run_load("mordell import", async |scope| load::import(scope, import).await)
        }
        Some(Command::Jobs(Jobs::List)) => show("SELECT * FROM system.jobs"),
        Some(Command::Jobs(Jobs::History)) => show("SELECT * FROM system.job_runs"),
        Some(Command::Jobs(Jobs::Run { name })) => {
            console.catch_termination()?;
            jobs::run_once(&console, name)
        }
        Some(Command::Serve(options)) => serve::run(&console, &options, arguments.read_only),
        Some(Command::Cluster(_)) if arguments.cluster.is_some() => {
            Err(Failure::Error("--cluster is for clients; an executor takes --scheduler".into()))
        }
        Some(Command::Cluster(member)) => cluster::run(&console, &member),
    }
}

/// Returns the SQL from `-c`, `-f` or standard input, if there is any, after the name of its file.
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
