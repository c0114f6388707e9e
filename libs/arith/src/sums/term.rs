//! Defines the term of a sum that a user writes, which the caller of this crate evaluates.

use std::any::Any;
use std::fmt::{Debug, Display};

use crate::pass::DynKey;
use crate::traces::Trace;
use crate::{Bound, Error, Result, excerpt};

/// A prime with the trace of some curve at it.
#[derive(Debug, Clone, Copy)]
pub struct PrimeTrace {
    /// The prime p.
    pub p: u32,
    /// The trace a_p.
    pub ap: i32,
    /// Whether the reduction at p is bad.
    pub is_bad: bool,
}

impl PrimeTrace {
    pub(crate) fn new(p: u32, trace: Trace) -> Self {
        Self { p, ap: trace.value() as i32, is_bad: trace.is_bad() }
    }
}

/// The values of some subexpressions of a [`Term`], in a form of its own choosing.
pub type TermParts = Box<dyn Any + Send + Sync>;

/// A function of p, a_p, the bound of the sum and the conductor of the curve.
///
/// [`Term::values`] defines it. The other methods compute the same values faster for many curves,
/// by evaluating only once what depends on the trace alone or on the curve alone. They return
/// `None` if any row fails, since that row may be one that no curve has.
pub trait Term: DynKey + Debug + Display + Send + Sync {
    /// Returns whether it depends on the bound.
    fn reads_bound(&self) -> bool;

    /// Returns whether it depends on the conductor.
    fn reads_conductor(&self) -> bool;

    /// Returns its value for each trace, with NaN for a missing value, or the reason for a failure.
    /// If it reads the conductor, there is one for each trace.
    fn values(
        &self,
        bound: Bound,
        traces: &[PrimeTrace],
        conductors: &[u128],
    ) -> std::result::Result<Vec<f64>, String>;

    /// Evaluates the parts that do not depend on the conductor.
    fn trace_parts(&self, bound: Bound, traces: &[PrimeTrace]) -> Option<TermParts>;

    /// Evaluates the parts that depend only on the conductor and the bound.
    fn conductor_parts(&self, bound: Bound, conductors: &[u128]) -> Option<TermParts>;

    /// Returns its value for each pair of a row of its trace parts and a row of its conductor
    /// parts.
    fn combine(&self, parts: [&TermParts; 2], rows: [&[u32]; 2]) -> Option<Vec<f64>>;
}

/// Returns the values of a term, or an error that names the first trace at which one is not finite.
pub(crate) fn finite_values(
    term: &dyn Term,
    bound: Bound,
    traces: &[PrimeTrace],
    conductors: &[u128],
) -> Result<Vec<f64>> {
    let cause = match term.values(bound, traces, conductors) {
        Ok(values) if values.iter().all(|value| value.is_finite()) => return Ok(values),
        Ok(values) if values[0].is_nan() => "it is NULL or NaN".into(),
        Ok(_) => "it is infinite".into(),
        Err(cause) => cause,
    };
    if let [PrimeTrace { p, ap, is_bad }] = traces {
        let conductor = conductors.first().map(|n| format!(", conductor = {n}"));
        return Err(Error::BadTerm {
            term: excerpt(&term.to_string()),
            place: format!(
                "p = {p}, ap = {ap}, is_bad = {is_bad}{}",
                conductor.unwrap_or_default()
            ),
            cause,
        });
    }
    let (first, second) = traces.split_at(traces.len() / 2);
    let conductors = conductors.split_at(conductors.len() / 2);
    let mut values = finite_values(term, bound, first, conductors.0)?;
    values.extend(finite_values(term, bound, second, conductors.1)?);
    Ok(values)
}
