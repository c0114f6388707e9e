//! Waits for asynchronous work from inside a scalar function, which cannot await.

use datafusion::common::Result;
use tokio::runtime::Handle;

/// The stack size of a thread that plans. Planning recurses once for each operator of an
/// expression.
pub const STACK_BYTES: usize = 256 << 20;

/// Runs a future to its end, and blocks the caller meanwhile.
///
/// The future runs on a thread of its own. The caller's thread may itself be inside a `block_on`,
/// and a nested one would consume the wake-ups that are meant for the outer future, which would then
/// wait for ever.
pub fn wait_for<T: Send>(future: impl Future<Output = T> + Send) -> Result<T> {
    let runtime = Handle::current();
    tokio::task::block_in_place(|| {
        std::thread::scope(|scope| {
            let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
            let thread = builder.spawn_scoped(scope, || runtime.block_on(future))?;
            Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    })
}

#[test]
fn a_wake_up_that_comes_before_the_wait_reaches_the_outer_future() {
    use std::task::Poll;

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (sender, receiver) = std::sync::mpsc::channel();
    let mut has_waited = false;
    let outer = std::future::poll_fn(move |context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        wait_for(tokio::time::sleep(std::time::Duration::from_millis(5))).unwrap();
        Poll::Pending
    });
    std::thread::spawn(move || {
        runtime.block_on(outer);
        sender.send(())
    });
    assert!(receiver.recv_timeout(std::time::Duration::from_secs(60)).is_ok());
}
