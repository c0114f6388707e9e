//! Warns when a column of curves is compared with text that writes a curve in another way.

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr};
use mordell_arith::{Model, excerpt};

use crate::engine::syntax::{normalized, string};

/// Returns a warning if an expression is such a comparison, by `=`, `<>` or `IN`.
pub(super) fn warning(expr: &Expr) -> Option<String> {
    let operands: Vec<&Expr> = match expr {
        Expr::BinaryOp { left, op: BinaryOperator::Eq | BinaryOperator::NotEq, right }
        | Expr::IsDistinctFrom(left, right)
        | Expr::IsNotDistinctFrom(left, right) => vec![left, right],
        Expr::InList { expr, list, .. } => [&**expr].into_iter().chain(list).collect(),
        _ => return None,
    };
    operands.iter().find(|operand| is_curve(operand))?;
    operands.into_iter().filter_map(string).find_map(|text| {
        let stored = text.parse::<Model>().ok()?.to_string();
        (stored != text).then(|| {
            let text = excerpt(text);
            format!(
                "'{text}' is compared as text, so it does not equal '{}', which is how that curve \
                 is stored; write curve('{text}')",
                excerpt(&stored)
            )
        })
    })
}

/// Returns whether an expression is a column or a call with the name `curve`.
fn is_curve(expr: &Expr) -> bool {
    match expr {
        Expr::Identifier(name) => normalized(name) == "curve",
        Expr::CompoundIdentifier(parts) => parts.last().is_some_and(|it| normalized(it) == "curve"),
        Expr::Function(call) => call.name.to_string().eq_ignore_ascii_case("curve"),
        _ => false,
    }
}
