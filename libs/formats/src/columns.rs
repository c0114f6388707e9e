//! Types for columns of text, chosen so that no digit of any cell is lost.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use mordell_arith::{Number, excerpt};

/// The type of a column of exact numbers, which are kept as text. Plain text is always `Utf8`.
const EXACT: DataType = DataType::LargeUtf8;

const WIDE: DataType = DataType::Decimal128(38, 0);

/// A float holds every integer of this many digits, and its shortest spelling has at most two more.
const FLOAT_DIGITS: usize = 15;

/// What one cell holds.
#[derive(PartialEq)]
enum Cell {
    Integer {
        digits: usize,
        is_long: bool,
    },
    Float,
    /// A fraction, or a decimal with more digits than a float has.
    Exact,
    NotANumber,
    Infinity,
    Truth {
        is_lower_case: bool,
    },
    /// What R, Python or Magma writes in place of a value.
    Missing,
    Text,
}

impl Cell {
    fn of(cell: &str) -> Self {
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        let is_one_of = |words: &[&str]| words.iter().any(|word| digits.eq_ignore_ascii_case(word));
        // A leading zero marks a code, such as 007, rather than a number.
        let is_number = digits.starts_with(|c: char| c.is_ascii_digit() || c == '.')
            && !matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]);
        match () {
            _ if is_number && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Self::Integer { digits: digits.len(), is_long: cell.parse::<i64>().is_err() }
            }
            _ if is_number => Self::of_fraction_or_decimal(digits),
            _ if ["", "[]", "NA", "N/A", "n/a", "<NA>", "None", "null", "missing"]
                .contains(&cell) =>
            {
                Self::Missing
            }
            _ if is_one_of(&["nan"]) => Self::NotANumber,
            _ if is_one_of(&["inf", "infinity", "+inf", "+infinity"]) => Self::Infinity,
            _ if digits == cell && is_one_of(&["true", "false"]) => {
                Self::Truth { is_lower_case: !cell.contains(char::is_uppercase) }
            }
            _ => Self::Text,
        }
    }

    /// Cremona's label `11e1` only looks like a float, and `2/4` is more likely a date than a half.
    fn of_fraction_or_decimal(digits: &str) -> Self {
        let mantissa = digits.split(['e', 'E']).next().unwrap_or(digits);
        let significant =
            mantissa.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count();
        let is_held = |float: f64| float.is_finite() && (float != 0.0 || significant == 0);
        match () {
            _ if digits.contains('/') => match digits.parse::<Number>() {
                Ok(fraction) if fraction.to_string() == digits => Self::Exact,
                _ => Self::Text,
            },
            _ if !digits.contains(['.', '+', '-']) => Self::Text,
            _ if significant <= FLOAT_DIGITS + 2 && digits.parse().is_ok_and(is_held) => {
                Self::Float
            }
            _ if digits.parse::<Number>().is_ok() => Self::Exact,
            _ => Self::Text,
        }
    }
}

/// Whether a cell of a text file, with no delimiter in it, could be taken for something other than this very text.
pub fn needs_quotes(text: &str) -> bool {
    let is_plain = match Cell::of(&plain_minus(text)) {
        Cell::Text => !crate::delimited::is_null(text),
        Cell::Integer { .. } | Cell::Exact => true,
        _ => false,
    };
    !is_plain
        || text.trim() != text
        || text.contains(['"', '\n', '\r'])
        || text.starts_with(['#', '/', '\\', '`'])
        || text.contains(['[', '(', '{']) && crate::delimited::opens_group(text)
}

/// What the cells of a column have been so far.
#[derive(Clone, Default)]
pub(crate) struct Guess {
    /// Whether any cell was in quotes that its file puts only around text. It must keep its spelling.
    pub has_quotes: bool,
    /// The most digits in a cell that is an integer.
    integer_digits: usize,
    has_long_integer: bool,
    has_float: bool,
    has_exact: bool,
    has_nan: bool,
    has_infinity: bool,
    has_truth: bool,
    has_missing: bool,
    /// Whether any cell is a word that its type would spell otherwise.
    has_word: bool,
    has_text: bool,
}

