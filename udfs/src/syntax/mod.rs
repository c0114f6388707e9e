//! Reading SQL, and the changes to its syntax tree that must come before planning.

mod dialect;
mod numbers;

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::sql::parser::{CopyToSource, DFParser, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, Ident, ObjectName, Select, SelectItem, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use mordell_catalog::Reads;

use crate::{builtin, tables};
pub use dialect::Dialect;

/// A parser of our SQL.
pub fn parser(sql: &str) -> Result<DFParser<'_>> {
    DFParserBuilder::new(sql).with_dialect(&Dialect).build()
}

/// Makes a statement ready for planning, and returns the models that it reads and trains.
pub fn prepare(statement: &mut Statement) -> Result<Reads> {
    let mut rewriter = Rewriter::default();
    let flow = match statement {
        Statement::Statement(statement) => statement.visit(&mut rewriter),
        Statement::Explain(explain) => return prepare(&mut explain.statement),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut rewriter),
            CopyToSource::Relation(_) => ControlFlow::Continue(()),
        },
        _ => ControlFlow::Continue(()),
    };
    flow.break_value().map_or(Ok(rewriter.reads), Err)
}

/// A feature or label, which is SQL in a string.
pub(crate) fn expression(sql: &str) -> Result<Expr> {
    let mut parser = parser(sql)?.parser;
    let mut expr = parser.parse_expr()?;
    parser.expect_token(&Token::EOF)?;
    expr.visit(&mut Rewriter::default()).break_value().map_or(Ok(expr), Err)
}

/// The text of a string literal.
pub(crate) fn string(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Value(ast::ValueWithSpan { value: ast::Value::SingleQuotedString(text), .. }) => {
            Some(text)
        }
        _ => None,
    }
}

fn first_argument(call: &mut ast::Function) -> Option<&mut Expr> {
    let ast::FunctionArguments::List(arguments) = &mut call.args else { return None };
    match arguments.args.first_mut()? {
        ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    }
}

/// A name as SQL reads it, if it is one: in lower case, unless it is in double quotes.
fn object_name(text: &str) -> Option<ObjectName> {
    let mut parser = parser(text).ok()?.parser;
    parser.parse_object_name(false).ok().filter(|_| parser.consume_token(&Token::EOF))
}

/// `SELECT * FROM name`.
fn select_all(name: ObjectName) -> Result<Box<ast::Query>> {
    let mut query = parser("SELECT * FROM t")?.parser.parse_query()?;
    let _: ControlFlow<()> = ast::visit_relations_mut(&mut query, |relation| {
        relation.clone_from(&name);
        ControlFlow::Continue(())
    });
    Ok(query)
}

/// The name of a computed column. `unnest` may give several columns, and names them itself.
fn written_name(expr: &Expr) -> Option<Ident> {
    let text = expr.to_string();
    let has_name =
        matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_) | Expr::Nested(_));
    (!has_name && !text.to_lowercase().starts_with("unnest(")).then(|| Ident::with_quote('"', text))
}

#[derive(Default)]
struct Rewriter {
    reads: Reads,
}

type Flow = ControlFlow<DataFusionError>;

fn flow(result: Result<()>) -> Flow {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl VisitorMut for Rewriter {
    type Break = DataFusionError;

    /// A sort key that repeats a computed column must follow it to its new name.
    fn pre_visit_query(&mut self, query: &mut ast::Query) -> Flow {
        let keys = query.order_by.as_mut().map(|order| &mut order.kind);
        if let (ast::SetExpr::Select(select), Some(ast::OrderByKind::Expressions(keys))) =
            (&*query.body, keys)
        {
            for key in keys {
                if select.projection.contains(&SelectItem::UnnamedExpr(key.expr.clone()))
                    && !matches!(key.expr, Expr::Value(_))
                    && let Some(name) = written_name(&key.expr)
                {
                    key.expr = Expr::Identifier(name);
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// Names a computed column as it was written, where DataFusion would add types and tables.
    fn pre_visit_select(&mut self, select: &mut Select) -> Flow {
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(expr) = item
                && let Some(alias) = written_name(expr)
            {
                *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias };
            }
        }
        ControlFlow::Continue(())
    }

    /// DataFusion fetches only the tables that the tree shows, so a quoted input becomes a subquery.
    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        let mut rewrite = || {
            let Some((function, arguments)) = tables::bind(factor)? else { return Ok(()) };
            for (parameter, expr) in arguments {
                match (parameter, string(expr)) {
                    ("input", Some(text)) => {
                        let name = object_name(text)
                            .unwrap_or_else(|| vec![Ident::with_quote('"', text)].into());
                        *expr = Expr::Subquery(select_all(name)?);
                    }
                    ("model", Some(builtin::NAME)) => {}
                    ("model", Some(name)) => drop(self.reads.models.insert(name.into())),
                    ("name", Some(name)) => drop(self.reads.trains.insert(name.into())),
                    ("model", None) => {
                        return plan_err!(
                            "{} takes the model's name in single quotes",
                            function.entry.name()
                        );
                    }
                    _ => {}
                }
            }
            Ok(())
        };
        flow(rewrite())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        if let Expr::Function(call) = expr
            && call.name.to_string().eq_ignore_ascii_case("learned_sum")
            && let Some(name) = first_argument(call).and_then(|name| string(name))
        {
            self.reads.models.insert(name.into());
        }
        numbers::keep_lists_exact(expr);
        flow(numbers::fold_power(expr))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        flow(numbers::keep_exact(expr))
    }
}
