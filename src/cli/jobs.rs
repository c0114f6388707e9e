//! Running jobs: those that are due once, or all of them until told to stop.

use std::collections::HashMap;
use std::thread::ScopedJoinHandle;
use std::time::Duration;

use chrono::{SecondsFormat, Utc};
use mordell_catalog::Status;

use super::console::{Console, Failure, note};
use crate::engine::jobs;
use crate::engine::threads::STACK_BYTES;

const POLL: Duration = Duration::from_millis(500);

/// The wait before looking again at a job that runs elsewhere, or at a store that failed.
const LONG_POLL: Duration = Duration::from_secs(3);

/// Runs the named job, or one after another those that are due.
pub(super) fn run_once(console: &Console, name: Option<String>) -> Result<(), Failure> {
    let at_once = name.is_some();
    let names = match name {
        // As in SQL, a name's case counts only if it was given in quotes.
        Some(name) if console.snapshot()?.jobs.contains_key(&name) => vec![name],
        Some(name) => vec![name.to_lowercase()],
        None => jobs::due(&*console.snapshot()?),
    };
    let mut failed = Vec::new();
    for name in names {
        match run(console, &name, at_once)? {
            Some(Status::Failed) => failed.push(name),
            Some(Status::Interrupted) => return Err(Failure::Cancelled),
            _ => {}
        }
    }
    match failed.len() {
        0 => Ok(()),
        count => Err(Failure::Error(format!("{count} job(s) failed: {}", failed.join(", ")))),
    }
}

/// Runs each job on a thread of its own whenever it is due, until a signal comes.
pub(super) fn run_forever(console: &Console) {
    std::thread::scope(|scope| {
        let mut running: HashMap<String, ScopedJoinHandle<()>> = HashMap::new();
        while !console.is_interrupted() {
            // A run that panicked has given up its lease, and is found dead.
            running
                .extract_if(|_, thread| thread.is_finished())
                .for_each(|(_, it)| drop(it.join()));
            let due = console.snapshot().map(|manifest| jobs::due(&manifest));
            for name in due
                .iter()
                .flatten()
                .filter(|&name| !running.contains_key(name))
                .cloned()
                .collect::<Vec<_>>()
            {
                let job = name.clone();
                let work = move || match run(console, &job, false) {
                    Ok(Some(_)) | Err(Failure::Cancelled) => {}
                    other => {
                        other.inspect_err(|failure| log(&format!("job {job}: {failure}"))).ok();
                        console.wait(LONG_POLL);
                    }
                };
                match std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work)
                {
                    Ok(thread) => drop(running.insert(name, thread)),
                    Err(cause) => log(&format!("cannot start the job {name}: {cause}")),
                }
            }
            match due {
                Ok(_) | Err(Failure::Cancelled) => console.wait(POLL),
                Err(failure) => {
                    log(&failure.to_string());
                    console.wait(LONG_POLL);
                }
            }
        }
    });
}

/// How the run ended, if there was one.
fn run(console: &Console, name: &str, at_once: bool) -> Result<Option<Status>, Failure> {
    let run = console.run_to_the_end(async |session, monitor| {
        jobs::run(session, name, at_once, monitor).await
    })?;
    Ok(run.map(|run| {
        let cause = run.error.map_or(String::new(), |error| format!(": {error}"));
        log(&format!("job {name}: {}{cause}", run.status.name()));
        run.status
    }))
}

pub(super) fn log(message: &str) {
    note(&format_args!("{} {message}", Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)));
}
