//! Stand-ins for numbers that Arrow would put in the wrong order.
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Key {
    /// Bytes for an exact number, and the one zero or NaN for a float. All else stays as it is.
    Canonical,
    /// Bytes for a number of any type, so that different types can be compared.
    OfAnyNumber,
    /// The same, for a test of equality. Text that is no number is then unequal to every number.
    OfAnyValue,
    /// A key from which the value comes back: for `min`, `max` and the like.
    Pack,
    UnpackExact,
    UnpackFloat,
}

/// The key by which an expression must be sorted or grouped, which may be the expression itself.
pub fn keyed(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(if needs_key(&expr, schema)? { call(Key::Canonical, [expr]) } else { expr })
}

pub fn needs_key(expr: &Expr, schema: &DFSchema) -> Result<bool> {
    let is_canonical = match expr {
        Expr::Cast(cast) => cast.expr.get_type(schema)?.is_integer(),
        _ => matches!(called_by(expr), Some((Key::Canonical, _))),
    };
    Ok(!is_canonical && type_needs_key(&expr.get_type(schema)?))
}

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

    /// The keys of numbers begin with the bytes 1 to 254, which leaves room around them.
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

fn canonical(x: f64) -> f64 {
    if x.is_nan() { f64::NAN } else { x + 0.0 }
}

/// Turns the bits of a float into an integer of the same order, and back.
fn flip_negative(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}
