//! How a caller follows long work, and stops it.

use crate::{Error, Result};

/// The caller's side of a long computation.
pub trait Progress: Sync {
    /// Whether to give up. The work asks several times a second.
    fn cancelled(&self) -> bool;

    /// Notes that the work for this many more curves, or part of one, is done.
    fn advance(&self, _curves: f64) {}

    /// Fails with [`Error::Cancelled`] once the caller has given up.
    fn check(&self) -> Result<()> {
        if self.cancelled() {
            return Err(Error::Cancelled);
        }
        Ok(())
    }
}

/// Lets the work run to its end.
pub struct NoProgress;

impl Progress for NoProgress {
    fn cancelled(&self) -> bool {
        false
    }
}
