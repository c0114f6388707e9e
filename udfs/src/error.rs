//! Carries typed errors through DataFusion.

use std::error::Error;

use datafusion::common::DataFusionError;

/// Wraps an error of another layer, so that it passes through DataFusion with its type.
pub fn external(error: impl Error + Send + Sync + 'static) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Returns an error, its source, the source of that, and so on.
pub fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// Returns the first of an error and its sources that has the type `T`.
pub fn find_cause<T: Error + 'static>(error: &DataFusionError) -> Option<&T> {
    causes(error).find_map(<dyn Error>::downcast_ref)
}

/// An error, with the place where the user will find its cause.
///
/// `DataFusionError::Context` cannot serve for this. DataFusion uses it to name internal steps, so
/// its text is never shown to users.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct Located {
    /// The place, such as "the view v".
    pub place: String,
    /// The error that occurred there.
    #[source]
    pub cause: DataFusionError,
}

/// Returns an error with the place where the user will find its cause.
pub fn located(place: String, cause: DataFusionError) -> DataFusionError {
    external(Located { place, cause })
}
