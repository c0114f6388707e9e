//! Rewrites the operators and casts whose operands or results are exact numbers or decimals.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::functions::math::expr_fn::power;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, Operator, TryCast, binary_expr, cast,
};
use mordell_catalog::map_leaf_types;

use super::Exact;
use super::types::{Class, to_floats, to_text, unrounded, update};
use crate::kernel::call;
use crate::values::element_type;

/// Rewrites one operator or cast, whose operands have been rewritten.
pub fn rewrite(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            binary(*left, op, *right, false, schema)?
        }
        Expr::Negative(operand) => match (unrounded(&operand), Class::of(&operand, schema)?) {
            (Some(exact), _) => call(Exact::ToFloat, [call(Exact::Negate, [exact.clone()])]),
            (_, Class::Exact) => call(Exact::Negate, [*operand]),
            _ => Expr::Negative(operand),
        },
        Expr::Cast(Cast { mut expr, field }) => {
            update(&mut expr, |it| before_cast(it, field.data_type(), false, schema))?;
            Expr::Cast(Cast { expr, field })
        }
        Expr::TryCast(TryCast { mut expr, field }) => {
            update(&mut expr, |it| before_cast(it, field.data_type(), true, schema))?;
            Expr::TryCast(TryCast { expr, field })
        }
        Expr::Like(mut like) => {
            update(&mut like.expr, |it| to_text(it, schema))?;
            update(&mut like.pattern, |it| to_text(it, schema))?;
            Expr::Like(like)
        }
        other => other,
    })
}

/// Returns the expression for one binary operator. If `is_coefficient` is set, the operator is in a
/// curve's coefficients, where integers count as exact numbers.
pub fn binary(
    left: Expr,
    op: Operator,
    right: Expr,
    is_coefficient: bool,
    schema: &DFSchema,
) -> Result<Expr> {
    use Operator::*;
    let kernel = match op {
        Plus => Exact::Add,
        Minus => Exact::Subtract,
        Multiply => Exact::Multiply,
        Divide => Exact::Divide,
        Modulo => Exact::Remainder,
        BitwiseAnd | BitwiseOr | BitwiseXor | BitwiseShiftLeft | BitwiseShiftRight => {
            return Ok(binary_expr(to_integer(left, schema)?, op, to_integer(right, schema)?));
        }
        StringConcat | RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch | LikeMatch
        | ILikeMatch | NotLikeMatch | NotILikeMatch => {
            return Ok(binary_expr(to_text(left, schema)?, op, to_text(right, schema)?));
        }
        _ => return Ok(binary_expr(left, op, right)),
    };
    let ([left, right], classes) = operands([left, right], is_coefficient, schema)?;
    let has = |class| classes.contains(&class);
    Ok(if has(Class::Other) {
        binary_expr(left, op, right)
    } else if has(Class::Float) {
        binary_expr(to_floats(left, schema)?, op, to_floats(right, schema)?)
    } else if has(Class::Exact) || is_coefficient && (op != Modulo || has(Class::Text)) {
        call(kernel, [left, right])
    } else if has(Class::Decimal) && op == Divide {
        // DataFusion would keep four decimal places, which makes 1/N zero for most conductors.
        call(Exact::ToFloat, [call(kernel, [left, right])])
    } else {
        binary_expr(left, op, right)
    })
}

/// Returns the expression for `base ^ exponent`. The result is exact if the base is exact or the
/// power is in a curve's coefficients, unless an operand is a float. Otherwise it is a float.
pub fn raise(base: Expr, exponent: Expr, is_coefficient: bool, schema: &DFSchema) -> Result<Expr> {
    let ([base, exponent], classes) = operands([base, exponent], is_coefficient, schema)?;
    let is_exact = is_coefficient || classes[0] == Class::Exact;
    if is_exact && !classes.contains(&Class::Float) && !classes.contains(&Class::Other) {
        return Ok(call(Exact::Power, [base, exponent]));
    }
    let [base, exponent] = [to_floats(base, schema)?, to_floats(exponent, schema)?];
    Ok(power(cast(base, DataType::Float64), cast(exponent, DataType::Float64)))
}

/// Returns two operands with their classes. In a coefficient or next to an exact number, an operand
/// that only rounds an exact number to a float is replaced by that number.
fn operands(
    mut pair: [Expr; 2],
    is_coefficient: bool,
    schema: &DFSchema,
) -> Result<([Expr; 2], [Class; 2])> {
    let class = |found: DataType| match element_type(&found) {
        Some(_) => Class::Other,
        None => Class::of_type(&found),
    };
    let mut classes = [pair[0].get_type(schema)?, pair[1].get_type(schema)?].map(class);
    if is_coefficient || classes.contains(&Class::Exact) {
        for (operand, class) in pair.iter_mut().zip(&mut classes) {
            if let Some(exact) = unrounded(operand) {
                *operand = exact.clone();
                *class = Class::Exact;
            }
        }
    }
    Ok((pair, classes))
}

/// Casts an exact number to BIGINT, for an operator or function that takes nothing else.
pub(super) fn to_integer(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(match expr.get_type(schema)? {
        super::EXACT => cast(call(Exact::ToInteger, [expr]), DataType::Int64),
        _ => expr,
    })
}

/// Prepares the operand of a cast, so that Arrow's cast of text then gives the right value.
///
/// An exact fraction is not rounded to an integer: `CAST` fails on it, and `TRY_CAST` gives NULL.
fn before_cast(operand: Expr, target: &DataType, is_try: bool, schema: &DFSchema) -> Result<Expr> {
    let scale = match leaf_type(target) {
        DataType::Decimal128(_, places) | DataType::Decimal256(_, places) => places,
        _ => 0,
    };
    Ok(match (Class::of(&operand, schema)?, Class::of_type(target), unrounded(&operand)) {
        (_, Class::Integer, Some(exact)) => {
            call(Exact::ToInteger, [call(Exact::Trunc, [exact.clone()])])
        }
        (_, Class::Decimal, Some(exact)) => call(Exact::ToDecimal(scale), [exact.clone()]),
        (_, Class::Exact, Some(exact)) => exact.clone(),
        (Class::Exact, Class::Float, _) => call(Exact::CastToFloat, [operand]),
        (Class::Exact, Class::Decimal, _) => call(Exact::ToDecimal(scale), [operand]),
        (Class::Exact, Class::Integer, _) if !is_try => call(Exact::ToInteger, [operand]),
        (Class::Exact | Class::Null, ..) => operand,
        (_, Class::Exact, _) => call(Exact::Parse, [operand]),
        _ => operand,
    })
}

fn leaf_type(data_type: &DataType) -> DataType {
    element_type(data_type).map_or_else(|| data_type.clone(), leaf_type)
}

/// Casts numbers, or text that spells them, to exact numbers.
pub(super) fn to_exact(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let target = map_leaf_types(&expr.get_type(schema)?, &|_| Some(super::EXACT));
    before_cast(expr, &target, false, schema)
}
