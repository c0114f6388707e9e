//! The one error of a session: a message for the person who wrote the statement.

use std::fmt;

use ballista_core::error::BallistaError;
use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

/// Why a statement failed. It prints the cause and the place.
#[derive(Debug)]
pub struct Error(pub(crate) DataFusionError);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        describe(&self.0, f)
    }
}

impl std::error::Error for Error {}

/// Leaves out what DataFusion and Ballista say about their own layers.
fn describe(error: &DataFusionError, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    use DataFusionError::*;
    match error {
        Context(place, cause) => {
            let is_rule = place.starts_with("Optimizer rule") || !place.contains(' ');
            if !is_rule {
                write!(f, "{place}: ")?;
            }
            describe(cause, f)
        }
        Diagnostic(_, cause) => describe(cause, f),
        Shared(cause) => describe(cause, f),
        Collection(causes) if !causes.is_empty() => describe(&causes[0], f),
        External(cause) => match (cause.downcast_ref(), cause.downcast_ref()) {
            (Some(cause), _) => describe(cause, f),
            (_, Some(BallistaError::DataFusionError(cause))) => describe(cause, f),
            (_, Some(BallistaError::ArrowError(cause))) => describe_arrow(cause, f),
            _ => write!(f, "{cause}"),
        },
        SQL(cause, _) => match &**cause {
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => f.write_str(text),
            ParserError::RecursionLimitExceeded => {
                f.write_str("the statement is nested too deeply")
            }
        },
        ArrowError(cause, _) => describe_arrow(cause, f),
        NotImplemented(text) => write!(f, "not supported: {text}"),
        other => f.write_str(&other.message()),
    }
}

fn describe_arrow(error: &ArrowError, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    write!(f, "{error}")?;
    if matches!(error, ArrowError::ArithmeticOverflow(_)) {
        f.write_str(
            "; a cast to DECIMAL(38, 0) holds 38 digits, and a curve in quotes any number",
        )?;
    }
    Ok(())
}