impl Guess {
    /// Takes in a column of text.
    pub fn see_all(&mut self, column: &dyn Array) {
        for cell in column.as_string::<i32>().iter().flatten() {
            match Cell::of(&plain_minus(cell.trim())) {
                Cell::Integer { digits, is_long } => {
                    self.integer_digits = self.integer_digits.max(digits);
                    self.has_long_integer |= is_long;
                }
                Cell::Float => self.has_float = true,
                Cell::Exact => self.has_exact = true,
                Cell::NotANumber => self.has_nan = true,
                Cell::Infinity => self.has_infinity = true,
                Cell::Truth { is_lower_case } => {
                    self.has_truth = true;
                    self.has_word |= !is_lower_case;
                }
                Cell::Missing => {
                    self.has_missing = true;
                    self.has_word |= !cell.is_empty();
                }
                Cell::Text => self.has_text = true,
            }
            if self.has_text {
                return;
            }
        }
    }

    pub fn data_type(&self) -> DataType {
        let is_float = self.has_float || self.has_nan || self.has_infinity;
        let is_number = is_float || self.has_exact || self.integer_digits > 0;
        let fits_float = !self.has_exact && self.integer_digits <= FLOAT_DIGITS && !self.has_quotes;
        let would_respell = self.has_word || self.has_nan;
        match () {
            _ if self.has_text || self.has_truth && is_number => DataType::Utf8,
            _ if self.has_quotes && would_respell => DataType::Utf8,
            _ if self.has_truth => DataType::Boolean,
            _ if !is_number && self.has_missing => DataType::Utf8,
            _ if !is_number => DataType::Null,
            _ if is_float && fits_float => DataType::Float64,
            _ if self.has_infinity => DataType::Utf8,
            _ if self.has_float || self.has_exact || self.integer_digits > 38 => EXACT,
            _ if self.has_long_integer => WIDE,
            _ => DataType::Int64,
        }
    }
}

/// A column of text, spelt so that it can be cast to the type that was guessed for it.
///
/// A type that has no NaN takes it for a missing value, which is what pandas writes it for.
pub(crate) fn for_type(column: &ArrayRef, data_type: &DataType) -> ArrayRef {
    let is_value = |cell: &Cow<str>| {
        cell.ends_with(|c: char| c.is_ascii_digit())
            || match Cell::of(cell) {
                Cell::NotANumber => *data_type == DataType::Float64,
                other => other != Cell::Missing,
            }
    };
    let cells = column.as_string::<i32>().iter();
    match data_type {
        DataType::Utf8 => Arc::clone(column),
        _ => Arc::new(StringArray::from_iter(
            cells.map(|cell| cell.map(|cell| plain_minus(cell.trim())).filter(is_value)),
        )),
    }
}

fn plain_minus(cell: &str) -> Cow<'_, str> {
    if cell.is_ascii() { cell.into() } else { cell.replace('−', "-").into() }
}

/// A type that holds the values of both.
pub(crate) fn common_type(a: &DataType, b: &DataType) -> DataType {
    let is_number = |it: &DataType| it.is_numeric() || *it == EXACT;
    match (a, b) {
        (&DataType::Null, other) | (other, &DataType::Null) => other.clone(),
        _ if a == b => a.clone(),
        (&DataType::Int64, wider @ (&WIDE | &DataType::Float64))
        | (wider @ (&WIDE | &DataType::Float64), &DataType::Int64) => wider.clone(),
        _ if is_number(a) && is_number(b) => EXACT,
        _ => DataType::Utf8,
    }
}

/// A cast that fails on any value that does not fit.
pub(crate) fn cast(column: &dyn Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// A cast that also fails on any value that it would round, and on an exact number that is none.
pub(crate) fn cast_exactly(column: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let result = cast(column, to)?;
    if column.logical_null_count() < column.len() && &cast(&result, column.data_type())? != column {
        return Err(ArrowError::CastError(format!("some values would change as {to}")));
    }
    let exact = result.as_string_opt::<i64>().filter(|_| column.data_type() != to);
    match exact.into_iter().flatten().flatten().find(|cell| cell.parse::<Number>().is_err()) {
        Some(other) => Err(ArrowError::CastError(format!("{} is not a number", excerpt(other)))),
        None => Ok(result),
    }
}
