//! Plans `SELECT * FROM t` without listing the columns.
//!
//! DataFusion takes quadratic time for such a list, which is minutes for a table of 10,000 columns.
//! So the `*` is replaced by one placeholder column before planning, and the projections of that
//! column are removed from the plan afterwards.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, GroupByExpr, Ident, OrderByKind, Query, SelectItem, SetExpr, TableFactor,
    TableWithJoins,
};

const PLACEHOLDER_COLUMN: &str = "__mordell_whole_row";

/// Hides the `*` of a statement's outermost query, if DataFusion can plan the statement without
/// knowing the columns. Returns whether it did.
pub(crate) fn hide_whole_rows(statement: &mut Statement) -> bool {
    match statement {
        Statement::Explain(explain) => hide_whole_rows(&mut explain.statement),
        Statement::CopyTo(copy) if copy.partitioned_by.is_empty() => match &mut copy.source {
            CopyToSource::Query(query) => hide_in_query(query),
            CopyToSource::Relation(_) => false,
        },
        Statement::Statement(statement) => match &mut **statement {
            ast::Statement::Query(query) => hide_in_query(query),
            ast::Statement::CreateView(view) if view.columns.is_empty() => {
                hide_in_query(&mut view.query)
            }
            ast::Statement::CreateTable(table) if table.columns.is_empty() => {
                table.query.as_deref_mut().is_some_and(hide_in_query)
            }
            _ => false,
        },
        _ => false,
    }
}

/// Hides the `*` of a query that only filters, sorts and limits the rows of one table. Returns
/// whether it did.
pub(crate) fn hide_in_query(query: &mut Query) -> bool {
    let is_sorted_by_columns = match query.order_by.as_ref().map(|order| &order.kind) {
        Some(OrderByKind::Expressions(keys)) => {
            keys.iter().all(|key| matches!(key.expr, Expr::Identifier(_)))
        }
        other => other.is_none(),
    };
    let SetExpr::Select(select) = &mut *query.body else { return false };
    let applies = is_sorted_by_columns
        && query.pipe_operators.is_empty()
        && matches!(
            &select.projection[..],
            [star @ SelectItem::Wildcard(_)] if star.to_string() == "*"
        )
        && matches!(
            &select.from[..],
            [TableWithJoins { relation: TableFactor::Table { .. }, joins }] if joins.is_empty()
        )
        && matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
        && select.distinct.is_none()
        && select.having.is_none()
        && select.qualify.is_none()
        && select.into.is_none();
    if applies {
        let expr = Expr::value(ast::Value::Null);
        let alias = Ident::new(PLACEHOLDER_COLUMN);
        select.projection = vec![SelectItem::ExprWithAlias { expr, alias }];
    }
    applies
}

/// Restores all the columns in the plan of a statement whose `*` was hidden.
pub(crate) fn restore_whole_rows(plan: LogicalPlan) -> Result<LogicalPlan> {
    use LogicalPlan::{Analyze, Copy, Ddl, Explain, Limit, Projection, Sort};
    match plan {
        Projection(it) if it.schema.field(0).name() == PLACEHOLDER_COLUMN => {
            let input = std::sync::Arc::unwrap_or_clone(it.input);
            if matches!(input, Sort(_)) { restore_whole_rows(input) } else { Ok(input) }
        }
        Analyze(_) | Copy(_) | Ddl(_) | Explain(_) | Limit(_) | Sort(_) => {
            Ok(plan.map_children(|input| restore_whole_rows(input).map(Transformed::yes))?.data)
        }
        other => Ok(other),
    }
}
