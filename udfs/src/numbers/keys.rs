//! Sort keys for the numbers that Arrow would put in the wrong order.
//!
//! Arrow compares an exact number as text. It compares floats by their bits, so that −0 is below 0
//! and the NaN of `0.0/0.0` is below everything. Here, as in Postgres, the zeros are equal, and all
//! NaNs are equal and above every number.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/22490>

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BinaryArray, LargeStringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type, Int64Type};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable};
use mordell_arith::Number;
use mordell_catalog::map_leaf_types;
use serde::{Deserialize, Serialize};

use super::EXACT;
use super::exact::{map_leaves, map_spellings};
use super::types::holds;
use crate::external;
use crate::kernel::{Kernel, call, called_by};

/// A [`Kernel`] that converts numbers to keys that Arrow orders correctly, or converts keys back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Key {
    /// Converts an exact number to bytes, and gives all zero floats one bit pattern and all NaNs
    /// another. Values of other types are unchanged.
    Canonical,
    /// Converts a number of any type to bytes, so that different types can be compared.
    OfAnyNumber,
    /// Works like [`Key::OfAnyNumber`], but for a test of equality. Text that is not a number is
    /// accepted, and is unequal to every number.
    OfAnyValue,
    /// Makes a key from which the value can be recovered, for functions such as `min` and `max`.
    Pack,
    /// Recovers an exact number from a key that [`Key::Pack`] made.
    UnpackExact,
    /// Recovers a float from a key that [`Key::Pack`] made.
    UnpackFloat,
}

/// Returns the key by which to sort or group an expression, which may be the expression itself.
pub fn to_key(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(if needs_key(&expr, schema)? { call(Key::Canonical, [expr]) } else { expr })
}

/// Returns whether an expression must be replaced by its key before it is sorted or grouped.
pub fn needs_key(expr: &Expr, schema: &DFSchema) -> Result<bool> {
    let is_canonical = match expr {
        Expr::Cast(cast) => cast.expr.get_type(schema)?.is_integer(),
        _ => matches!(called_by(expr), Some((Key::Canonical, _))),
    };
    Ok(!is_canonical && type_needs_key(&expr.get_type(schema)?))
}

/// Returns whether a type contains exact numbers or floats, which Arrow orders wrongly.
pub fn type_needs_key(data_type: &DataType) -> bool {
    holds(data_type, |leaf| *leaf == EXACT || leaf.is_floating())
}

impl Key {
    fn of_leaf_type(self, leaf: &DataType) -> DataType {
        match self {
            Self::Canonical if *leaf != EXACT => leaf.clone(),
            Self::Pack if leaf.is_floating() => DataType::Int64,
            Self::UnpackExact => EXACT,
            Self::UnpackFloat => DataType::Float64,
            _ => DataType::Binary,
        }
    }

    fn of_leaf(self, leaf: &ArrayRef) -> Result<ArrayRef> {
        Ok(match (self, leaf.data_type()) {
            (Self::Canonical, DataType::Float64) => {
                Arc::new(leaf.as_primitive::<Float64Type>().unary::<_, Float64Type>(canonical))
            }
            (Self::Canonical, DataType::Float32) => {
                let canonical = |x: f32| if x.is_nan() { f32::NAN } else { x + 0.0 };
                Arc::new(leaf.as_primitive::<Float32Type>().unary::<_, Float32Type>(canonical))
            }
            (Self::Canonical, other) if *other != EXACT => Arc::clone(leaf),
            (Self::Pack, float) if float.is_floating() => {
                let floats = cast(leaf, &DataType::Float64)?;
                let pack = |x| flip_negative(canonical(x).to_bits() as i64);
                Arc::new(floats.as_primitive::<Float64Type>().unary::<_, Int64Type>(pack))
            }
            (Self::UnpackFloat, _) => {
                let unpack = |bits| f64::from_bits(flip_negative(bits) as u64);
                Arc::new(leaf.as_primitive::<Int64Type>().unary::<_, Float64Type>(unpack))
            }
            (Self::UnpackExact, _) => {
                let spelling = |packed: &[u8]| {
                    let text = packed.rsplit(|&byte| byte == 0).next().unwrap_or_default();
                    String::from_utf8_lossy(text).into_owned()
                };
                let spellings = leaf.as_binary::<i32>().iter().map(|row| row.map(spelling));
                Arc::new(LargeStringArray::from_iter(spellings))
            }
            _ => Arc::new(BinaryArray::from_iter(map_spellings(leaf, |text| self.bytes(text))?)),
        })
    }

    /// Returns the key of one value. The key of a finite number begins with a byte from 1 to 254,
    /// which leaves 0 for −∞, and 255 for ∞, NaN and text that is not a number.
    fn bytes(self, text: &str) -> Result<Vec<u8>> {
        Ok(match (text.parse::<Number>(), text) {
            (Ok(number), _) if self == Self::Pack => {
                [&number.sort_key()[..], &[0], text.as_bytes()].concat()
            }
            (Ok(number), _) => number.sort_key(),
            (_, "-inf") => vec![0],
            (_, "inf") => vec![u8::MAX],
            (_, "NaN") => vec![u8::MAX; 2],
            _ if self == Self::OfAnyValue => [&[u8::MAX; 3], text.as_bytes()].concat(),
            (Err(error), _) => return Err(external(error)),
        })
    }
}

impl Kernel for Key {
    fn returns(&self, types: &[DataType]) -> DataType {
        map_leaf_types(&types[0], &|leaf| Some(self.of_leaf_type(leaf)))
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        map_leaves(&columns[0], &|leaf| self.of_leaf(leaf))
    }
}

/// Replaces −0 by 0, and every NaN by one positive NaN.
fn canonical(x: f64) -> f64 {
    if x.is_nan() { f64::NAN } else { x + 0.0 }
}

/// Converts the bits of a float to an integer that sorts in the same order. The function is its own
/// inverse.
fn flip_negative(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
