//! The kernels of exact arithmetic. An operand may be any number, or text that spells one.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, LargeStringArray, make_array,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, exec_err};
use mordell_arith::{Number, Progress, Rational, excerpt};
use mordell_catalog::map_leaf_types;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::EXACT;
use crate::kernel::Kernel;
use crate::{Context, external};

/// An operation on exact numbers, which a plan calls as a [`Kernel`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Exact {
    /// The sum of two numbers.
    Add,
    /// The first operand minus the second.
    Subtract,
    /// The product of two numbers.
    Multiply,
    /// The quotient of two numbers, without rounding.
    Divide,
    /// The remainder of a division. It has the sign of the dividend, as in SQL.
    Remainder,
    /// The first operand raised to the second, which must be an integer.
    Power,
    /// The greatest common divisor of two integers.
    Gcd,
    /// The least common multiple of two integers.
    Lcm,
    /// The operand with its sign changed.
    Negate,
    /// The absolute value.
    Abs,
    /// The largest integer that is not above the operand.
    Floor,
    /// The smallest integer that is not below the operand.
    Ceil,
    /// Rounds to the nearest integer, or to as many decimal places as a second operand gives.
    Round,
    /// Rounds towards zero, to an integer or to as many decimal places as a second operand gives.
    Trunc,
    /// The natural logarithm, as a float.
    Ln,
    /// Checks that each value is a number, and keeps its spelling.
    Parse,
    /// The nearest float. The kernel fails if that float is infinite.
    ToFloat,
    /// The nearest float, infinite or not, as a cast gives it.
    CastToFloat,
    /// The digits of an integer, as text. The kernel fails on any other number.
    ToInteger,
    /// The number rounded to this many decimal places, as text for a cast to DECIMAL.
    ToDecimal(i8),
}

impl Kernel for Exact {
    fn returns(&self, types: &[DataType]) -> DataType {
        let leaf = match self {
            Self::Ln | Self::ToFloat | Self::CastToFloat => DataType::Float64,
            Self::ToInteger | Self::ToDecimal(_) => DataType::Utf8,
            _ => EXACT,
        };
        map_leaf_types(&types[0], &|_| Some(leaf.clone()))
    }

    fn evaluate(&self, columns: &[ArrayRef], options: &ConfigOptions) -> Result<ArrayRef> {
        let check_cancelled =
            || Context::of(options).map_or(Ok(()), |it| it.monitor.check().map_err(external));
        if let [left, right] = columns {
            let left = cast(left, &EXACT)?;
            let right = cast(right, &EXACT)?;
            let left = left.as_string::<i64>();
            let right = right.as_string::<i64>();
            let row = |i| {
                if left.is_null(i) || right.is_null(i) {
                    return Ok(None);
                }
                check_cancelled()?;
                let result = || self.binary(&left.value(i).parse()?, &right.value(i).parse()?);
                Ok(Some(result().map_err(external)?.to_string()))
            };
            return Ok(Arc::new(LargeStringArray::from(in_parallel(left.len(), row)?)));
        }
        map_leaves(&columns[0], &|leaf| {
            let floats = |float: fn(&Number) -> Result<f64>| -> Result<ArrayRef> {
                Ok(Arc::new(Float64Array::from(map_numbers(leaf, |number| float(&number))?)))
            };
            match self {
                Self::Ln => floats(|number| Ok(number.ln())),
                Self::ToFloat => floats(to_finite_float),
                Self::CastToFloat => floats(|number| Ok(number.to_f64())),
                Self::Parse => map_numbers(leaf, |_| Ok(())).and_then(|_| Ok(cast(leaf, &EXACT)?)),
                _ => {
                    let row = |x| check_cancelled().and_then(|()| self.unary(&x).map_err(external));
                    let texts = LargeStringArray::from(map_numbers(leaf, row)?);
                    Ok(cast(&texts, &self.returns(&[EXACT]))?)
                }
            }
        })
    }
}

