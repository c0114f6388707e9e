//! The errors of training, reading and using a model.

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// A failure of training, loading or prediction.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the message is each variant's documentation")]
pub enum Error {
    #[error("there are no rows to train on")]
    NoRows,
    #[error("every training row has the label {0}, and a classifier needs at least two")]
    OneClass(u8),
    #[error("{option} must be {expected}, found {found}")]
    BadOption { option: &'static str, expected: &'static str, found: String },
    #[error("training diverged; try a smaller learning_rate")]
    Diverged,
    #[error("its file is damaged: {0}")]
    Damaged(String),
    #[error("it has format version {found}, and this mordell reads up to {known}; upgrade mordell")]
    NewerFormat { found: u32, known: u32 },
    #[error("cancelled")]
    Cancelled,
}

/// Fails with [`Error::BadOption`] unless `holds` is true.
pub(crate) fn require(
    holds: bool,
    option: &'static str,
    expected: &'static str,
    found: impl std::fmt::Debug,
) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::BadOption { option, expected, found: format!("{found:?}") })
    }
}
