//! Plans the features of a model, and lays out their values as a matrix.
//!
//! A feature is a SQL expression that gives a number or a list of numbers.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::arguments::Arguments;
use crate::numbers::to_floats;
use crate::values::{as_list, element_type};

/// Plans one feature over the input, and checks its type.
pub(super) fn plan(arguments: &mut Arguments, sql: &str, input: &LogicalPlan) -> Result<Expr> {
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

/// Returns how many numbers a feature gives in the first row of its column.
pub(super) fn width(column: &ArrayRef) -> Result<usize> {
    match element_type(column.data_type()) {
        Some(element) => Ok(as_list(&column.slice(0, 1), element.clone())?.value(0).len()),
        None => Ok(1),
    }
}

/// The values of the features for a batch of rows.
pub(super) struct FeatureRows {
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
