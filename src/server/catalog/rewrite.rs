//! Rewrites the parts of clients' catalog queries that DataFusion cannot plan.

use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArguments, Statement, Value, VisitMut, VisitorMut,
};

use super::empty::has_no_rows;
use crate::engine::syntax::{call, cast};

pub(super) fn rewrite(statement: &mut Statement) -> Result<()> {
    statement.visit(&mut Rewriter).break_value().map_or(Ok(()), Err)
}

struct Rewriter;

impl VisitorMut for Rewriter {
    type Break = datafusion::common::DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        rewrite_expr(expr).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }

    /// Drops the conditions of a `CASE` that can only be NULL. They may hold further subqueries.
    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        let null = Expr::value(Value::Null);
        if let Expr::Case { conditions, else_result, .. } = expr
            && conditions
                .iter()
                .map(|it| &it.result)
                .chain(else_result.as_deref())
                .all(|it| *it == null)
        {
            *expr = null;
        }
        ControlFlow::Continue(())
    }
}

fn rewrite_expr(expr: &mut Expr) -> Result<()> {
    let text = |text: &str| Expr::value(Value::SingleQuotedString(text.into()));
    match expr {
        Expr::Subquery(query) if has_no_rows(query) => *expr = Expr::value(Value::Null),
        // This is `ARRAY(SELECT …)`.
        Expr::Function(function) => {
            if matches!(&function.args, FunctionArguments::Subquery(query) if has_no_rows(query)) {
                *expr = cast(call("make_array", []), "TEXT[]")?;
            }
        }
        // DataFusion knows no escape character but the backslash.
        Expr::Like { pattern, escape_char, .. } | Expr::ILike { pattern, escape_char, .. } => {
            let escape = escape_char.as_ref().and_then(|it| it.value.clone().into_string());
            if let Some(escape) = escape.filter(|it| it != "\\" && it.chars().count() == 1) {
                let doubled = escape.repeat(2);
                // No name holds the character 0, which can therefore stand for a doubled escape.
                for (from, to) in
                    [("\\", "\\\\"), (&doubled, "\0"), (&escape, "\\"), ("\0", &escape)]
                {
                    **pattern = call("replace", [Expr::clone(pattern), text(from), text(to)]);
                }
                *escape_char = None;
            }
        }
        _ => {}
    }
    Ok(())
}
