//! The one error of a session: a message for the person who wrote the statement.

use std::fmt::{self, Write};

use ballista_core::error::BallistaError;
use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

/// Why a statement failed. It prints the cause and the place.
#[derive(Debug)]
pub struct Error(pub(crate) DataFusionError);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        describe(&self.0, &mut text)?;
        f.write_str(&printable(&text))
    }
}

impl std::error::Error for Error {}

/// Leaves out what DataFusion and Ballista say about their own layers.
fn describe(error: &DataFusionError, f: &mut String) -> fmt::Result {
    use DataFusionError::*;
    if let External(cause) = error
        && let Some(mordell_udfs::Located { place, cause }) = cause.downcast_ref()
    {
        write!(f, "{place}: ")?;
        return describe(cause, f);
    }
    match error {
        Context(_, cause) | Diagnostic(_, cause) => describe(cause, f),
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

fn describe_arrow(error: &ArrowError, f: &mut String) -> fmt::Result {
    write!(f, "{error}")?;
    let is_too_large =
        ["is out of range Int64", "is too large to store"].iter().any(|words| f.contains(words));
    if is_too_large || matches!(error, ArrowError::ArithmeticOverflow(_)) {
        f.write_str("; exact_number(x) computes with numbers of any size")?;
    }
    Ok(())
}

/// A message with its control characters spelt out, so that the text it quotes cannot steer a terminal.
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

/// Why a statement was cancelled, if not by its user.
pub(crate) const TIMED_OUT: &str = "the statement ran for longer than statement_timeout";
