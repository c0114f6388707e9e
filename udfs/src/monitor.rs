//! The progress and the warnings of one statement, and the way to cancel it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use mordell_arith::Progress;

/// Work is counted in these parts of a unit, since a pass does a little of every curve at a time.
const PARTS: f64 = (1 << 20) as f64;

/// Shared between a running statement and whoever shows or stops it.
#[derive(Debug, Default)]
pub struct Monitor {
    cancelled: AtomicBool,
    committed: AtomicBool,
    signal: tokio::sync::Notify,
    /// Held during a commit, which must not be abandoned halfway.
    pub(crate) committing: tokio::sync::Mutex<()>,
    tasks: Mutex<Vec<Weak<Task>>>,
    timed_out: AtomicBool,
    warnings: Mutex<Vec<String>>,
    /// The built-in model's predictions for curves that are outside its training range.
    extrapolations: AtomicU64,
}

/// How far one piece of long work has come.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TaskProgress {
    /// What the work is.
    pub label: String,
    /// From 0 to 1, of the work that is known so far.
    pub fraction: f64,
}

/// A piece of long work. It is shown until it is dropped.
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

    /// Cancels the statement if it is still there after this time.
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

    /// Whether it was [`Monitor::cancel_after`] that cancelled the statement.
    pub fn has_timed_out(&self) -> bool {
        self.timed_out.load(Relaxed)
    }

    /// Notes a reason to doubt the statement's result. The same words are kept once.
    pub fn warn(&self, warning: String) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Counts predictions of the built-in model outside its training range, and returns all so far.
    pub fn add_extrapolations(&self, count: u64) -> u64 {
        self.extrapolations.fetch_add(count, Relaxed) + count
    }

    /// The warnings since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        let count = self.extrapolations.swap(0, Relaxed);
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.extend((count > 0).then(|| crate::builtin::range_warning(count)));
        std::mem::take(&mut warnings)
    }

    /// Ends once the statement is cancelled and no commit is under way.
    pub async fn stopped(&self) {
        let wait = async {
            let signal = self.signal.notified();
            if !self.cancelled() {
                signal.await;
            }
            drop(self.committing.lock().await);
        };
        // A busy query that is polled first uses up tokio's budget, and this would never get a turn.
        tokio::task::unconstrained(wait).await;
    }

    /// Whether the statement has changed the warehouse.
    pub fn has_committed(&self) -> bool {
        self.committed.load(Relaxed)
    }

    pub(crate) fn note_commit(&self) {
        self.committed.store(true, Relaxed);
    }

    /// The newest piece of work that is under way.
    pub fn progress(&self) -> Option<TaskProgress> {
        let tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        tasks.iter().rev().filter_map(Weak::upgrade).find_map(|task| {
            let fraction = task.done.load(Relaxed) as f64 / PARTS / task.total.load(Relaxed) as f64;
            (fraction < 0.9999).then(|| TaskProgress { label: task.label.clone(), fraction })
        })
    }

    /// Starts to follow some work of `total` units.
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
    /// Notes that there are at least `total` units.
    pub fn expect(&self, total: u64) {
        self.total.fetch_max(total, Relaxed);
    }

    /// Notes that `done` units are done in all.
    pub fn reach(&self, done: f64) {
        self.done.store((done * PARTS) as u64, Relaxed);
    }
}

impl Progress for Task {
    fn cancelled(&self) -> bool {
        self.monitor.cancelled()
    }

    fn advance(&self, units: f64) {
        self.done.fetch_add((units * PARTS).round() as u64, Relaxed);
    }
}
