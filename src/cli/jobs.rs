//! Runs jobs from the command line, either once or on their schedules until a signal arrives.

use std::collections::HashMap;
use std::thread::ScopedJoinHandle;
use std::time::Duration;

use chrono::{SecondsFormat, Utc};
use mordell_catalog::Status;
use mordell_udfs::STACK_BYTES;

use super::console::{Console, Failure, note};
use crate::engine::jobs;

/// The interval at which the warehouse is checked for jobs that are due.
const POLL: Duration = Duration::from_millis(500);

/// The delay before the next check, after finding that a job is running in another process or that
/// the store has failed.
const LONG_POLL: Duration = Duration::from_secs(3);

/// Runs the named job. Without a name, it runs the jobs that are due, one after another.
pub(super) fn run_once(console: &Console, name: Option<String>) -> Result<(), Failure> {
    let force = name.is_some();
    let names = match name {
        // SQL keeps the case of a name only if it is quoted, so try the name as it is written and
        // then in lower case.
        Some(name) if console.snapshot()?.jobs.contains_key(&name) => vec![name],
        Some(name) => vec![name.to_lowercase()],
        None => jobs::due(&*console.snapshot()?),
    };
    let mut failed = Vec::new();
    for name in names {
        match run(console, &name, force)? {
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

/// Runs each job on its own thread whenever it is due, until a signal arrives.
pub(super) fn run_forever(console: &Console) {
    std::thread::scope(|scope| {
        let mut running: HashMap<String, ScopedJoinHandle<()>> = HashMap::new();
        while !console.is_interrupted() {
            // A panic can be ignored here. The run has released its lease, so the next attempt
            // finds it dead and records the failure.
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

/// Runs one job and logs its status. Returns `None` if the job did not run.
fn run(console: &Console, name: &str, force: bool) -> Result<Option<Status>, Failure> {
    let run = console.run_to_completion(async |session, monitor| {
        jobs::run(session, name, force, monitor).await
    })?;
    Ok(run.map(|run| {
        let cause = run.error.map_or(String::new(), |error| format!(": {error}"));
        log(&format!("job {name}: {}{cause}", run.status.name()));
        run.status
    }))
}

/// Writes a line to standard error, with a timestamp.
pub(super) fn log(message: &str) {
    note(&format_args!("{} {message}", Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)));
}
