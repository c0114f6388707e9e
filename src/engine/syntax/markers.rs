//! Defines markers, the internal operators that a rewrite puts into the syntax tree where it needs
//! the types of operands.
//!
//! DataFusion shows those types to an extension only when it plans a binary operator. So every
//! marker is a binary operator, which `MarkerPlanner` replaces during planning.

use datafusion::logical_expr::Operator;
use datafusion::sql::sqlparser::ast::{self, BinaryOperator};

/// An internal operator, which cannot be written in SQL text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Marker {
    /// The operand is a call, whose argument and result types may need to change.
    Call,
    /// The operand is negated. DataFusion's own unary minus would refuse an exact number.
    Negate,
    /// The operand is the text of an exact number.
    ExactLiteral,
    /// The operand is the text of a float. Its exact value is kept, for use beside an exact number.
    FloatLiteral,
    /// The operand is part of a coefficient and is about to be cast to an integer, so an exact
    /// number must be truncated.
    Truncate,
    /// An arithmetic operator in a curve's coefficients, which is computed exactly.
    Coefficients(Operator),
    /// The comparison `left operator ANY(right)`, where `right` is a list.
    Any(Operator),
    /// The left operand is the pattern of SIMILAR TO, and the right one is its escape character.
    SimilarTo,
}

impl Marker {
    /// Returns every marker.
    pub fn all() -> impl Iterator<Item = Self> {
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

    /// Returns the marker as a custom operator. Its name contains a space, so the tokenizer can
    /// never produce it.
    pub fn operator(self) -> BinaryOperator {
        BinaryOperator::Custom(format!("mordell {self:?}"))
    }

    /// Applies the marker to two operands.
    pub fn between(self, left: ast::Expr, right: ast::Expr) -> ast::Expr {
        ast::Expr::BinaryOp { left: Box::new(left), op: self.operator(), right: Box::new(right) }
    }

    /// Applies the marker to one operand, with NULL as an unused right operand.
    pub fn on(self, operand: ast::Expr) -> ast::Expr {
        self.between(operand, ast::Expr::value(ast::Value::Null))
    }
}
