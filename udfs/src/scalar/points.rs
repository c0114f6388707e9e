//! Functions of a curve's rational points of small height.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{Error, PointSearch, Points};

use super::{Body, ColumnFunction, Function, Parameter};
use crate::values::{self, integers, map_texts, texts};
use crate::{Context, Entry, external};

/// Such a search takes about as long as a curve's traces to 10^5 do in a large batch.
const DEFAULT_HEIGHT: i128 = 10_000;

const fn search(
    entry: Entry,
    returns: fn(&[DataType]) -> DataType,
    body: ColumnFunction,
) -> Function {
    let parameters = &[Parameter::Curve, Parameter::Integer];
    Function { entry, parameters, required: 1, returns, reads: &[], body: Body::Costly(body) }
}

pub(super) const FUNCTIONS: &[Function] = &[
    search(
        Entry {
            usage: "small_points(curve [, bound])",
            description: "The number of rational points on the reduced minimal model whose x has numerator \
                and denominator at most `bound`, which is 10,000 by default and at most 10^8. It counts \
                P and −P, and not the point at infinity, as PARI's `ellratpoints` does.",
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
            description: "Those points, as text that PARI and Sage read.",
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
            description: "How many of those points are shown to be independent: a proven lower bound on the rank.",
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
