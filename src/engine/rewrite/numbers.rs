//! Keeps numeric literals exact. DataFusion would read a long integer as a float.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, ExactNumberInfo, Expr, UnaryOperator, Value,
};
use mordell_arith::Number;
use mordell_udfs::external;

use crate::engine::syntax::Marker;

/// The most digits that a DECIMAL holds.
const DECIMAL_DIGITS: u32 = 38;

/// The number of significant digits that is enough to write any float without loss.
const FLOAT_DIGITS: usize = 17;

/// The precision of a float in bits. Beyond 2^53, not every integer is a float.
const FLOAT_BITS: i32 = 53;

/// Evaluates a power of integer literals, such as `2^61`.
///
/// A power of more than 38 digits becomes a float, together with the constant sums and products
/// around it. The float keeps its exact value, which is used in a comparison with an exact number.
pub(super) fn fold_powers(expr: &mut Expr) -> Result<()> {
    refuse_chained_powers(expr)?;
    if is_power(expr)
        && let Some(value) = constant(expr)?.filter(|it| it.integer().is_ok() && fits_decimal(it))
    {
        *expr = Expr::value(Value::Number(value.to_string(), false));
    } else if matches!(expr, Expr::BinaryOp { .. })
        && is_constant(expr)
        && !any_operand(expr, &mut |it| Ok(is_division(it) || is_long_literal(it)))?
        && any_operand(expr, &mut |it| {
            Ok(is_power(it) && constant(it)?.is_some_and(|it| !fits_decimal(&it)))
        })?
        && let Some(value) = constant(expr)?
    {
        *expr = Marker::FloatLiteral.on(text(value.to_string()));
    }
    Ok(())
}

/// Refuses `a^b^c`, which SQL groups from the left and mathematics from the right.
pub(super) fn refuse_chained_powers(expr: &Expr) -> Result<()> {
    match expr {
        Expr::BinaryOp { left, .. } if is_power(expr) && is_power(left) => {
            plan_err!("put brackets in {expr}: SQL and mathematics group it differently")
        }
        _ => Ok(()),
    }
}

/// Rewrites a literal or a negation so that no digits are lost.
///
/// An integer too long for a BIGINT becomes a DECIMAL, and one too long for a DECIMAL becomes an
/// exact number. A float with more digits than it can hold keeps its text. A unary minus becomes a
/// marker, so that it can apply to an exact number.
pub(super) fn keep_exact(expr: &mut Expr) {
    if let Expr::UnaryOp { op: UnaryOperator::Minus, expr: operand } = expr
        && !matches!(**operand, Expr::Value(_) | Expr::Interval(_))
    {
        *expr = Marker::Negate.on(std::mem::replace(operand, Expr::value(Value::Null)));
    }
    let Some(digits) = literal(expr) else { return };
    if digits.contains(['.', 'e', 'E']) {
        let mantissa = digits.split(['e', 'E']).next().unwrap_or_default();
        if mantissa.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count()
            > FLOAT_DIGITS
        {
            *expr = Marker::FloatLiteral.on(text(digits));
        }
    } else if is_long_literal(expr) {
        *expr = Marker::ExactLiteral.on(text(digits.trim_start_matches('0').into()));
    } else if digits.parse::<i64>().is_err() {
        let data_type =
            DataType::Decimal(ExactNumberInfo::PrecisionAndScale(DECIMAL_DIGITS.into(), 0));
        *expr = Expr::Cast {
            kind: CastKind::Cast,
            expr: text(digits).into(),
            data_type,
            array: false,
            format: None,
        };
    }
}

/// Rewrites a large float literal such as `1e16` as the integer that it denotes, which may differ
/// from the nearest float.
pub(super) fn spell_out_integer(expr: &mut Expr) {
    let number = literal(expr).and_then(|digits| digits.parse::<Number>().ok());
    if let Some(number) =
        number.filter(|it| it.to_f64() >= 2f64.powi(FLOAT_BITS) && fits_decimal(it))
        && let Ok(integer) = number.integer()
    {
        *expr = Expr::value(Value::Number(integer.to_string(), false));
    }
}

