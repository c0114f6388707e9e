//! Keeps written numbers exact. DataFusion reads a long integer as a float, and `1/2` as 0.

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, DataType, ExactNumberInfo, Expr, FunctionArg, FunctionArgExpr,
    FunctionArguments, UnaryOperator, Value,
};
use mordell_arith::{Integer, MAX_DIGITS, Rational, excerpt, parse_integer};

use super::{first_argument, parser};
use crate::scalar;

/// The digits that a DECIMAL holds.
const DECIMAL_DIGITS: usize = 38;

/// Makes a list of coefficients a list of text, if SQL's numbers cannot hold them.
///
/// That is so for an integer past 38 digits, and for a fraction in a list that could be a curve.
/// Directly inside a function of curves, `t/2` is a fraction too.
pub(super) fn keep_lists_exact(expr: &mut Expr) {
    match expr {
        Expr::Array(list) => {
            let length = list.elem.len();
            let needs_text = |x: Rational| {
                if x.is_integer() { !is_short(x.numer()) } else { matches!(length, 2 | 5) }
            };
            if list.elem.iter().filter_map(constant).any(needs_text) {
                list.elem.iter_mut().for_each(make_text);
            }
        }
        Expr::Function(call)
            if scalar::all()
                .any(|f| call.name.to_string().eq_ignore_ascii_case(f.entry.name())) =>
        {
            if let Some(Expr::Array(list)) = first_argument(call)
                && list
                    .elem
                    .iter()
                    .any(|cell| matches!(cell, Expr::BinaryOp { op: BinaryOperator::Divide, .. }))
            {
                list.elem.iter_mut().for_each(make_text);
            }
        }
        _ => {}
    }
}

/// Works out a power of integer literals, such as `2^61`, if SQL can hold it exactly.
pub(super) fn fold_power(expr: &mut Expr) -> Result<()> {
    let Expr::BinaryOp { op: BinaryOperator::BitwiseXor, left, .. } = expr else { return Ok(()) };
    if is_power(left) {
        return plan_err!("put brackets in {expr}: SQL and mathematics group it differently");
    }
    if let Some(value) =
        constant(expr).filter(|value| value.is_integer() && is_short(value.numer()))
    {
        *expr = Expr::value(Value::Number(value.to_string(), false));
    }
    Ok(())
}

/// Makes a long integer a DECIMAL, and any other `^` a power of floats.
pub(super) fn keep_exact(expr: &mut Expr) -> Result<()> {
    match expr {
        Expr::Value(literal) => {
            let Value::Number(text, _) = &literal.value else { return Ok(()) };
            let digits = text.replace('_', "");
            if digits.parse::<i64>().is_ok() || digits.contains(['.', 'e', 'E']) {
                return Ok(());
            } else if digits.trim_start_matches('-').len() > DECIMAL_DIGITS {
                return plan_err!(
                    "{} has more than {DECIMAL_DIGITS} digits, so SQL would round it; put it in quotes",
                    excerpt(&digits)
                );
            }
            *expr = cast(
                text_literal(digits),
                DataType::Decimal(ExactNumberInfo::PrecisionAndScale(DECIMAL_DIGITS as u64, 0)),
            );
        }
        Expr::BinaryOp { left, op: BinaryOperator::BitwiseXor, right } => {
            let mut power = parser("power(x, y)")?.parser.parse_expr()?;
            if let Expr::Function(call) = &mut power
                && let FunctionArguments::List(arguments) = &mut call.args
            {
                let float =
                    |expr: &Expr| cast(expr.clone(), DataType::Double(ExactNumberInfo::None));
                arguments.args = [float(left), float(right)]
                    .map(|x| FunctionArg::Unnamed(FunctionArgExpr::Expr(x)))
                    .into();
            }
            *expr = power;
        }
        _ => {}
    }
    Ok(())
}

/// The exact value of an expression in integer literals, unless it is absurdly long.
fn constant(expr: &Expr) -> Option<Rational> {
    match expr {
        Expr::Value(literal) => match &literal.value {
            Value::Number(text, _) if text.len() <= MAX_DIGITS => {
                parse_integer(&text.replace('_', "")).map(Rational::from)
            }
            _ => None,
        },
        Expr::Nested(inner) | Expr::UnaryOp { op: UnaryOperator::Plus, expr: inner } => {
            constant(inner)
        }
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => Some(-constant(expr)?),
        Expr::BinaryOp { left, op, right } => {
            let (b, a) = (constant(right)?, constant(left)?);
            match op {
                BinaryOperator::Plus => Some(a + b),
                BinaryOperator::Minus => Some(a - b),
                BinaryOperator::Multiply => Some(a * b),
                BinaryOperator::Divide if b != 0 => Some(a / b),
                BinaryOperator::BitwiseXor if b.is_integer() && !is_power(left) => {
                    let bits =
                        a.numer().significant_bits().max(a.denom().significant_bits()).max(1);
                    let exponent = b
                        .numer()
                        .to_u32()
                        .filter(|&k| (k as usize * bits as usize) <= 7 * MAX_DIGITS)?;
                    Some(mordell_arith::Pow::pow(a, exponent))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

fn is_power(expr: &Expr) -> bool {
    matches!(expr, Expr::BinaryOp { op: BinaryOperator::BitwiseXor, .. })
}

fn is_short(n: &Integer) -> bool {
    n.as_abs().to_string().len() <= DECIMAL_DIGITS
}

/// Rewrites a coefficient so that it gives its exact text.
fn make_text(expr: &mut Expr) {
    let text = |expr: &Expr| {
        constant(expr)
            .map_or_else(|| cast(expr.clone(), DataType::Text), |x| text_literal(x.to_string()))
    };
    let joined = |left, right| Expr::BinaryOp {
        left: Box::new(left),
        op: BinaryOperator::StringConcat,
        right: Box::new(right),
    };
    *expr = match &*expr {
        Expr::BinaryOp { left, op: BinaryOperator::Divide, right } if constant(expr).is_none() => {
            joined(joined(text(left), text_literal("/".into())), text(right))
        }
        other => text(other),
    };
}

fn text_literal(text: String) -> Expr {
    Expr::value(Value::SingleQuotedString(text))
}

fn cast(expr: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: Box::new(expr), data_type, array: false, format: None }
}
