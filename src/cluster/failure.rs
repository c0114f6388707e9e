//! Carries the error of a task to its client, with its kind.
//!
//! Ballista passes on only the `Debug` text of an error. So the executor first reports the error to
//! the scheduler by a call of our own, and the scheduler gives that to the client if the job fails.

use std::error::Error;

use ballista_core::error::BallistaError;
use datafusion::common::DataFusionError;
use mordell_udfs::causes;

use crate::engine::error::{ErrorKind, error_of_kind, kind_of, message_of};

/// The kinds of errors. The index of a kind is its code in a message.
const KINDS: [ErrorKind; 15] = {
    use ErrorKind::*;
    [
        Cluster,
        Syntax,
        InvalidStatement,
        NotSupported,
        InvalidValue,
        InvalidFile,
        InvalidName,
        ReadOnly,
        PermissionDenied,
        Conflict,
        Cancelled,
        TimedOut,
        OutOfMemory,
        Storage,
        Internal,
    ]
};

/// An error that occurred in another process.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct RemoteError {
    /// The index of the error's kind in [`KINDS`].
    #[prost(uint32)]
    kind: u32,
    #[prost(string)]
    pub message: String,
}

/// The message that an executor sends to the scheduler when a task has failed.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct TaskFailure {
    #[prost(string)]
    pub job: String,
    #[prost(message, required)]
    pub error: RemoteError,
    /// Whether Ballista retries the task, in which case the job may still succeed, or fail for
    /// another reason.
    #[prost(bool)]
    pub is_retried: bool,
}

impl RemoteError {
    /// Returns the error of a task, without the layers that Ballista has put around it.
    pub fn of_task(error: &DataFusionError) -> Self {
        let cause = without_ballista(error);
        let kind = kind_of(cause);
        let code = KINDS.iter().position(|&known| known == kind).unwrap_or_default();
        Self { kind: code as u32, message: message_of(cause) }
    }

    /// Returns a failure of the cluster itself, for which no task has reported a reason.
    pub fn of_cluster(description: &str) -> Self {
        Self { kind: 0, message: format!("the job failed on the cluster: {}", description.trim()) }
    }

    /// Converts this to a local error with the same kind and message.
    pub fn into_error(self) -> DataFusionError {
        error_of_kind(
            KINDS.get(self.kind as usize).copied().unwrap_or(ErrorKind::Cluster),
            self.message,
        )
    }
}

/// Returns an error about the cluster itself, such as a member that cannot be reached.
pub(super) fn cluster_error(message: String) -> DataFusionError {
    error_of_kind(ErrorKind::Cluster, message)
}

/// Returns the error that Ballista has wrapped. Ballista's errors have no `source`, so they must be
/// unwrapped by their variants.
fn without_ballista<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    match causes(error).find_map(<dyn Error>::downcast_ref) {
        Some(BallistaError::DataFusionError(cause)) => without_ballista(&**cause),
        Some(BallistaError::ArrowError(cause)) => without_ballista(&**cause),
        _ => error,
    }
}