/// Returns the exact value of an arithmetic expression in integer literals.
///
/// Returns `None` for any other expression or a division by zero, and an error if the value is too
/// long.
pub(super) fn constant(expr: &Expr) -> Result<Option<Number>> {
    match is_constant(expr).then(|| evaluate(expr)) {
        Some(Err(error @ mordell_arith::Error::NumberTooLong)) => Err(external(error)),
        other => Ok(other.and_then(std::result::Result::ok)),
    }
}

/// Returns whether the numerator of a number has few enough digits for a DECIMAL.
pub(super) fn fits_decimal(number: &Number) -> bool {
    *number.value().numer().as_abs() < 10u128.pow(DECIMAL_DIGITS)
}

/// Returns whether an expression is a `^`, which the parser calls a bitwise xor.
pub(super) fn is_power(expr: &Expr) -> bool {
    matches!(expr, Expr::BinaryOp { op: BinaryOperator::BitwiseXor, .. })
}

pub(super) fn is_division(expr: &Expr) -> bool {
    matches!(expr, Expr::BinaryOp { op: BinaryOperator::Divide, .. })
}

/// Returns whether `test` holds for this expression, or for any operand of its arithmetic at any
/// depth.
pub(super) fn any_operand(
    expr: &Expr,
    test: &mut dyn FnMut(&Expr) -> Result<bool>,
) -> Result<bool> {
    let mut pending = vec![expr];
    while let Some(expr) = pending.pop() {
        if test(expr)? {
            return Ok(true);
        }
        pending.extend(operands(expr).into_iter().flatten());
    }
    Ok(false)
}

/// Returns the operands of parentheses, a sign or an arithmetic operator.
fn operands(expr: &Expr) -> Option<Vec<&Expr>> {
    use BinaryOperator::{BitwiseXor, Divide, Minus, Multiply, Plus};
    match expr {
        Expr::Nested(inner)
        | Expr::UnaryOp { op: UnaryOperator::Plus | UnaryOperator::Minus, expr: inner } => {
            Some(vec![inner])
        }
        Expr::BinaryOp { left, op: Plus | Minus | Multiply | Divide | BitwiseXor, right } => {
            Some(vec![left, right])
        }
        _ => None,
    }
}

fn is_constant(expr: &Expr) -> bool {
    match operands(expr) {
        Some(operands) => operands.into_iter().all(is_constant),
        None => literal(expr).is_some_and(|digits| !digits.contains(['.', 'e', 'E'])),
    }
}

fn evaluate(expr: &Expr) -> mordell_arith::Result<Number> {
    match expr {
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => Ok(evaluate(expr)?.map(|value| -value)),
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => evaluate(inner),
        Expr::BinaryOp { left, op, right } => {
            let operator = match op {
                BinaryOperator::Plus => Number::add,
                BinaryOperator::Minus => Number::subtract,
                BinaryOperator::Multiply => Number::multiply,
                BinaryOperator::Divide => Number::divide,
                _ => Number::power,
            };
            operator(&evaluate(left)?, &evaluate(right)?)
        }
        _ => literal(expr).unwrap_or_default().parse(),
    }
}

/// Returns the text of a numeric literal, without its underscores.
fn literal(expr: &Expr) -> Option<String> {
    let Expr::Value(literal) = expr else { return None };
    let Value::Number(digits, _) = &literal.value else { return None };
    Some(digits.replace('_', ""))
}

fn is_long_literal(expr: &Expr) -> bool {
    literal(expr)
        .is_some_and(|digits| digits.trim_start_matches(['-', '0']).len() > DECIMAL_DIGITS as usize)
}

fn text(digits: String) -> Expr {
    Expr::value(Value::SingleQuotedString(digits))
}
