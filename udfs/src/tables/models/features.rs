//! Plans the features of a model, and lays out their values as a matrix.
//!
//! A feature is a SQL expression that gives a number or a list of numbers.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use crate::numbers::to_floats;
use crate::tables::arguments::Arguments;
use crate::values::{as_list, element_type};

/// The width that an imported model records for a feature that may be a list of any length.
pub(super) const UNKNOWN_WIDTH: usize = 0;

/// Plans one feature over the input, and checks its type.
pub(in crate::tables) fn plan(
    arguments: &mut Arguments,
    sql: &str,
    input: &LogicalPlan,
) -> Result<Expr> {
    let expr = arguments.expression("the feature", sql, input)?;
    let expr = to_floats(expr, input.schema())?;
    let found = expr.get_type(input.schema())?;
    let element = element_type(&found).unwrap_or(&found);
    if !element.is_numeric() && !matches!(element, DataType::Boolean | DataType::Null) {
        return plan_err!(
            "the feature '{sql}' must be a number or a list of numbers, found {found}"
        );
    }
    Ok(expr)
}

/// Returns how many numbers a feature gives in the first row where it is not NULL, or 0 if there is
/// no such row.
pub(super) fn width(column: &ArrayRef) -> Result<usize> {
    let Some(element) = element_type(column.data_type()) else { return Ok(1) };
    match (0..column.len()).find(|&row| column.is_valid(row)) {
        Some(row) => Ok(as_list(&column.slice(row, 1), element.clone())?.value(0).len()),
        None => Ok(0),
    }
}

/// Returns the columns that each feature fills in a row of numbers.
pub(super) fn ranges(features: &[(String, usize)]) -> Vec<Range<usize>> {
    let range = |end: &mut usize, (_, width): &(String, usize)| {
        *end += width;
        Some(*end - width..*end)
    };
    features.iter().scan(0, range).collect()
}

/// Fails unless the `found` widths are those that a model `expects`, and add up to its `total`.
pub(super) fn check_widths(
    expected: &[(String, usize)],
    found: &[(String, usize)],
    total: usize,
) -> Result<()> {
    for ((sql, expected), (_, found)) in expected.iter().zip(found) {
        if ![UNKNOWN_WIDTH, *found].contains(expected) {
            return exec_err!(
                "the feature '{sql}' must give {expected} numbers in every row, and gave {found}"
            );
        }
    }
    match found.iter().map(|(_, width)| width).sum::<usize>() {
        sum if sum == total => Ok(()),
        sum => exec_err!("the features give {sum} numbers a row, but the model reads {total}"),
    }
}

/// Lays out the columns of the features for a model that reads `total` numbers in a row.
pub(in crate::tables) fn rows_for_model(
    features: &[(String, usize)],
    columns: &[ArrayRef],
    total: usize,
) -> Result<FeatureRows> {
    let count = columns[0].len();
    if let Some(feature) = columns.iter().position(|column| column.logical_null_count() == count) {
        return Ok(FeatureRows {
            numbers: vec![0.0; count * total],
            nulls: vec![Some(feature); count],
        });
    }
    let mut found = features.to_vec();
    for ((_, known), column) in
        found.iter_mut().zip(columns).filter(|((_, known), _)| *known == UNKNOWN_WIDTH)
    {
        *known = width(column)?;
    }
    check_widths(features, &found, total)?;
    rows(&found, columns)
}

/// The values of the features for a batch of rows.
pub(in crate::tables) struct FeatureRows {
    /// All the numbers of the first row, then those of the second row, and so on.
    pub numbers: Vec<f32>,
    /// For each row, the index of a feature that is NULL in that row, if there is one. Such a
    /// feature is filled with zeros in `numbers`.
    pub nulls: Vec<Option<usize>>,
}

/// Lays out the columns of the features row by row. `features` has the SQL and the width of each.
pub(super) fn rows(features: &[(String, usize)], columns: &[ArrayRef]) -> Result<FeatureRows> {
    let count = columns[0].len();
    let stride = features.iter().map(|(_, width)| width).sum::<usize>();
    let mut rows = FeatureRows { numbers: vec![0.0; count * stride], nulls: vec![None; count] };
    let mut offset = 0;
    for (feature, ((sql, width), column)) in features.iter().zip(columns).enumerate() {
        let lists = element_type(column.data_type())
            .map(|_| as_list(column, DataType::Float64))
            .transpose()?;
        let values =
            cast(lists.as_ref().map_or(column, |lists| lists.values()), &DataType::Float64)?;
        let values: &Float64Array = values.as_primitive::<Float64Type>();
        for row in 0..count {
            let cells = lists.as_ref().map_or(row..row + 1, |lists| {
                lists.offsets()[row] as usize..lists.offsets()[row + 1] as usize
            });
            if lists.as_ref().is_some_and(|lists| lists.is_null(row))
                || cells.clone().any(|i| values.is_null(i))
            {
                rows.nulls[row] = Some(feature);
                continue;
            } else if cells.len() != *width {
                return exec_err!(
                    "the feature '{sql}' must give {width} numbers in every row, and gave {}",
                    cells.len()
                );
            }
            for (number, &value) in
                rows.numbers[row * stride + offset..].iter_mut().zip(&values.values()[cells])
            {
                *number = value as f32;
                if !number.is_finite() {
                    return exec_err!(
                        "the feature '{sql}' gave {value:e}; features must be finite, and \
                         below 3e38"
                    );
                }
            }
        }
        offset += width;
    }
    Ok(rows)
}
