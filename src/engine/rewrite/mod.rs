//! Makes the changes to a statement's syntax tree that must come before it is planned.

mod coefficients;
mod curve_text;
mod fields;
mod numbers;
mod size;
mod versions;
mod whole_rows;

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, Ident, ObjectName, Select, SelectItem, TableFactor, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Token;
use mordell_catalog::Reads;
use mordell_udfs::{Function, bind_table_function, builtin};

use crate::engine::dialect::parser;
use crate::engine::guards;
use crate::engine::syntax::{self, Marker, arguments, string, visit_own_expressions};
use coefficients::Curves;
pub(crate) use versions::{EarlierTable, Moment};
pub(crate) use whole_rows::{hide_in_query, hide_whole_rows, restore_whole_rows};

/// What the syntax of a statement shows.
#[derive(Default)]
pub(crate) struct Findings {
    /// The models that the statement reads and trains.
    pub reads: Reads,
    pub earlier_tables: Vec<EarlierTable>,
    pub warnings: Vec<String>,
}

/// Makes a statement ready for planning.
pub(crate) fn prepare(statement: &mut Statement) -> Result<Findings> {
    match statement {
        Statement::Statement(statement) => rewrite(statement),
        Statement::Explain(explain) => prepare(&mut explain.statement),
        Statement::CopyTo(copy) => {
            guards::check_copy(copy)?;
            match &mut copy.source {
                CopyToSource::Query(query) => rewrite(query),
                CopyToSource::Relation(_) => Ok(Findings::default()),
            }
        }
        _ => Ok(Findings::default()),
    }
}

fn rewrite(syntax: &mut impl VisitMut) -> Result<Findings> {
    let mut rewriter = Rewriter { found: Findings::default(), curves: Curves::of(syntax) };
    name_columns(syntax)?;
    syntax.visit(&mut rewriter).break_value().map_or(Ok(rewriter.found), Err)
}

/// Names each computed column by its text, so that later changes of that text do not show.
pub(crate) fn name_columns(syntax: &mut impl VisitMut) -> Result<()> {
    syntax.visit(&mut ColumnNamer).break_value().map_or(Ok(()), Err)
}

/// Parses and rewrites an expression that is given as a string, such as a model's feature or label.
pub(crate) fn expression(sql: &str) -> Result<Expr> {
    let mut expr = parse_expression(sql)?;
    rewrite(&mut expr).map(|_| expr)
}

/// Parses and rewrites the term of a sum. In a term, `/` divides real numbers even if its operands
/// are integers, so that `ap / p` means what it does on paper.
pub(crate) fn term(sql: &str) -> Result<Expr> {
    let mut expr = parse_expression(sql)?;
    let visit = ast::visit_expressions_mut(&mut expr, |part| {
        match part {
            Expr::Subquery(_) | Expr::Exists { .. } | Expr::InSubquery { .. } => {
                return flow(plan_err!("a term cannot contain a subquery"));
            }
            Expr::BinaryOp { left, op: ast::BinaryOperator::Divide, .. } => {
                **left = Expr::Cast {
                    kind: ast::CastKind::Cast,
                    expr: left.clone(),
                    data_type: ast::DataType::DoublePrecision,
                    array: false,
                    format: None,
                };
            }
            _ => {}
        }
        ControlFlow::Continue(())
    });
    visit.break_value().map_or(Ok(()), Err)?;
    rewrite(&mut expr).map(|_| expr)
}

/// Parses an expression, and does not rewrite it.
pub(crate) fn parse_expression(sql: &str) -> Result<Expr> {
    let mut parser = parser(sql)?.parser;
    let expr = parser.parse_expr()?;
    parser.expect_token(&Token::EOF)?;
    Ok(expr)
}

/// Parses a text as a possibly qualified name, or returns `None` if it is not one.
fn object_name(text: &str) -> Option<ObjectName> {
    let mut parser = parser(text).ok()?.parser;
    parser.parse_object_name(false).ok().filter(|_| parser.consume_token(&Token::EOF))
}

/// Returns the query `SELECT * FROM name`.
fn select_all(name: ObjectName) -> Result<Box<ast::Query>> {
    let mut query = syntax::query("SELECT * FROM t")?;
    let _: ControlFlow<()> = ast::visit_relations_mut(&mut query, |relation| {
        relation.clone_from(&name);
        ControlFlow::Continue(())
    });
    Ok(query)
}

