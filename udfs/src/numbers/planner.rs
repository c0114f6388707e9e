//! The first stage of rewriting, which runs while DataFusion plans SQL.
//!
//! DataFusion shows an extension the types of operands only when it plans a binary operator. So the
//! syntax tree gets operators of our own, the [`Marker`]s, wherever the types are needed.

use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator};

use super::types::Class;
use super::{Exact, arithmetic, rule};
use crate::guards;
use crate::hidden::call;

/// An operator that no SQL text can hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Marker {
    /// The operand is a call, which may need other types.
    Call,
    /// The operand has a minus before it. DataFusion would refuse an exact number there.
    Negate,
    /// The operand is the text of a number, which is exact.
    ExactLiteral,
    /// The operand is the text of a number, which is a float unless it meets an exact one.
    FloatLiteral,
    /// The operand is a coefficient on its way into a cast to an integer, which truncates.
    Truncate,
    /// The arithmetic of a curve's coefficients.
    Coefficients(Operator),
    /// `left operator ANY(right)`, of a list.
    Any(Operator),
    /// The operand is the pattern of SIMILAR TO, and the second its escape character.
    SimilarTo,
}

impl Marker {
    fn all() -> impl Iterator<Item = Self> {
        use Operator::*;
        let arithmetic =
            [Plus, Minus, Multiply, Divide, Modulo, BitwiseXor].map(Self::Coefficients);
        let quantified = [Eq, NotEq, Lt, LtEq, Gt, GtEq].map(Self::Any);
        let others = [
            Self::Call,
            Self::Negate,
            Self::ExactLiteral,
            Self::FloatLiteral,
            Self::Truncate,
            Self::SimilarTo,
        ];
        others.into_iter().chain(arithmetic).chain(quantified)
    }

    /// The operator's name has spaces, which the tokenizer would never give it.
    pub fn operator(self) -> BinaryOperator {
        BinaryOperator::Custom(format!("mordell {self:?}"))
    }

    pub fn between(self, left: ast::Expr, right: ast::Expr) -> ast::Expr {
        ast::Expr::BinaryOp { left: Box::new(left), op: self.operator(), right: Box::new(right) }
    }

    pub fn on(self, operand: ast::Expr) -> ast::Expr {
        self.between(operand, ast::Expr::value(ast::Value::Null))
    }
}

/// Plans the markers, `^`, and arithmetic on exact numbers and decimals.
#[derive(Debug)]
pub(crate) struct Planner;

impl ExprPlanner for Planner {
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
        // An operand without a type, such as an unknown column, is DataFusion's to report.
        let is_special =
            |operand| matches!(Class::of(operand, schema), Ok(Class::Exact | Class::Decimal));
        if !is_special(&raw.left) && !is_special(&raw.right) {
            return Ok(PlannerResult::Original(raw));
        }
        arithmetic::binary(raw.left, op, raw.right, false, schema).map(PlannerResult::Planned)
    }
}

fn plan(marker: Marker, left: Expr, right: Expr, schema: &DFSchema) -> Result<Expr> {
    let exact_literal = |text: &Expr| {
        let text = text.as_literal().and_then(ScalarValue::try_as_str).flatten();
        lit(ScalarValue::LargeUtf8(text.map(Into::into)))
    };
    Ok(match marker {
        Marker::Call => {
            let call = guards::name_arguments(guards::replace_percentile(left)?)?;
            rule::retype(call.clone(), schema).unwrap_or(call)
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
