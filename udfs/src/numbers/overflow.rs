//! Integer arithmetic that fails on overflow, where DataFusion's arithmetic wraps around.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/17539>

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Datum, Int64Array, Scalar};
use datafusion::arrow::compute::kernels::{arity, numeric};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, Decimal128Type, Decimal256Type,
    Int64Type,
};
use datafusion::arrow::error::ArrowError;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use serde::{Deserialize, Serialize};

use crate::kernel::{Kernel, call};

/// An operation that fails if its result does not fit its type. A plan calls it as a [`Kernel`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Checked {
    /// The sum of two integers.
    Add,
    /// The first integer minus the second.
    Subtract,
    /// The product of two integers.
    Multiply,
    /// An integer with its sign changed.
    Negate,
    /// The operator `<<` on BIGINT. It also fails on a negative number of places.
    ShiftLeft,
    /// The operator `>>` on BIGINT. It fails on a negative number of places.
    ShiftRight,
    /// Checks that a DECIMAL fits its precision. Arrow lets the widest DECIMAL of each size grow by
    /// a digit, and then does not print that digit.
    Digits,
    /// Converts a sum that was computed in a wider type to the type of the second argument.
    NarrowSum,
}

/// Replaces one operator by its checked form, if it has one. The operands must already have been
/// coerced to their common type.
pub fn checked(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    if !matches!(expr, Expr::BinaryExpr(_) | Expr::Negative(_)) {
        return Ok(expr);
    }
    let result = expr.get_type(schema)?;
    Ok(match expr {
        Expr::Negative(operand) if result.is_integer() => call(Checked::Negate, [*operand]),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if result.is_integer() => {
            let kernel = match op {
                Operator::Plus => Checked::Add,
                Operator::Minus => Checked::Subtract,
                Operator::Multiply => Checked::Multiply,
                Operator::BitwiseShiftLeft => Checked::ShiftLeft,
                Operator::BitwiseShiftRight => Checked::ShiftRight,
                _ => return Ok(Expr::BinaryExpr(BinaryExpr { left, op, right })),
            };
            let common = match kernel {
                Checked::ShiftLeft | Checked::ShiftRight => &DataType::Int64,
                // The difference of two dates is an integer too.
                _ if !left.get_type(schema)?.is_integer() => {
                    return Ok(Expr::BinaryExpr(BinaryExpr { left, op, right }));
                }
                _ => &result,
            };
            let operands = [left.cast_to(common, schema)?, right.cast_to(common, schema)?];
            call(kernel, operands).cast_to(&result, schema)?
        }
        Expr::BinaryExpr(_)
            if matches!(
                result,
                DataType::Decimal128(DECIMAL128_MAX_PRECISION, _)
                    | DataType::Decimal256(DECIMAL256_MAX_PRECISION, _)
            ) =>
        {
            call(Checked::Digits, [expr])
        }
        other => other,
    })
}

impl Kernel for Checked {
    fn returns(&self, types: &[DataType]) -> DataType {
        types[usize::from(*self == Self::NarrowSum)].clone()
    }

    fn takes_scalar(&self, place: usize) -> bool {
        place == 1 && matches!(self, Self::Add | Self::Subtract | Self::Multiply | Self::NarrowSum)
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        let left = &columns[0];
        let right = &columns[columns.len() - 1];
        let scalar = (right.len() == 1).then(|| Scalar::new(right));
        let operand: &dyn Datum = scalar.as_ref().map_or(right, |scalar| scalar);
        Ok(match self {
            Self::Add => numeric::add(left, operand)?,
            Self::Subtract => numeric::sub(left, operand)?,
            Self::Multiply => numeric::mul(left, operand)?,
            Self::Negate => numeric::neg(left)?,
            Self::ShiftLeft | Self::ShiftRight => {
                let [numbers, places] = [left, right].map(|it| it.as_primitive::<Int64Type>());
                let shifted: Int64Array =
                    arity::try_binary(numbers, places, |n, places| self.shift(n, places))?;
                Arc::new(shifted)
            }
            Self::Digits => {
                let (digits, fits) = match left.as_primitive_opt::<Decimal128Type>() {
                    Some(it) => (it.precision(), it.validate_decimal_precision(it.precision())),
                    None => {
                        let it = left.as_primitive::<Decimal256Type>();
                        (it.precision(), it.validate_decimal_precision(it.precision()))
                    }
                };
                let cause = format!("a DECIMAL has more than {digits} digits");
                fits.map_err(|_| ArrowError::ArithmeticOverflow(cause))?;
                Arc::clone(left)
            }
            Self::NarrowSum => {
                let strict = CastOptions { safe: false, ..<_>::default() };
                cast_with_options(left, right.data_type(), &strict).map_err(|_| {
                    ArrowError::ArithmeticOverflow("a sum is too large for its type".into())
                })?
            }
        })
    }
}

impl Checked {
    fn shift(self, n: i64, places: i64) -> std::result::Result<i64, ArrowError> {
        if places < 0 {
            return Err(ArrowError::ComputeError(format!("cannot shift by {places} places")));
        } else if self == Self::ShiftRight {
            return Ok(n >> places.min(63));
        }
        let overflow = |_| ArrowError::ArithmeticOverflow(format!("{n} << {places}"));
        i64::try_from(i128::from(n) << places.min(64)).map_err(overflow)
    }
}
