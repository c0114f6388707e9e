//! Lets a caller follow the progress of a long computation, and cancel it.

use crate::{Error, Result};

/// The callbacks through which a long computation reports progress and checks for cancellation.
pub trait Progress: Sync {
    /// Returns whether the caller has cancelled the computation, which asks several times a second.
    fn cancelled(&self) -> bool;

    /// Reports that the work for this many more curves is done. The number may be a fraction.
    fn advance(&self, _curves: f64) {}

    /// Returns [`Error::Cancelled`] if the caller has cancelled the computation.
    fn check(&self) -> Result<()> {
        if self.cancelled() {
            return Err(Error::Cancelled);
        }
        Ok(())
    }
}

/// A [`Progress`] that ignores all reports and never cancels.
pub struct NoProgress;

impl Progress for NoProgress {
    fn cancelled(&self) -> bool {
        false
    }
}
