//! The threads on which statements run: their stacks and locks, and leaving a cancelled one behind.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use datafusion::common::{Result, internal_datafusion_err};
use mordell_udfs::{Monitor, external};
use tokio::runtime::Handle;

/// Planning recurses once for each operator of an expression, so a thread that plans needs this stack.
pub(crate) const STACK_BYTES: usize = 256 << 20;

/// The time that cancelled work has to give up its lease and its unfinished files.
const GRACE: Duration = Duration::from_millis(400);

/// Runs work on a thread of its own, which a cancelled statement need not wait for.
///
/// Most work stops as soon as it is cancelled. DataFusion's planner and window functions cannot be
/// stopped, so their thread is left to end by itself. It can no longer print or commit.
pub(crate) async fn run_detached<T: Send + 'static>(
    monitor: &Arc<Monitor>,
    work: impl AsyncFnOnce() -> T + Send + 'static,
) -> Result<T> {
    let ((sender, receiver), runtime, watched) =
        (tokio::sync::oneshot::channel(), Handle::current(), Arc::clone(monitor));
    let until_stopped = async move || {
        tokio::select! {
            biased;
            result = work() => Some(result),
            () = watched.stopped() => None,
        }
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(move || sender.send(runtime.block_on(until_stopped())).ok())?;
    // The runtime's own timers stand still while all its threads are busy.
    let abandoned = async {
        monitor.stopped().await;
        tokio::task::spawn_blocking(|| std::thread::sleep(GRACE)).await
    };
    let result = tokio::select! {
        biased;
        result = receiver => result.map_err(|_| internal_datafusion_err!("the statement's thread has panicked"))?,
        _ = abandoned => None,
    };
    result.ok_or_else(|| external(mordell_arith::Error::Cancelled))
}

/// What these locks guard is whole after every step, so a panic elsewhere does not spoil it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
