//! Runs a statement on its own thread, with a large stack, and abandons it if it ignores
//! cancellation.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use datafusion::common::{Result, internal_datafusion_err};
use mordell_udfs::{Monitor, STACK_BYTES, external};
use tokio::runtime::{Builder, Handle, Runtime};

/// The time that cancelled work is given to release its lease and remove its unfinished files.
const GRACE_PERIOD: Duration = Duration::from_millis(400);

/// Starts a runtime with as many workers as there are threads that compute.
pub(crate) fn runtime() -> std::io::Result<Runtime> {
    Builder::new_multi_thread()
        .worker_threads(rayon::current_num_threads())
        .thread_stack_size(STACK_BYTES / 8)
        .enable_all()
        .build()
}

/// Runs `work` on its own thread, so that the caller need not wait for it after a cancellation.
///
/// Most work stops as soon as it is cancelled. DataFusion's planner and window functions cannot be
/// stopped, so their thread is left to end by itself. A cancelled thread cannot print or commit.
pub(crate) async fn run_detached<T: Send + 'static>(
    monitor: &Arc<Monitor>,
    work: impl AsyncFnOnce() -> T + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    let runtime = Handle::current();
    let thread_monitor = Arc::clone(monitor);
    let until_stopped = async move || {
        tokio::select! {
            biased;
            result = work() => Some(result),
            () = thread_monitor.stopped() => None,
        }
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(move || sender.send(runtime.block_on(until_stopped())).ok())?;
    // Sleep on a blocking thread, since the runtime's timers do not fire while all its workers are
    // busy.
    let abandoned = async {
        monitor.stopped().await;
        tokio::task::spawn_blocking(|| std::thread::sleep(GRACE_PERIOD)).await
    };
    let result = tokio::select! {
        biased;
        result = receiver => {
            result.map_err(|_| internal_datafusion_err!("the statement's thread has panicked"))?
        }
        _ = abandoned => None,
    };
    result.ok_or_else(|| external(mordell_arith::Error::Cancelled))
}

/// Locks a mutex, and ignores poisoning. The data behind our mutexes is consistent after every
/// step, so a panic in another thread cannot leave it invalid.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
