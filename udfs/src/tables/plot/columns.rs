//! Reads the columns of a chart as numbers or as categories.

use std::collections::HashMap;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use mordell_plot::AxisOptions;

use crate::values::texts;

/// The largest size of a number that can be drawn.
pub(super) const LARGEST: f64 = 1e150;

/// The most categories on an axis.
const MAX_CATEGORIES: usize = 50;

/// Reads a numeric column as floats, and fails if a value is NaN or too large to draw.
pub(super) fn numbers(column: &ArrayRef, parameter: &str) -> Result<Vec<f64>> {
    if !column.data_type().is_numeric() {
        return exec_err!("{parameter} must be a number, found {}", column.data_type());
    }
    let values = cast(column, &DataType::Float64)?.as_primitive::<Float64Type>().values().to_vec();
    match values.iter().find(|value| value.is_nan() || value.abs() > LARGEST) {
        Some(value) => exec_err!("{parameter} gave {value:e}, which cannot be drawn"),
        None => Ok(values),
    }
}

/// Reads the numbers that lie along an axis.
pub(super) fn numbers_on(
    axis: &AxisOptions,
    column: &ArrayRef,
    parameter: &str,
) -> Result<Vec<f64>> {
    let values = numbers(column, parameter)?;
    match values.iter().find(|&&value| axis.is_logarithmic && value <= 0.0) {
        Some(value) => exec_err!(
            "{parameter} gave {value}, which a logarithmic axis cannot show; filter such rows out"
        ),
        None => Ok(values),
    }
}

/// Puts the categories of a column on an axis, and returns the index of each row's category. If there
/// is an `order`, the categories are sorted by its least value in their rows.
pub(super) fn categories_on(
    axis: &mut AxisOptions,
    column: &ArrayRef,
    parameter: &str,
    order: Option<&[f64]>,
) -> Result<Vec<usize>> {
    if axis.is_logarithmic || axis.limits.is_some() {
        return exec_err!(
            "{parameter} has categories, so it takes neither {parameter}_scale nor {parameter}_limits"
        );
    }
    let (names, indices) = categories(column, Vec::new(), parameter, MAX_CATEGORIES)?;
    let mut keys = vec![f64::MAX; names.len()];
    indices
        .iter()
        .zip(order.unwrap_or_default())
        .for_each(|(&index, &key)| keys[index] = keys[index].min(key));
    let mut sorted = Vec::from_iter(0..names.len());
    sorted.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
    let mut places = vec![0; names.len()];
    sorted.iter().enumerate().for_each(|(place, &index)| places[index] = place);
    axis.categories = sorted.into_iter().map(|index| names[index].clone()).collect();
    Ok(indices.into_iter().map(|index| places[index]).collect())
}

/// Returns the categories of a column, and the index of each row's category.
///
/// The categories are the column's distinct values together with `names`. Numbers come first, in
/// numerical order, and then other text in alphabetical order.
pub(super) fn categories(
    column: &ArrayRef,
    mut names: Vec<String>,
    parameter: &str,
    limit: usize,
) -> Result<(Vec<String>, Vec<usize>)> {
    let texts = texts(column)?;
    for text in texts.iter().flatten() {
        if !names.iter().any(|name| name == text) {
            names.push(text.into());
        }
        if names.len() > limit {
            return exec_err!("{parameter} has more than {limit} different values; group them");
        }
    }
    let number = |name: &String| name.parse().unwrap_or(f64::INFINITY);
    names.sort_by(|a, b| number(a).total_cmp(&number(b)).then(a.cmp(b)));
    let indices: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let indices = texts.iter().map(|text| text.map_or(0, |text| indices[text])).collect();
    Ok((names, indices))
}
