//! Makes different kinds of number comparable, or converts them to one type.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};

use super::Key;
use super::arithmetic::to_exact;
use super::keys::to_key;
use super::types::{Class, is_number_in_quotes, to_floats, to_text, unrounded, update};
use crate::kernel::call;

/// A decimal of up to this many digits prints the same after it is converted to a float.
const FLOAT_DIGITS: u8 = 15;

/// Rewrites one comparison or CASE, whose operands have been rewritten.
pub fn rewrite(expr: &mut Expr, schema: &DFSchema) -> Result<()> {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: Lt | LtEq | Gt | GtEq, right }) => {
            make_comparable(&mut [left, right], false, schema)
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => make_comparable(&mut [left, right], true, schema),
        Expr::Between(it) => {
            make_comparable(&mut [&mut it.expr, &mut it.low, &mut it.high], false, schema)
        }
        Expr::InList(it) => {
            let mut operands: Vec<_> = it.list.iter_mut().chain([&mut *it.expr]).collect();
            make_comparable(&mut operands, true, schema)
        }
        Expr::Case(case) => {
            let (mut tests, mut results): (Vec<&mut Expr>, Vec<&mut Expr>) = case
                .when_then_expr
                .iter_mut()
                .map(|(when, then)| (&mut **when, &mut **then))
                .unzip();
            if let Some(base) = &mut case.expr {
                tests.push(base);
                make_comparable(&mut tests, true, schema)?;
            }
            results.extend(case.else_expr.as_deref_mut());
            unify(&mut results, schema)
        }
        _ => Ok(()),
    }
}

/// Replaces operands by keys that Arrow compares as the numbers themselves compare.
///
/// A float that is compared with an exact number or a long decimal counts as the decimal that it
/// prints as. For example, `1e30` equals 10^30.
pub fn make_comparable(
    operands: &mut [&mut Expr],
    is_equality: bool,
    schema: &DFSchema,
) -> Result<()> {
    let mut classes = Class::of_each(operands, schema)?;
    let is_float = |(operand, class): (&&mut Expr, &Class)| {
        *class == Class::Float && unrounded(operand).is_none()
    };
    if !operands.iter().zip(&classes).any(is_float) {
        for (operand, class) in operands.iter_mut().zip(&mut classes) {
            if let Some(exact) = unrounded(operand) {
                **operand = exact.clone();
                *class = Class::Exact;
            }
        }
    }
    let has = |class| classes.contains(&class);
    let is_long_decimal = |operand: &&mut Expr| match operand.get_type(schema) {
        Ok(DataType::Decimal128(digits, _)) => digits > FLOAT_DIGITS,
        other => other.is_ok_and(|found| Class::of_type(&found) == Class::Decimal),
    };
    let needs_bytes =
        has(Class::Exact) || has(Class::Float) && operands.iter().any(is_long_decimal);
    let needs_bytes = needs_bytes && !has(Class::Other);
    let has_float = has(Class::Float);
    let key = if is_equality { Key::OfAnyValue } else { Key::OfAnyNumber };
    for operand in operands {
        update(operand, |operand| match () {
            _ if needs_bytes => Ok(call(key, [operand])),
            _ if has_float => to_key(to_floats(operand, schema)?, schema),
            _ => to_key(operand, schema),
        })?;
    }
    Ok(())
}

/// Converts the values from which a result is chosen, such as the branches of a CASE, to one kind
/// of number.
pub(super) fn unify(values: &mut [&mut Expr], schema: &DFSchema) -> Result<()> {
    let classes = Class::of_each(values, schema)?;
    let is_text =
        |(value, class): (&&mut Expr, &Class)| *class == Class::Text && !is_number_in_quotes(value);
    let has_text = values.iter().zip(&classes).any(is_text);
    if let Some(convert) = conversion(&classes, has_text) {
        values.iter_mut().try_for_each(|value| update(value, |it| convert(it, schema)))?;
    }
    Ok(())
}

type Conversion = fn(Expr, &DFSchema) -> Result<Expr>;

/// Returns the cast that values of these classes need, if DataFusion's own choice would lose
/// information.
///
/// Exact numbers that are mixed with text become text. Decimals that are mixed with floats become
/// floats, since DataFusion would round the floats to 15 decimal places.
pub fn conversion(classes: &[Class], has_text: bool) -> Option<Conversion> {
    let has = |class| classes.contains(&class);
    match () {
        _ if has(Class::Exact) && (has_text || has(Class::Other)) => Some(to_text),
        _ if has(Class::Exact) => Some(to_exact),
        _ if has(Class::Decimal) && has(Class::Float) => Some(to_floats),
        _ => None,
    }
}
