//! Reading SQL values as curves and exact integers. Nothing here ever rounds.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, ListArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use datafusion::common::Result;
use mordell_arith::{Bound, Curve, Error, excerpt};
use rayon::prelude::*;

use crate::external;

/// The type of a list's elements, if this is a list.
pub fn element_type(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        DataType::List(field) | DataType::LargeList(field) | DataType::FixedSizeList(field, _) => {
            Some(field.data_type())
        }
        _ => None,
    }
}

pub fn list_of(element: DataType) -> DataType {
    DataType::List(Arc::new(Field::new_list_field(element, true)))
}

pub(crate) fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        other => other.is_string() || other.is_null(),
    }
}

/// Whether the type holds integers of its whole range exactly.
pub(crate) fn is_exact(data_type: &DataType) -> bool {
    is_text(data_type)
        || data_type.is_integer()
        || matches!(data_type, DataType::Decimal128(_, 0) | DataType::Decimal256(_, 0))
}

/// Any list, with its elements cast.
pub(crate) fn as_list(array: &dyn Array, element: DataType) -> Result<ListArray> {
    Ok(cast(array, &list_of(element))?.as_list().clone())
}

/// Text as it is, and a list of integers as `[a,b]`. A list with a NULL in it is NULL.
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

/// `read` of each row that is not NULL, on all threads. It stops at a failure.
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

/// An integer, or how the value that is not one looks.
pub(crate) type Whole = std::result::Result<i128, String>;

/// Numbers or text as integers. `1e5` is one, but a float past 2^53 may have been rounded.
pub(crate) fn integers(array: &dyn Array) -> Result<Vec<Option<Whole>>> {
    if let Some(array) = array.as_primitive_opt::<Int64Type>() {
        return Ok(array.iter().map(|n| n.map(|n| Ok(n.into()))).collect());
    }
    let whole = |text: &str| {
        let float =
            || text.parse::<f64>().ok().filter(|x| x.fract() == 0.0 && x.abs() < 2f64.powi(53));
        text.parse().ok().or_else(|| float().map(|x| x as i128)).ok_or_else(|| excerpt(text))
    };
    Ok(cast(array, &DataType::Utf8)?
        .as_string::<i32>()
        .iter()
        .map(|text| text.map(whole))
        .collect())
}

pub(crate) fn bound(whole: Whole) -> Result<Bound> {
    whole.map_err(Error::BadBound).and_then(Bound::new).map_err(external)
}