/// Returns the name for a computed column, which is its SQL text.
///
/// Returns `None` for a column reference, for a parenthesised expression, and for `unnest`, which
/// may give several columns and names them itself.
fn written_name(expr: &Expr) -> Option<Ident> {
    let text = expr.to_string();
    let has_name =
        matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_) | Expr::Nested(_));
    (!has_name && !text.to_lowercase().starts_with("unnest(")).then(|| Ident::with_quote('"', text))
}

type Flow = ControlFlow<DataFusionError>;

fn flow(result: Result<()>) -> Flow {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

/// A visitor that names the computed columns, before any rewrite changes their text.
struct ColumnNamer;

impl VisitorMut for ColumnNamer {
    type Break = DataFusionError;

    /// Replaces a sort key that repeats a computed column by that column's new name.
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

    /// Names each computed column as it was written. DataFusion's own name would include types and
    /// table qualifiers.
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
}

/// A visitor that applies the guards and the rewrites of numbers, and records what it finds.
struct Rewriter {
    found: Findings,
    curves: Curves,
}

impl VisitorMut for Rewriter {
    type Break = DataFusionError;

    fn pre_visit_statement(&mut self, statement: &mut ast::Statement) -> Flow {
        flow(guards::rewrite_statement(statement).and(self.curves.rewrite_statement(statement)))
    }

    fn pre_visit_query(&mut self, query: &mut ast::Query) -> Flow {
        flow(size::check_with_queries(query))?;
        flow(guards::before_query(query).and(self.curves.rewrite_query(query)))
    }

    fn post_visit_query(&mut self, query: &mut ast::Query) -> Flow {
        flow(guards::after_query(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> Flow {
        flow(guards::before_select(select))
    }

    /// Rewrites an item of a FROM clause, and records the models that a table function names.
    ///
    /// An input that is named in a string becomes a subquery, because DataFusion looks up only the
    /// tables that appear in the syntax tree.
    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> Flow {
        let mut rewrite = || {
            self.curves.rewrite_table(factor)?;
            self.found.earlier_tables.extend(versions::take_version(factor)?);
            guards::before_table(factor)?;
            let Some((function, arguments)) = bind_table_function(factor)? else { return Ok(()) };
            for (parameter, expr) in arguments {
                let _: ControlFlow<()> = visit_own_expressions(expr, |part| {
                    numbers::spell_out_integer(part);
                    ControlFlow::Continue(())
                });
                match (parameter, string(expr)) {
                    ("input", Some(text)) => {
                        let name = object_name(text)
                            .unwrap_or_else(|| vec![Ident::with_quote('"', text)].into());
                        *expr = Expr::Subquery(select_all(name)?);
                    }
                    ("model", Some(builtin::NAME)) => {}
                    ("model", Some(name)) => drop(self.found.reads.models.insert(name.into())),
                    ("name", Some(name)) => drop(self.found.reads.trains.insert(name.into())),
                    ("model", None) => {
                        return plan_err!(
                            "{} takes the model's name in single quotes",
                            function.name()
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
            && let Some(function) = Function::named(&call.name.to_string())
            && let Some(index) = function.model_parameter()
            && let Some(name) = arguments(call).nth(index).and_then(|name| string(name))
        {
            self.found.reads.models.insert(name.into());
        }
        self.found.warnings.extend(curve_text::warning(expr));
        fields::quote_names(expr);
        flow(self.curves.rewrite_expression(expr).and_then(|()| numbers::fold_powers(expr)))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> Flow {
        flow(guards::after_expression(expr))?;
        numbers::keep_exact(expr);
        // DataFusion plans an operator before AT TIME ZONE, such as a marker, only inside brackets.
        if let Expr::AtTimeZone { timestamp, .. } = expr {
            **timestamp = Expr::Nested(timestamp.clone());
        }
        let is_call = matches!(
            expr,
            Expr::Function(_)
                | Expr::Array(_)
                | Expr::Ceil { .. }
                | Expr::Floor { .. }
                | Expr::Overlay { .. }
                | Expr::Position { .. }
                | Expr::Substring { .. }
                | Expr::Trim { .. }
        );
        if is_call {
            *expr = Marker::Call.on(std::mem::replace(expr, Expr::value(ast::Value::Null)));
        }
        ControlFlow::Continue(())
    }
}
