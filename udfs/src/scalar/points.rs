//! Functions of a curve's rational points of small height.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{Error, PointSearch, Points};

use super::{ColumnFunction, Function, Parameter};
use crate::values::{self, integers, map_texts, texts};
use crate::{Context, Entry, external};

/// The default bound of a search. A search to this height takes about as long as computing one
/// curve's traces up to 10^5 in a large batch.
const DEFAULT_HEIGHT: i128 = 10_000;

/// Returns a function of the form `name(curve [, bound])`.
const fn search(
    entry: Entry,
    returns: fn(&[DataType]) -> DataType,
    body: ColumnFunction,
) -> Function {
    Function::costly(entry, &[Parameter::Curve, Parameter::Integer], returns, body).requiring(1)
}

pub(super) const FUNCTIONS: &[Function] = &[
    search(
        Entry {
            usage: "small_points(curve [, bound])",
            description: "Counts the rational points (x, y) on the reduced minimal model for which \
                the numerator and the denominator of x are at most `bound` in absolute value. \
                `bound` is 10,000 by default, and may be at most 10^8. As in PARI's \
                `ellratpoints`, both P and −P are counted, and the point at infinity is not.",
            example: "SELECT small_points('[0,0,1,-7,6]', 1000)",
        },
        |_| DataType::Int64,
        |columns, context| {
            Ok(Arc::new(Int64Array::from(map_points(columns, context, |it| it.count() as i64)?)))
        },
    ),
    search(
        Entry {
            usage: "point_list(curve [, bound])",
            description: "Returns the points that `small_points` counts, as text that PARI and \
                Sage can read. The coordinates are those on the reduced minimal model.",
            example: "SELECT point_list('[0,0,1,-1,0]', 4)",
        },
        |_| DataType::Utf8,
        |columns, context| {
            Ok(Arc::new(StringArray::from(map_points(columns, context, Points::to_string)?)))
        },
    ),
    search(
        Entry {
            usage: "independent_points(curve [, bound])",
            description: "Returns how many of the points that `small_points` counts can be proved \
                independent. The result is a proven lower bound on the rank of E(Q). \
                [Bounds](mathematics.md#bounds) describes the method.",
            example: "SELECT independent_points('[1,1,0,-2582,48720]')",
        },
        |_| DataType::Int64,
        |columns, context| {
            Ok(Arc::new(Int64Array::from(map_points(columns, context, |it| {
                it.independent() as i64
            })?)))
        },
    ),
];

/// Searches for points on each row's curve up to that row's bound, and applies `read` to them.
fn map_points<T: Send>(
    columns: &[ArrayRef],
    context: &Context,
    read: fn(&Points) -> T,
) -> Result<Vec<Option<T>>> {
    let heights = columns.get(1).map(|column| integers(column)).transpose()?;
    map_texts(&texts(&columns[0])?, |row, text| {
        let height =
            heights.as_ref().map_or(Some(Ok(DEFAULT_HEIGHT)), |heights| heights[row].clone());
        let Some(height) = height else { return Ok(None) };
        let search =
            height.map_err(Error::BadSearch).and_then(PointSearch::new).map_err(external)?;
        let points =
            values::curve(text)?.small_points(search, &*context.monitor).map_err(external)?;
        Ok(Some(read(&points)))
    })
}
