//! Defines the error type of a session, which has a kind for programs and a message for people.

use std::error::Error as StdError;
use std::fmt::{self, Write};

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::parquet::errors::ParquetError;
use datafusion::sql::sqlparser::parser::ParserError;
use mordell_udfs::{AccessError, Located, causes, external};

/// The reason why a statement failed. Its message says what went wrong and where.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), mordell::Error> {
/// let session = mordell::Session::open("curves")?;
/// let error = session.query("SELECT conductor('[0,0]')").await.unwrap_err();
/// assert_eq!(error.kind(), mordell::ErrorKind::InvalidValue);
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Error(pub(crate) DataFusionError);

/// The class of an [`Error`], by which a program can tell errors apart without reading them.
///
/// An error has the same kind whether its statement ran in this process or on a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not valid SQL.
    Syntax,
    /// The statement reads something that does not exist, or has the wrong types or options.
    InvalidStatement,
    /// The statement is SQL that mordell does not support.
    NotSupported,
    /// A function is not defined for a value, or the computation would exceed a documented limit.
    InvalidValue,
    /// A file of curves is missing or malformed.
    InvalidFile,
    /// The name to create is taken, or the name to drop or refresh is missing or in use.
    InvalidName,
    /// The statement writes, and the session or the transaction is read-only.
    ReadOnly,
    /// The statement names a file that the session may not use.
    PermissionDenied,
    /// Another process has changed the same object in the meantime. A retry may succeed.
    Conflict,
    /// The statement was cancelled.
    Cancelled,
    /// The statement ran for longer than `statement_timeout`.
    TimedOut,
    /// The statement needs more memory than its limit.
    OutOfMemory,
    /// The warehouse or a disk could not be read or written, or a stored file is damaged.
    Storage,
    /// The cluster could not be reached, or could not finish the work.
    Cluster,
    /// There is a bug in mordell.
    Internal,
}

impl Error {
    /// Returns the class of the error.
    pub fn kind(&self) -> ErrorKind {
        kind_of(&self.0)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&message_of(&self.0))
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&self.0)
    }
}

/// An error that consists only of a kind and a message.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct KindAndMessage {
    kind: ErrorKind,
    message: String,
}

/// Returns an error of this kind.
pub(crate) fn error_of_kind(kind: ErrorKind, message: impl Into<String>) -> DataFusionError {
    external(KindAndMessage { kind, message: message.into() })
}

/// Returns the error of a statement that `statement_timeout` has cancelled.
pub(crate) fn timed_out() -> DataFusionError {
    error_of_kind(ErrorKind::TimedOut, "the statement ran for longer than statement_timeout")
}

/// Returns the kind of the innermost cause that has one.
pub(crate) fn kind_of(error: &(dyn StdError + 'static)) -> ErrorKind {
    causes(error).filter_map(own_kind).last().unwrap_or(ErrorKind::InvalidValue)
}

/// Returns the kind that follows from an error's own type, ignoring its sources.
fn own_kind(error: &(dyn StdError + 'static)) -> Option<ErrorKind> {
    use ErrorKind::*;
    if let Some(KindAndMessage { kind, .. }) = error.downcast_ref() {
        Some(*kind)
    } else if let Some(error) = error.downcast_ref::<DataFusionError>() {
        match error {
            DataFusionError::SQL(..) => Some(Syntax),
            DataFusionError::Plan(_) | DataFusionError::SchemaError(..) => Some(InvalidStatement),
            DataFusionError::NotImplemented(_) => Some(NotSupported),
            DataFusionError::ResourcesExhausted(_) => Some(OutOfMemory),
            DataFusionError::ObjectStore(_) | DataFusionError::IoError(_) => Some(Storage),
            DataFusionError::ParquetError(_) => Some(Storage),
            DataFusionError::Internal(_) | DataFusionError::ExecutionJoin(_) => Some(Internal),
            _ => None,
        }
    } else if let Some(error) = error.downcast_ref::<mordell_arith::Error>() {
        Some(match error {
            mordell_arith::Error::Cancelled => Cancelled,
            mordell_arith::Error::SelfCheck(_) => Internal,
            _ => InvalidValue,
        })
    } else if let Some(error) = error.downcast_ref::<mordell_catalog::Error>() {
        use mordell_catalog::Error as Catalog;
        Some(match error {
            Catalog::Conflict(_) | Catalog::Expired => Conflict,
            Catalog::Exists { .. } | Catalog::Missing { .. } | Catalog::OtherKind { .. } => {
                InvalidName
            }
            Catalog::InUse { .. } | Catalog::Cycle(_) => InvalidName,
            Catalog::NoVersion { .. } => InvalidStatement,
            Catalog::NotShared(_) => Cluster,
            _ => Storage,
        })
    } else if let Some(error) = error.downcast_ref::<AccessError>() {
        Some(match error {
            AccessError::ReadOnly { .. } => ReadOnly,
            AccessError::Forbidden { .. } => PermissionDenied,
            AccessError::BadPath { .. } => InvalidFile,
        })
    } else if error.is::<mordell_formats::Error>() {
        Some(InvalidFile)
    } else {
        let is_parquet = matches!(error.downcast_ref(), Some(ArrowError::ParquetError(_)));
        (is_parquet || error.is::<ParquetError>()).then_some(Storage)
    }
}

/// Returns the message for the user, without the prefixes and context that DataFusion's layers add.
pub(crate) fn message_of(error: &(dyn StdError + 'static)) -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    describe(error, &mut text).ok();
    printable(&text)
}

fn describe(error: &(dyn StdError + 'static), text: &mut String) -> fmt::Result {
    use DataFusionError::*;
    if let Some(Located { place, cause }) = error.downcast_ref() {
        write!(text, "{place}: ")?;
        return describe(cause, text);
    } else if let Some(self::ArrowError::ArithmeticOverflow(_)) = error.downcast_ref() {
        return write!(text, "{error}; exact_number(x) computes with numbers of any size");
    }
    match error.downcast_ref::<DataFusionError>() {
        None => write!(text, "{error}"),
        Some(Context(_, cause) | Diagnostic(_, cause)) => describe(&**cause, text),
        Some(Shared(cause)) => describe(&**cause, text),
        Some(Collection(causes)) if !causes.is_empty() => describe(&causes[0], text),
        Some(External(cause)) => describe(&**cause, text),
        Some(ArrowError(cause, _)) => describe(&**cause, text),
        Some(SQL(cause, _)) => text.write_str(match &**cause {
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => message,
            ParserError::RecursionLimitExceeded => "the statement is nested too deeply",
        }),
        Some(NotImplemented(feature)) => write!(text, "not supported: {feature}"),
        Some(other) => text.write_str(&other.message()),
    }
}

/// Escapes the control characters of a message, other than newlines and tabs, so that text quoted
/// in it cannot send commands to a terminal.
pub(crate) fn printable(message: &str) -> String {
    let mut text = String::new();
    for c in message.chars() {
        if c.is_control() && !matches!(c, '\n' | '\t') {
            text.extend(c.escape_default())
        } else {
            text.push(c)
        }
    }
    text
}

/// Returns whether a commit failed because another process had changed the same object, so that
/// the work can be tried again.
pub(crate) fn is_conflict(error: &DataFusionError) -> bool {
    let DataFusionError::External(cause) = error else { return false };
    matches!(cause.downcast_ref(), Some(mordell_catalog::Error::Conflict(_)))
}
