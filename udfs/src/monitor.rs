//! The progress and the warnings of one statement, and the way to cancel it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use mordell_arith::Progress;

/// The number of parts into which a unit of work is divided. Work is counted in fractions of a
/// unit, since a pass does a little of every curve at a time.
const PARTS_PER_UNIT: f64 = (1 << 20) as f64;

/// A task counts as finished at this fraction, since rounding can leave its count just short of 1.
const FINISHED_FRACTION: f64 = 0.9999;

/// The state that a running statement shares with the code that shows its progress or cancels it.
#[derive(Debug, Default)]
pub struct Monitor {
    cancelled: AtomicBool,
    committed: AtomicBool,
    signal: tokio::sync::Notify,
    /// A lock that is held during a commit, which must not be abandoned halfway.
    pub(crate) committing: tokio::sync::Mutex<()>,
    tasks: Mutex<Vec<Weak<Task>>>,
    timed_out: AtomicBool,
    warnings: Mutex<Vec<String>>,
    /// The number of the built-in model's predictions for curves outside its training range.
    extrapolations: AtomicU64,
    picture: Mutex<Option<PathBuf>>,
}

/// The progress of one [`Task`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TaskProgress {
    /// A short description of the work.
    pub label: String,
    /// The finished fraction, from 0 to 1, of the work that is known so far.
    pub fraction: f64,
}

/// A piece of long work. Its progress is shown until it finishes or is dropped.
#[derive(Debug)]
pub struct Task {
    monitor: Arc<Monitor>,
    label: String,
    done: AtomicU64,
    total: AtomicU64,
}

impl Monitor {
    /// Asks the statement to stop. It then ends with an error, unless it has committed.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
        self.signal.notify_waiters();
    }

    /// Cancels the statement if it is still running after this time.
    pub fn cancel_after(self: &Arc<Self>, time: Duration) {
        let monitor = Arc::downgrade(self);
        tokio::spawn(async move {
            tokio::time::sleep(time).await;
            if let Some(monitor) = monitor.upgrade().filter(|monitor| !monitor.cancelled()) {
                monitor.timed_out.store(true, Relaxed);
                monitor.cancel();
            }
        });
    }

    /// Returns whether [`Monitor::cancel_after`] cancelled the statement.
    pub fn has_timed_out(&self) -> bool {
        self.timed_out.load(Relaxed)
    }

    /// Records a reason to doubt the statement's result. A repeated warning is kept only once.
    pub fn warn(&self, warning: String) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Counts predictions of the built-in model outside its training range, and returns the total
    /// so far.
    pub fn add_extrapolations(&self, count: u64) -> u64 {
        self.extrapolations.fetch_add(count, Relaxed) + count
    }

    /// Removes and returns the warnings that were recorded since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        let count = self.extrapolations.swap(0, Relaxed);
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.extend((count > 0).then(|| crate::builtin::range_warning(count)));
        std::mem::take(&mut warnings)
    }

    /// Waits until the statement is cancelled and no commit is under way.
    pub async fn stopped(&self) {
        let wait = async {
            let signal = self.signal.notified();
            if !self.cancelled() {
                signal.await;
            }
            drop(self.committing.lock().await);
        };
        // A busy query that is polled first uses up tokio's cooperative budget, so this future
        // would never make progress if it were subject to that budget.
        tokio::task::unconstrained(wait).await;
    }

    /// Returns whether the statement has changed the warehouse.
    pub fn has_committed(&self) -> bool {
        self.committed.load(Relaxed)
    }

    pub(crate) fn note_commit(&self) {
        self.committed.store(true, Relaxed);
    }

    /// Returns the last file into which the statement has drawn a chart, for a notebook to show.
    pub fn picture(&self) -> Option<PathBuf> {
        self.picture.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn note_picture(&self, path: PathBuf) {
        *self.picture.lock().unwrap_or_else(PoisonError::into_inner) = Some(path);
    }

    /// Returns the progress of the newest unfinished task.
    pub fn progress(&self) -> Option<TaskProgress> {
        let tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        tasks.iter().rev().filter_map(Weak::upgrade).find_map(|task| {
            let fraction =
                task.done.load(Relaxed) as f64 / PARTS_PER_UNIT / task.total.load(Relaxed) as f64;
            (fraction < FINISHED_FRACTION)
                .then(|| TaskProgress { label: task.label.clone(), fraction })
        })
    }

    /// Starts to track a task that has `total` units of work.
    pub fn begin(self: &Arc<Self>, label: impl Into<String>, total: u64) -> Arc<Task> {
        let task = Arc::new(Task {
            monitor: Arc::clone(self),
            label: label.into(),
            done: 0.into(),
            total: total.into(),
        });
        let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        tasks.retain(|task| task.strong_count() > 0);
        tasks.push(Arc::downgrade(&task));
        task
    }
}

impl Progress for Monitor {
    fn cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }
}

impl Task {
    /// Records that the task has at least `total` units of work.
    pub fn raise_total(&self, total: u64) {
        self.total.fetch_max(total, Relaxed);
    }

    /// Sets the number of finished units to `done`.
    pub fn set_done(&self, done: f64) {
        self.done.store((done * PARTS_PER_UNIT) as u64, Relaxed);
    }
}

impl Progress for Task {
    fn cancelled(&self) -> bool {
        self.monitor.cancelled()
    }

    fn advance(&self, units: f64) {
        self.done.fetch_add((units * PARTS_PER_UNIT).round() as u64, Relaxed);
    }
}
