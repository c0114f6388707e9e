//! Plans the calls and operators whose types DataFusion would refuse or get wrong.

use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use mordell_udfs::kernel::call;
use mordell_udfs::numbers::{Class, Exact, arithmetic};

use crate::engine::syntax::Marker;
use crate::engine::{guards, settle_types};

/// The expression planner for markers, for `^`, and for arithmetic on exact numbers and decimals.
#[derive(Debug)]
pub(crate) struct MarkerPlanner;

impl ExprPlanner for MarkerPlanner {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let op = match &raw.op {
            BinaryOperator::Custom(_) => {
                return match Marker::all().find(|marker| marker.operator() == raw.op) {
                    Some(marker) => {
                        plan(marker, raw.left, raw.right, schema).map(PlannerResult::Planned)
                    }
                    None => Ok(PlannerResult::Original(raw)),
                };
            }
            BinaryOperator::BitwiseXor => {
                let power = arithmetic::raise(raw.left, raw.right, false, schema)?;
                return Ok(PlannerResult::Planned(power));
            }
            BinaryOperator::Plus => Operator::Plus,
            BinaryOperator::Minus => Operator::Minus,
            BinaryOperator::Multiply => Operator::Multiply,
            BinaryOperator::Divide => Operator::Divide,
            BinaryOperator::Modulo => Operator::Modulo,
            BinaryOperator::BitwiseAnd => Operator::BitwiseAnd,
            BinaryOperator::BitwiseOr => Operator::BitwiseOr,
            BinaryOperator::PGBitwiseShiftLeft => Operator::BitwiseShiftLeft,
            BinaryOperator::PGBitwiseShiftRight => Operator::BitwiseShiftRight,
            _ => return Ok(PlannerResult::Original(raw)),
        };
        // If an operand has no type, as with an unknown column, DataFusion is left to report the
        // error.
        let is_exact_or_decimal =
            |operand| matches!(Class::of(operand, schema), Ok(Class::Exact | Class::Decimal));
        if !is_exact_or_decimal(&raw.left) && !is_exact_or_decimal(&raw.right) {
            return Ok(PlannerResult::Original(raw));
        }
        arithmetic::binary(raw.left, op, raw.right, false, schema).map(PlannerResult::Planned)
    }
}

/// Returns the expression that a marker stands for, given its planned operands.
fn plan(marker: Marker, left: Expr, right: Expr, schema: &DFSchema) -> Result<Expr> {
    let exact_literal = |text: &Expr| {
        let text = text.as_literal().and_then(ScalarValue::try_as_str).flatten();
        lit(ScalarValue::LargeUtf8(text.map(Into::into)))
    };
    Ok(match marker {
        Marker::Call => {
            let call = guards::name_arguments(guards::replace_percentile(left)?)?;
            settle_types::retype(call.clone(), schema).unwrap_or(call)
        }
        Marker::Negate => arithmetic::rewrite(-left, schema)?,
        Marker::ExactLiteral => exact_literal(&left),
        Marker::FloatLiteral => call(Exact::ToFloat, [exact_literal(&left)]),
        Marker::Truncate if Class::of(&left, schema)? == Class::Exact => call(Exact::Trunc, [left]),
        Marker::Truncate => left,
        Marker::Coefficients(Operator::BitwiseXor) => arithmetic::raise(left, right, true, schema)?,
        Marker::Coefficients(op) => arithmetic::binary(left, op, right, true, schema)?,
        Marker::Any(op) => call(guards::CompareAny::new(op, false), [left, right]),
        Marker::SimilarTo => call(guards::SimilarToRegex, [left, right]),
    })
}
