//! The errors in reading a file, each of which says where it occurred.

use std::fmt::Display;

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// An error that one of the caller's callbacks returned.
pub type CallbackError = Box<dyn std::error::Error + Send + Sync>;

/// The reason why a file could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file is missing or malformed.
    #[error("{place}: {cause}")]
    At {
        /// The file, and the line or column if there is one.
        place: String,
        /// A description of what is wrong.
        cause: String,
    },
    /// A computation on the file's curves failed, or the reading was cancelled.
    #[error("{0}")]
    Arithmetic(#[from] mordell_arith::Error),
    /// One of the caller's callbacks failed.
    #[error("{0}")]
    Callback(#[source] CallbackError),
}

impl Error {
    /// Returns an error at `place`, which is a file or a line of a file.
    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self::At { place: place.to_string(), cause: cause.to_string() }
    }
}

/// Adds the name of a file or line to the error of any result.
pub(crate) trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> At<T> for std::result::Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::at(place, cause))
    }
}
