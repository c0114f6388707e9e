//! Types for columns of text, chosen so that no digit of any cell is lost.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

const WIDE: DataType = DataType::Decimal128(38, 0);

/// Magma writes this for a missing number.
const MISSING: &str = "[]";

/// What the cells of a column have been so far.
#[derive(Clone, Default)]
pub(super) struct Guess {
    /// The most digits in a cell that is an integer.
    integer_digits: usize,
    has_long_integer: bool,
    has_float: bool,
    has_truth: bool,
    has_text: bool,
    has_missing: bool,
}

impl Guess {
    /// Takes in a column of text.
    pub fn see_all(&mut self, column: &dyn Array) {
        for cell in column.as_string::<i32>().iter().flatten() {
            match cell {
                _ if self.has_text => return,
                MISSING => self.has_missing = true,
                _ => self.see(&plain_minus(cell)),
            }
        }
    }

    fn see(&mut self, cell: &str) {
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        // A leading zero marks a code, such as 007, rather than a number.
        let is_number = digits.starts_with(|c: char| c.is_ascii_digit() || c == '.')
            && !matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]);
        if is_number && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            self.integer_digits = self.integer_digits.max(digits.len());
            self.has_long_integer |= cell.parse::<i64>().is_err();
        } else if is_number && is_float(digits) {
            self.has_float = true;
        } else if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") {
            self.has_truth = true;
        } else {
            self.has_text = true;
        }
    }

    pub fn data_type(&self) -> DataType {
        match (self.has_truth, self.has_float, self.integer_digits) {
            _ if self.has_text => DataType::Utf8,
            (false, false, 0) if self.has_missing => DataType::Utf8,
            (false, false, 0) => DataType::Null,
            (true, false, 0) => DataType::Boolean,
            (false, true, ..=15) => DataType::Float64,
            (false, false, _) if !self.has_long_integer => DataType::Int64,
            (false, false, ..=38) => WIDE,
            _ => DataType::Utf8,
        }
    }
}

/// A column of text, spelt so that it can be cast to the type that was guessed for it.
pub(super) fn for_type(column: &ArrayRef, data_type: &DataType) -> ArrayRef {
    let cells = column.as_string::<i32>().iter();
    match data_type {
        DataType::Utf8 => Arc::clone(column),
        _ => Arc::new(StringArray::from_iter(
            cells.map(|cell| cell.filter(|&cell| cell != MISSING).map(plain_minus)),
        )),
    }
}

fn plain_minus(cell: &str) -> Cow<'_, str> {
    if cell.is_ascii() { cell.into() } else { cell.replace('−', "-").into() }
}

/// Whether a float holds this number. Cremona's label `11e1` only looks like one.
fn is_float(digits: &str) -> bool {
    let mantissa = digits.split(['e', 'E']).next().unwrap_or(digits);
    let significant = mantissa.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count();
    digits.contains(['.', '+', '-'])
        && significant <= 17
        && digits.parse().is_ok_and(f64::is_finite)
}

/// A type that holds the values of both.
pub(super) fn common_type(a: &DataType, b: &DataType) -> DataType {
    match (a, b) {
        (&DataType::Null, other) | (other, &DataType::Null) => other.clone(),
        _ if a == b => a.clone(),
        (&DataType::Int64, wider @ (&WIDE | &DataType::Float64))
        | (wider @ (&WIDE | &DataType::Float64), &DataType::Int64) => wider.clone(),
        _ => DataType::Utf8,
    }
}

/// A cast that fails on any value that does not fit.
pub(super) fn cast(column: &dyn Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// A cast that also fails on any value that it would round.
pub(super) fn cast_exactly(column: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let result = cast(column, to)?;
    if column.logical_null_count() < column.len() && &cast(&result, column.data_type())? != column {
        return Err(ArrowError::CastError(format!("some values would change as {to}")));
    }
    Ok(result)
}
