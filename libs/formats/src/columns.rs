//! Chooses a type for each column of text, so that no cell loses a digit.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use mordell_arith::{Number, excerpt};

/// The type of a column of exact numbers, which are kept as text. Plain text is always `Utf8`.
const EXACT: DataType = DataType::LargeUtf8;

/// The type of a column of integers that do not all fit 64 bits.
const WIDE_INTEGER: DataType = DataType::Decimal128(WIDE_INTEGER_DIGITS, 0);

/// The largest number of digits in a 128-bit decimal.
const WIDE_INTEGER_DIGITS: u8 = 38;

/// The number of digits up to which a float holds every integer. The shortest decimal form of any
/// float has at most two more digits.
const FLOAT_DIGITS: usize = 15;

/// The kind of value that one cell holds.
#[derive(PartialEq)]
enum CellKind {
    Integer {
        digits: usize,
        exceeds_i64: bool,
    },
    Float,
    /// A fraction, or a decimal with more digits than a float has.
    Exact,
    NotANumber,
    Infinity,
    Boolean {
        is_lower_case: bool,
    },
    /// A marker that R, Python or Magma writes for a missing value.
    Missing,
    Text,
}

impl CellKind {
    fn of(cell: &str) -> Self {
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        let is_one_of = |words: &[&str]| words.iter().any(|word| digits.eq_ignore_ascii_case(word));
        // A leading zero marks a code, such as 007, rather than a number.
        let is_number = digits.starts_with(|c: char| c.is_ascii_digit() || c == '.')
            && !matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]);
        match () {
            _ if is_number && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Self::Integer { digits: digits.len(), exceeds_i64: cell.parse::<i64>().is_err() }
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
                Self::Boolean { is_lower_case: !cell.contains(char::is_uppercase) }
            }
            _ => Self::Text,
        }
    }

    /// Classifies a cell that starts like a number but is not an integer.
    ///
    /// Cremona's label `11e1` is text although it looks like a float. So is a fraction that is not
    /// in lowest terms, because `2/4` is more likely a date than a half.
    fn of_fraction_or_decimal(digits: &str) -> Self {
        let mantissa = digits.split(['e', 'E']).next().unwrap_or(digits);
        let significant =
            mantissa.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count();
        let is_in_range = |float: f64| float.is_finite() && (float != 0.0 || significant == 0);
        match () {
            _ if digits.contains('/') => match digits.parse::<Number>() {
                Ok(fraction) if fraction.to_string() == digits => Self::Exact,
                _ => Self::Text,
            },
            _ if !digits.contains(['.', '+', '-']) => Self::Text,
            _ if significant <= FLOAT_DIGITS + 2 && digits.parse().is_ok_and(is_in_range) => {
                Self::Float
            }
            _ if digits.parse::<Number>().is_ok() => Self::Exact,
            _ => Self::Text,
        }
    }
}

/// Returns whether `text` needs quotes in a text file in order to be read back unchanged. The
/// caller must also quote any text that contains the delimiter.
pub fn needs_quotes(text: &str) -> bool {
    let is_plain = match CellKind::of(&with_ascii_minus(text)) {
        CellKind::Text => !crate::delimited::is_null(text),
        CellKind::Integer { .. } | CellKind::Exact => true,
        _ => false,
    };
    !is_plain
        || text.trim() != text
        || text.contains(['"', '\n', '\r'])
        || text.starts_with(['#', '/', '\\', '`'])
        || text.contains(['[', '(', '{']) && crate::delimited::opens_group(text)
}

/// The kinds of cells seen so far in a column, from which its type is chosen.
#[derive(Clone, Default)]
pub(crate) struct TypeGuess {
    /// Whether any cell was quoted, in a file that quotes only text. Such a cell must keep its
    /// spelling.
    pub has_quotes: bool,
    /// The most digits in a cell that is an integer.
    integer_digits: usize,
    has_wide_integer: bool,
    has_float: bool,
    has_exact: bool,
    has_nan: bool,
    has_infinity: bool,
    has_boolean: bool,
    has_missing: bool,
    /// Whether any cell is a word, such as `TRUE` or `NA`, whose spelling a typed column would not
    /// keep.
    has_respelled_word: bool,
    has_text: bool,
}