impl Exact {
    fn binary(self, a: &Number, b: &Number) -> mordell_arith::Result<Number> {
        match self {
            Self::Add => a.add(b),
            Self::Subtract => a.subtract(b),
            Self::Multiply => a.multiply(b),
            Self::Divide => a.divide(b),
            Self::Remainder => a.remainder(b),
            Self::Power => a.power(b),
            Self::Gcd => Ok(Rational::from(a.integer()?.clone().gcd(b.integer()?)).into()),
            Self::Lcm => Ok(Rational::from(a.integer()?.clone().lcm(b.integer()?)).into()),
            Self::Trunc => a.round_at(b, Rational::trunc),
            _ => a.round_at(b, Rational::round),
        }
    }

    fn unary(self, x: &Number) -> mordell_arith::Result<String> {
        let result = match self {
            Self::ToInteger => return Ok(x.integer()?.to_string()),
            Self::ToDecimal(places) => {
                x.round_at(&Rational::from(places).into(), Rational::round)?
            }
            Self::Negate => x.map(|value| -value),
            Self::Abs => x.map(Rational::abs),
            Self::Floor => x.map(Rational::floor),
            Self::Ceil => x.map(Rational::ceil),
            Self::Trunc => x.map(Rational::trunc),
            _ => x.map(Rational::round),
        };
        Ok(result.to_string())
    }
}

fn to_finite_float(number: &Number) -> Result<f64> {
    match number.to_f64() {
        float if float.is_finite() => Ok(float),
        _ => exec_err!(
            "{} is too large for a float; use ln, or arithmetic with integers only",
            excerpt(&number.to_string())
        ),
    }
}

/// Applies `compute` to the number in each row that is not NULL.
pub(crate) fn map_numbers<T: Send>(
    column: &dyn Array,
    compute: impl Fn(Number) -> Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    map_spellings(column, |text| compute(text.parse().map_err(external)?))
}

/// Applies `compute` to the text of each row that is not NULL. The text of a float is the shortest
/// that parses to it.
pub(super) fn map_spellings<T: Send>(
    column: &dyn Array,
    compute: impl Fn(&str) -> Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let texts = cast(column, &EXACT)?;
    let texts = texts.as_string::<i64>();
    in_parallel(texts.len(), |i| texts.is_valid(i).then(|| compute(texts.value(i))).transpose())
}

fn in_parallel<T: Send>(rows: usize, row: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    // Fewer rows would not repay waking another thread.
    const MIN_ROWS_PER_THREAD: usize = 256;
    (0..rows).into_par_iter().with_min_len(MIN_ROWS_PER_THREAD).map(&row).collect()
}

/// Applies `change` to each leaf array of a column, and rebuilds the lists and structs around the
/// results.
pub fn map_leaves(
    column: &ArrayRef,
    change: &dyn Fn(&ArrayRef) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    use DataType::{FixedSizeList, LargeList, List, Struct};
    let data_type = column.data_type();
    if !matches!(data_type, List(_) | LargeList(_) | FixedSizeList(..) | Struct(_)) {
        return change(column);
    }
    let data = column.to_data();
    let changed = |child| Ok(map_leaves(&make_array(child), change)?.to_data());
    let children = data.child_data().iter().cloned().map(changed).collect::<Result<Vec<_>>>()?;
    let retyped = |field: &Arc<datafusion::arrow::datatypes::Field>, i: usize| {
        Arc::new(field.as_ref().clone().with_data_type(children[i].data_type().clone()))
    };
    let data_type = match data_type {
        List(field) => List(retyped(field, 0)),
        LargeList(field) => LargeList(retyped(field, 0)),
        FixedSizeList(field, size) => FixedSizeList(retyped(field, 0), *size),
        Struct(fields) => Struct((0..).zip(fields).map(|(i, field)| retyped(field, i)).collect()),
        other => other.clone(),
    };
    Ok(make_array(data.into_builder().data_type(data_type).child_data(children).build()?))
}
