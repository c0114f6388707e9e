//! Runs a statement in the background, and hands over its rows as they are asked for.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err};
use futures::TryStreamExt;
use mordell_udfs::{Monitor, external};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::Error;
use crate::engine::error::{printable, timed_out};
use crate::engine::outcome::Outcome;
use crate::engine::threads::{self, lock, run_detached};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| threads::runtime().expect("the system should be able to start threads"));

/// What a statement has done since it was last asked.
pub enum Event {
    /// The statement is still working.
    Pending,
    /// The statement is a query with these columns. Exact numbers have the type `LargeUtf8`.
    Columns(SchemaRef),
    /// The query has produced these rows.
    Rows(RecordBatch),
    /// The statement has ended, and has changed this many rows if it counts them.
    End(Option<u64>),
}

/// A statement that has been started. Dropping it cancels the statement.
pub struct Task {
    monitor: Arc<Monitor>,
    /// The connection to the statement's thread, until the statement ends.
    running: Mutex<Option<Running>>,
}

struct Running {
    events: Receiver<Event>,
    end: JoinHandle<Result<Option<u64>>>,
}

impl Task {
    pub(super) fn start(
        work: impl AsyncFnOnce(Arc<Monitor>) -> Result<Option<Outcome>> + Send + 'static,
    ) -> Self {
        let monitor = Arc::<Monitor>::default();
        let (sender, events) = mpsc::sync_channel(0);
        let work_monitor = Arc::clone(&monitor);
        let work = async move || send(work(work_monitor).await?, sender).await;
        let thread_monitor = Arc::clone(&monitor);
        let end = RUNTIME.spawn(async move { run_detached(&thread_monitor, work).await? });
        Self { monitor, running: Mutex::new(Some(Running { events, end })) }
    }

    /// Waits for the next event, for at most `patience`.
    pub fn next(&self, patience: Duration) -> std::result::Result<Event, Error> {
        let mut guard = lock(&self.running);
        let Some(running) = guard.take() else {
            return Err(Error(external(mordell_arith::Error::Cancelled)));
        };
        let event = match running.events.recv_timeout(patience) {
            Ok(event) => event,
            Err(RecvTimeoutError::Timeout) if !running.end.is_finished() => Event::Pending,
            Err(_) => return self.end(running).map(Event::End).map_err(Error),
        };
        *guard = Some(running);
        Ok(event)
    }

    /// Cancels the statement, and waits until it has stopped. A commit under way is finished first.
    pub fn cancel(&self) {
        self.monitor.cancel();
        if let Some(running) = lock(&self.running).take() {
            self.end(running).ok();
        }
    }

    /// Returns a description of the present work, and the fraction of it that is done.
    pub fn progress(&self) -> Option<(String, f64)> {
        self.monitor.progress().map(|progress| (printable(&progress.label), progress.fraction))
    }

    /// Removes and returns the warnings so far.
    pub fn take_warnings(&self) -> Vec<String> {
        self.monitor.take_warnings().iter().map(|warning| printable(warning)).collect()
    }

    /// Returns the last file that the statement has drawn a chart into.
    pub fn picture(&self) -> Option<PathBuf> {
        self.monitor.picture()
    }

    fn end(&self, Running { events, end }: Running) -> Result<Option<u64>> {
        // A thread that is waiting to hand over rows wakes up when their receiver is dropped.
        drop(events);
        let result = match RUNTIME.block_on(end) {
            Ok(Err(_)) if self.monitor.has_timed_out() => Err(timed_out()),
            Ok(result) => result,
            Err(cause) => internal_err!("{cause}"),
        };
        // After a LIMIT or an error, other threads may still be computing rows that nobody needs.
        self.monitor.cancel();
        result
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.monitor.cancel();
    }
}

/// Sends the rows of a query, or returns the number of rows that another statement has changed.
async fn send(outcome: Option<Outcome>, sender: SyncSender<Event>) -> Result<Option<u64>> {
    let mut rows = match outcome {
        Some(Outcome::Rows(rows)) => rows,
        Some(Outcome::Done { command, .. }) => return Ok(command.rows()),
        None => return Ok(None),
    };
    let send = |event| sender.send(event).map_err(|_| external(mordell_arith::Error::Cancelled));
    send(Event::Columns(rows.schema()))?;
    while let Some(batch) = rows.try_next().await? {
        send(Event::Rows(batch))?;
    }
    Ok(None)
}
