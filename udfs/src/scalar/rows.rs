//! Applies a function of the arithmetic crate to each row of its SQL arguments.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, LargeStringArray, ListArray, StringArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::{Result, exec_err};
use mordell_arith::{Integer, Number, Progress};

use crate::values::{map_texts, texts};
use crate::{Context, external};

/// Applies `compute` to the texts of each row's arguments. A row with a NULL gives NULL.
pub(super) fn map_rows<T: Send>(
    columns: &[ArrayRef],
    context: &Context,
    compute: impl Fn(&[&str]) -> mordell_arith::Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let columns = columns.iter().map(exact_texts).collect::<Result<Vec<_>>>()?;
    map_texts(&columns[0], |row, _| {
        context.monitor.check().map_err(external)?;
        let cells = columns.iter().map(|column| column.is_valid(row).then(|| column.value(row)));
        cells.collect::<Option<Vec<_>>>().map(|cells| compute(&cells).map_err(external)).transpose()
    })
}

/// Returns each row as text. It refuses a float from 2^53 up, which may have been rounded.
fn exact_texts(column: &ArrayRef) -> Result<StringArray> {
    if column.data_type().is_floating() {
        let digits = if *column.data_type() == DataType::Float64 { 53 } else { 24 };
        let floats = cast(column, &DataType::Float64)?;
        let mut floats = floats.as_primitive::<Float64Type>().iter().flatten();
        if let Some(float) = floats.find(|x| x.abs() >= 2f64.powi(digits)) {
            return exec_err!(
                "the float {float:e} may have been rounded; write all its digits, or use exact_number"
            );
        }
    }
    texts(column)
}

/// Reads an integer of any size.
pub(super) fn integer(text: &str) -> mordell_arith::Result<Integer> {
    text.parse::<Number>()?.integer().cloned()
}

/// Returns a column with the text of each value.
pub(super) fn text_column<T: ToString>(values: impl IntoIterator<Item = Option<T>>) -> ArrayRef {
    Arc::new(StringArray::from_iter(values.into_iter().map(|value| Some(value?.to_string()))))
}

/// Returns a column of exact numbers.
pub(super) fn exact_column<T: ToString>(values: impl IntoIterator<Item = Option<T>>) -> ArrayRef {
    Arc::new(LargeStringArray::from_iter(values.into_iter().map(|value| Some(value?.to_string()))))
}

/// Returns a column of BIGINTs.
pub(super) fn bigint_column<T: Into<i64>>(values: impl IntoIterator<Item = Option<T>>) -> ArrayRef {
    Arc::new(Int64Array::from_iter(values.into_iter().map(|value| Some(value?.into()))))
}

/// Returns a column of lists. `elements` makes one column of the elements of all the lists.
pub(super) fn list_column<T>(
    lists: Vec<Option<Vec<T>>>,
    elements: impl FnOnce(Vec<Option<T>>) -> ArrayRef,
) -> ArrayRef {
    let offsets =
        OffsetBuffer::from_lengths(lists.iter().map(|list| list.as_ref().map_or(0, Vec::len)));
    let nulls = NullBuffer::from_iter(lists.iter().map(Option::is_some));
    let elements = elements(lists.into_iter().flatten().flatten().map(Some).collect());
    let field = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    Arc::new(ListArray::new(field, offsets, elements, Some(nulls)))
}

/// Returns a column of structs with these fields.
pub(super) fn struct_column<const N: usize>(fields: [(&str, ArrayRef); N]) -> ArrayRef {
    let field = |(name, column): (&str, ArrayRef)| {
        (Arc::new(Field::new(name, column.data_type().clone(), true)), column)
    };
    Arc::new(datafusion::arrow::array::StructArray::from(Vec::from(fields.map(field))))
}
