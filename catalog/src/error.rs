//! The errors of the storage layer.

use std::fmt::Display;

use crate::ObjectKind;

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// A failure of the warehouse.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the message is each variant's documentation")]
pub enum Error {
    #[error("{place}: {cause}")]
    At { place: String, cause: String },
    #[error(
        "{place} has format version {found}, and this mordell reads up to {known}; upgrade mordell"
    )]
    NewerFormat { place: String, found: u32, known: u32 },
    #[error("there is already a {kind} named {name}")]
    Exists { kind: ObjectKind, name: String },
    #[error("there is no {kind} named {name}")]
    Missing { kind: ObjectKind, name: String },
    #[error("{name} is a {kind}; use DROP {}", kind.to_string().to_uppercase())]
    OtherKind { kind: ObjectKind, name: String },
    #[error("{name} is in use by {}; drop that first", users.join(", "))]
    InUse { name: String, users: Vec<String> },
    #[error("cannot read {name} at version {version}: {reason}")]
    NoVersion { name: String, version: u64, reason: String },
    #[error("the view {0} would depend on itself")]
    Cycle(String),
    #[error("another process changed {0} meanwhile, so nothing was written")]
    Conflict(String),
    #[error(
        "this process was suspended or could not reach the store until its lease expired, so \
         nothing was written"
    )]
    Expired,
    #[error(
        "the warehouse {0} is not the client's; every machine must reach the same one at that path"
    )]
    NotShared(String),
    #[error(
        "the store failed during the commit, so the commit may or may not have landed; it was \
         applied either in full or not at all: {0}"
    )]
    InDoubt(Box<Error>),
}

impl Error {
    /// Returns a failure at a file or folder of the warehouse.
    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self::At { place: place.to_string(), cause: cause.to_string() }
    }
}

/// Adds the name of a file or folder to the error of any result.
pub(crate) trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> At<T> for std::result::Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::at(place, cause))
    }
}
