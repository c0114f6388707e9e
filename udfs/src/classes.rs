//! Converts between SQL columns and the labels of classes.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue};
use mordell_learn::Label;

use crate::numbers::EXACT;
use crate::values::{integers, is_text, texts};

/// The type that all the labels of a classifier share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LabelType {
    Integer,
    Boolean,
    Text,
}

/// A label, or the text of a value that is not an integer although it should be.
pub(crate) type ParsedLabel = std::result::Result<Label, String>;

impl LabelType {
    /// Returns the type as which the values of a column are read, or `None` if they cannot be labels.
    pub fn of_column(data_type: &DataType) -> Option<Self> {
        match data_type {
            DataType::Boolean => Some(Self::Boolean),
            &EXACT | DataType::Null => Some(Self::Integer),
            other if is_text(other) => Some(Self::Text),
            other => other.is_numeric().then_some(Self::Integer),
        }
    }

    /// Returns the type as which a true and a predicted column are compared, or `None` if they
    /// cannot be. Text beside integers is read as integers.
    pub fn of_pair(truth: &DataType, predicted: &DataType) -> Option<Self> {
        match (Self::of_column(truth)?, Self::of_column(predicted)?) {
            (first, second) if first == second => Some(first),
            (Self::Boolean, _) | (_, Self::Boolean) => None,
            _ => Some(Self::Integer),
        }
    }

    pub fn of_labels(labels: &[Label]) -> Self {
        match labels.first() {
            Some(Label::Boolean(_)) => Self::Boolean,
            Some(Label::Text(_)) => Self::Text,
            Some(Label::Integer(_)) | None => Self::Integer,
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Integer => DataType::Int64,
            Self::Boolean => DataType::Boolean,
            Self::Text => DataType::Utf8,
        }
    }

    /// Reads a column as labels of this type.
    pub fn read(self, column: &dyn Array) -> Result<Vec<Option<ParsedLabel>>> {
        if let (Self::Integer, Some(numbers)) = (self, column.as_primitive_opt::<Int64Type>()) {
            return Ok(numbers.iter().map(|number| Some(Ok(Label::Integer(number?)))).collect());
        }
        let integer = |n: i128| i64::try_from(n).map(Label::Integer).map_err(|_| n.to_string());
        Ok(match self {
            Self::Integer => {
                integers(column)?.into_iter().map(|n| Some(n?.and_then(integer))).collect()
            }
            Self::Boolean => {
                let truths = cast(column, &DataType::Boolean)?;
                truths.as_boolean().iter().map(|truth| Some(Ok(Label::Boolean(truth?)))).collect()
            }
            Self::Text => {
                texts(column)?.iter().map(|text| Some(Ok(Label::Text(text?.into())))).collect()
            }
        })
    }

    /// Returns a column of labels, which must have this type.
    pub fn column<'a>(self, labels: impl Iterator<Item = &'a Label>) -> ArrayRef {
        match self {
            Self::Integer => Arc::new(Int64Array::from_iter(labels.map(|label| match label {
                Label::Integer(number) => Some(*number),
                _ => None,
            }))),
            Self::Boolean => Arc::new(BooleanArray::from_iter(
                labels.map(|label| Some(*label == Label::Boolean(true))),
            )),
            Self::Text => Arc::new(StringArray::from_iter_values(labels.map(Label::to_string))),
        }
    }
}

/// Returns a label as a SQL value.
pub(crate) fn scalar(label: &Label) -> ScalarValue {
    match label {
        Label::Integer(number) => (*number).into(),
        Label::Boolean(truth) => (*truth).into(),
        Label::Text(text) => text.as_str().into(),
    }
}
