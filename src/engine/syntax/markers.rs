//! Operators of our own, which the syntax tree gets wherever a rewrite needs the types of operands.
//!
//! DataFusion shows an extension those types only when it plans a binary operator.

use datafusion::logical_expr::Operator;
use datafusion::sql::sqlparser::ast::{self, BinaryOperator};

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