impl TypeGuess {
    /// Records the kinds of the cells in a column of text.
    pub fn observe(&mut self, column: &dyn Array) {
        for cell in column.as_string::<i32>().iter().flatten() {
            match CellKind::of(&with_ascii_minus(cell.trim())) {
                CellKind::Integer { digits, exceeds_i64 } => {
                    self.integer_digits = self.integer_digits.max(digits);
                    self.has_wide_integer |= exceeds_i64;
                }
                CellKind::Float => self.has_float = true,
                CellKind::Exact => self.has_exact = true,
                CellKind::NotANumber => self.has_nan = true,
                CellKind::Infinity => self.has_infinity = true,
                CellKind::Boolean { is_lower_case } => {
                    self.has_boolean = true;
                    self.has_respelled_word |= !is_lower_case;
                }
                CellKind::Missing => {
                    self.has_missing = true;
                    self.has_respelled_word |= !cell.is_empty();
                }
                CellKind::Text => self.has_text = true,
            }
            if self.has_text {
                return;
            }
        }
    }

    /// Returns the narrowest type that holds all the cells seen so far.
    pub fn data_type(&self) -> DataType {
        let is_float = self.has_float || self.has_nan || self.has_infinity;
        let is_number = is_float || self.has_exact || self.integer_digits > 0;
        let fits_float = !self.has_exact && self.integer_digits <= FLOAT_DIGITS && !self.has_quotes;
        let would_respell = self.has_respelled_word || self.has_nan;
        match () {
            _ if self.has_text || self.has_boolean && is_number => DataType::Utf8,
            _ if self.has_quotes && would_respell => DataType::Utf8,
            _ if self.has_boolean => DataType::Boolean,
            _ if !is_number && self.has_missing => DataType::Utf8,
            _ if !is_number => DataType::Null,
            _ if is_float && fits_float => DataType::Float64,
            _ if self.has_infinity => DataType::Utf8,
            _ if self.has_float
                || self.has_exact
                || self.integer_digits > usize::from(WIDE_INTEGER_DIGITS) =>
            {
                EXACT
            }
            _ if self.has_wide_integer => WIDE_INTEGER,
            _ => DataType::Int64,
        }
    }
}

/// Normalises the cells of a column of text, so that it can be cast to the type that was guessed
/// for it.
///
/// If the type has no NaN, a NaN becomes NULL, because pandas writes NaN for a missing value.
pub(crate) fn prepare_for_cast(column: &ArrayRef, data_type: &DataType) -> ArrayRef {
    let is_value = |cell: &Cow<str>| {
        cell.ends_with(|c: char| c.is_ascii_digit())
            || match CellKind::of(cell) {
                CellKind::NotANumber => *data_type == DataType::Float64,
                other => other != CellKind::Missing,
            }
    };
    let cells = column.as_string::<i32>().iter();
    match data_type {
        DataType::Utf8 => Arc::clone(column),
        _ => Arc::new(StringArray::from_iter(
            cells.map(|cell| cell.map(|cell| with_ascii_minus(cell.trim())).filter(is_value)),
        )),
    }
}

/// Replaces each typographic minus sign with an ASCII one.
fn with_ascii_minus(cell: &str) -> Cow<'_, str> {
    if cell.is_ascii() { cell.into() } else { cell.replace('−', "-").into() }
}

/// Returns a type that holds the values of both types.
pub(crate) fn common_type(a: &DataType, b: &DataType) -> DataType {
    let is_number = |it: &DataType| it.is_numeric() || *it == EXACT;
    match (a, b) {
        (&DataType::Null, other) | (other, &DataType::Null) => other.clone(),
        _ if a == b => a.clone(),
        (&DataType::Int64, wider @ (&WIDE_INTEGER | &DataType::Float64))
        | (wider @ (&WIDE_INTEGER | &DataType::Float64), &DataType::Int64) => wider.clone(),
        _ if is_number(a) && is_number(b) => EXACT,
        _ => DataType::Utf8,
    }
}

/// Casts a column, and fails if any value does not fit the new type.
pub(crate) fn cast(column: &dyn Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// Casts a column like [`cast`], but also fails if a value would be rounded, or if text that is not
/// a number would become an exact number.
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
