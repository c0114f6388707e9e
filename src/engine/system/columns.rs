//! Builds the columns of system tables.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use datafusion::arrow::array::{
    ArrayRef, Int64Array, ListBuilder, StringArray, StringBuilder, TimestampMillisecondArray,
};

/// The names and the values of a table's columns.
pub(super) type Columns = Vec<(&'static str, ArrayRef)>;

pub(super) fn times(cells: impl Iterator<Item = Option<DateTime<Utc>>>) -> ArrayRef {
    let milliseconds = cells.map(|time| Some(time?.timestamp_millis()));
    Arc::new(TimestampMillisecondArray::from_iter(milliseconds).with_timezone_utc())
}

pub(super) fn texts(cells: impl Iterator<Item: AsRef<str>>) -> ArrayRef {
    optional_texts(cells.map(Some))
}

pub(super) fn counts(cells: impl Iterator<Item = u64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(cells.map(|count| count as i64)))
}

pub(super) fn optional_texts(cells: impl Iterator<Item = Option<impl AsRef<str>>>) -> ArrayRef {
    Arc::new(StringArray::from_iter(cells))
}

pub(super) fn optional_counts(cells: impl Iterator<Item = Option<u64>>) -> ArrayRef {
    Arc::new(Int64Array::from_iter(cells.map(|count| Some(count? as i64))))
}

pub(super) fn text_lists(
    cells: impl Iterator<Item = Option<impl IntoIterator<Item: AsRef<str>>>>,
) -> ArrayRef {
    let mut lists = ListBuilder::new(StringBuilder::new());
    cells.for_each(|list| lists.append_option(list.map(|texts| texts.into_iter().map(Some))));
    Arc::new(lists.finish())
}
