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
    OneClass(String),
    #[error(
        "the label has more than {0} different values; for a quantity, use task => 'regression'"
    )]
    TooManyLabels(usize),
    #[error("the rows fall into too few groups to fill {0} folds")]
    TooFewGroups(usize),
    #[error("the parity cannot be taken from the root number: {0}")]
    Parity(String),
    #[error("{option} must be {expected}, found {found}")]
    BadOption { option: &'static str, expected: &'static str, found: String },
    #[error("training diverged; try a smaller learning_rate")]
    Diverged,
    #[error("its file is damaged: {0}")]
    Damaged(String),
    #[error("it has format version {found}, and this mordell reads up to {known}; upgrade mordell")]
    NewerFormat { found: u32, known: u32 },
    #[error("it is not a safetensors file: {0}")]
    NotSafetensors(String),
    #[error("the tensor {0:?} is missing")]
    MissingTensor(String),
    #[error("the tensor {name:?} has the shape {found:?}, but its layer needs {expected:?}")]
    WrongShape { name: String, expected: Vec<usize>, found: Vec<usize> },
    #[error("the tensor {0:?} belongs to no layer of such a network")]
    UnexpectedTensor(String),
    #[error("the tensor {0:?} must hold finite floating-point numbers")]
    NotFinite(String),
    #[error(
        "this mordell was built without GPU support; build it with `--features cuda`, \
         or leave out the option device"
    )]
    BuiltWithoutCuda,
    #[error("no CUDA device can be used: {0}")]
    NoGpu(String),
    #[error("a network failed: {0}")]
    Tensor(#[from] candle_core::Error),
    #[error(transparent)]
    Features(Box<dyn std::error::Error + Send + Sync>),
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
