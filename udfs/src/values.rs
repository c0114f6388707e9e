//! Reads SQL values as curves and exact integers, without ever rounding.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, ListArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use datafusion::common::Result;
use mordell_arith::{Bound, Curve, Error, excerpt};
use rayon::prelude::*;

use crate::external;

/// Returns the type of a list's elements, or `None` if the type is not a list.
pub fn element_type(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        DataType::List(field) | DataType::LargeList(field) | DataType::FixedSizeList(field, _) => {
            Some(field.data_type())
        }
        _ => None,
    }
}

/// Returns the type of a list whose elements have this type and may be NULL.
pub fn list_of(element: DataType) -> DataType {
    DataType::List(Arc::new(Field::new_list_field(element, true)))
}

pub(crate) fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        other => other.is_string() || other.is_null(),
    }
}

/// Returns whether a type holds every integer in its range exactly.
pub(crate) fn holds_integers_exactly(data_type: &DataType) -> bool {
    is_text(data_type)
        || data_type.is_integer()
        || matches!(data_type, DataType::Decimal128(_, 0) | DataType::Decimal256(_, 0))
}

/// Casts any kind of list to a `ListArray` whose elements have this type.
pub(crate) fn as_list(array: &dyn Array, element: DataType) -> Result<ListArray> {
    Ok(cast(array, &list_of(element))?.as_list().clone())
}

/// Returns each row as text, with a list written as `[a,b]`. A list that contains a NULL becomes
/// NULL.
pub fn texts(array: &dyn Array) -> Result<StringArray> {
    if element_type(array.data_type()).is_none() {
        return Ok(cast(array, &DataType::Utf8)?.as_string().clone());
    }
    let lists = as_list(array, DataType::Utf8)?;
    let elements = lists.values().as_string::<i32>();
    let text = |(row, ends): (usize, &[i32])| {
        let cells = (ends[0] as usize..ends[1] as usize)
            .map(|i| elements.is_valid(i).then(|| elements.value(i)));
        let cells: Vec<&str> = cells.collect::<Option<_>>().filter(|_| lists.is_valid(row))?;
        Some(format!("[{}]", cells.join(",")))
    };
    Ok(lists.offsets().windows(2).enumerate().map(text).collect())
}

/// Applies `read` in parallel to the index and text of each row that is not NULL. It stops at a
/// failure.
pub(crate) fn map_texts<T: Send>(
    texts: &StringArray,
    read: impl Fn(usize, &str) -> Result<Option<T>> + Sync,
) -> Result<Vec<Option<T>>> {
    (0..texts.len())
        .into_par_iter()
        .map(|i| if texts.is_valid(i) { read(i, texts.value(i)) } else { Ok(None) })
        .collect()
}

pub(crate) fn curve(text: &str) -> Result<Curve> {
    text.parse().map_err(external)
}

pub(crate) fn curves(array: &dyn Array) -> Result<Vec<Option<Curve>>> {
    map_texts(&texts(array)?, |_, text| curve(text).map(Some))
}

/// An integer, or the text of a value that is not an integer, for use in an error message.
pub(crate) type ParsedInteger = std::result::Result<i128, String>;

/// Returns the integer that a float stands for. `1e5` counts as an integer, but a float from 2^53 up
/// does not, because it may have been rounded.
pub(crate) fn whole_float(x: f64) -> Option<i64> {
    (x.fract() == 0.0 && x.abs() < 2f64.powi(53)).then_some(x as i64)
}

/// Reads numbers or text as integers, and a float as [`whole_float`] does.
pub(crate) fn integers(array: &dyn Array) -> Result<Vec<Option<ParsedInteger>>> {
    if let Some(array) = array.as_primitive_opt::<Int64Type>() {
        return Ok(array.iter().map(|n| n.map(|n| Ok(n.into()))).collect());
    }
    let whole = |text: &str| {
        let float = || whole_float(text.parse().ok()?).map(i128::from);
        text.parse().ok().or_else(float).ok_or_else(|| excerpt(text))
    };
    Ok(cast(array, &DataType::Utf8)?
        .as_string::<i32>()
        .iter()
        .map(|text| text.map(whole))
        .collect())
}

pub(crate) fn bound(whole: ParsedInteger) -> Result<Bound> {
    whole.map_err(Error::BadBound).and_then(Bound::new).map_err(external)
}
