//! Keeps a forked process from using what its parent has started.
//!
//! A fork copies no thread but the caller's. The child would wait for ever on the missing threads,
//! and by dropping a session it would delete the parent's temporary tables.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pyo3::PyResult;

use crate::exception;

/// The id of the first process that has opened a connection, or 0.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// A value that only the process which made it may use or drop.
pub(crate) struct ProcessBound<T>(Option<T>);

impl<T> ProcessBound<T> {
    pub fn new(make: impl FnOnce() -> PyResult<T>) -> PyResult<Self> {
        OWNER.compare_exchange(0, std::process::id(), Relaxed, Relaxed).ok();
        if is_owner() { Ok(Self(Some(make()?))) } else { Err(forked()) }
    }

    pub fn get(&self) -> PyResult<&T> {
        self.0.as_ref().filter(|_| is_owner()).ok_or_else(forked)
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        if !is_owner() {
            std::mem::forget(self.0.take());
        }
    }
}

fn is_owner() -> bool {
    OWNER.load(Relaxed) == std::process::id()
}

fn forked() -> pyo3::PyErr {
    exception(
        "ForkError",
        "this process was forked after its parent had used mordell, so it lacks mordell's threads; \
         start workers with the method \"spawn\", or give DataLoader num_workers=0",
    )
}
