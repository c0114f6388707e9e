//! Answers the queries of psql, SQLAlchemy and JDBC about things that our tables never have, such as keys and
//! policies.
//!
//! These queries use functions and types of Postgres that DataFusion lacks, so they cannot be
//! planned. But an inner join with an empty catalog has no rows, whatever the query computes.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::sql::sqlparser::ast::{
    self, Expr, JoinOperator, ObjectName, Query, Select, SelectItem, SetExpr, Statement,
    TableFactor, TableWithJoins, visit_expressions,
};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::engine::syntax::{normalized, visit_own_expressions};

/// The Postgres catalogs that never have a row for a table of a warehouse.
pub(super) const EMPTY_CATALOGS: [&str; 11] = [
    "pg_attrdef",
    "pg_auth_members",
    "pg_collation",
    "pg_constraint",
    "pg_enum",
    "pg_index",
    "pg_inherits",
    "pg_policy",
    "pg_publication",
    "pg_sequence",
    "pg_statistic_ext",
];

/// Returns whether a query cannot have any rows.
pub(super) fn has_no_rows(query: &Query) -> bool {
    empty_select(query).is_some()
}

/// Returns the columns of a query that uses Postgres's own functions or types and cannot have any
/// rows. Returns `None` for any other query.
pub(super) fn columns_if_empty(sql: &str) -> Option<Schema> {
    let statements = Parser::parse_sql(&PostgreSqlDialect {}, sql).ok()?;
    let [Statement::Query(query)] = &statements[..] else { return None };
    let select = empty_select(query).filter(|_| uses_postgres_internals(query))?;
    let column = |item: &SelectItem| {
        let name = match item {
            SelectItem::ExprWithAlias { alias: name, .. }
            | SelectItem::UnnamedExpr(Expr::Identifier(name)) => normalized(name),
            SelectItem::UnnamedExpr(Expr::CompoundIdentifier(parts)) => normalized(parts.last()?),
            SelectItem::UnnamedExpr(_) => "?column?".into(),
            _ => return None,
        };
        Some(Field::new(name, DataType::Utf8, true))
    };
    select.projection.iter().map(column).collect::<Option<Vec<_>>>().map(Schema::new)
}

/// Returns whether a query casts to `regclass`, or uses a function or a type whose name is qualified
/// by one of Postgres's system schemas.
fn uses_postgres_internals(query: &Query) -> bool {
    let is_internal = |name: &ObjectName| {
        let schema = name.0.first().and_then(|part| part.as_ident()).map(normalized);
        name.0.len() > 1
            && schema.is_some_and(|it| it == "pg_catalog" || it == "information_schema")
    };
    let visit = |expr: &Expr| match expr {
        Expr::Function(ast::Function { name, .. })
        | Expr::Cast { data_type: ast::DataType::Custom(name, _), .. }
            if is_internal(name) =>
        {
            ControlFlow::Break(())
        }
        Expr::Cast { data_type: ast::DataType::Regclass, .. } => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    visit_expressions(query, visit).is_break()
}

/// Returns the SELECT that names a query's columns, if the query cannot have any rows.
fn empty_select(query: &Query) -> Option<&Select> {
    fn of_body(body: &SetExpr) -> Option<&Select> {
        match body {
            SetExpr::Select(select) => {
                (select.from.iter().any(is_empty_join) && !is_aggregated(select)).then_some(select)
            }
            SetExpr::SetOperation { left, right, .. } => of_body(right).and(of_body(left)),
            SetExpr::Query(query) => empty_select(query),
            _ => None,
        }
    }
    // A WITH query could have the name of a catalog.
    of_body(&query.body).filter(|_| query.with.is_none())
}

fn is_empty_join(table: &TableWithJoins) -> bool {
    table.joins.iter().fold(is_empty_table(&table.relation), |is_empty, join| {
        match join.join_operator {
            JoinOperator::Join(_) | JoinOperator::Inner(_) => {
                is_empty || is_empty_table(&join.relation)
            }
            JoinOperator::Left(_) | JoinOperator::LeftOuter(_) => is_empty,
            _ => false,
        }
    })
}

fn is_empty_table(table: &TableFactor) -> bool {
    match table {
        // No relation has any options.
        TableFactor::Table { args: Some(_), .. } | TableFactor::UNNEST { .. } => {
            let call = table.to_string().to_lowercase();
            call.contains("unnest(") && call.contains(".reloptions)")
        }
        TableFactor::Table { name, .. } => {
            let name = name.to_string().to_lowercase();
            name.strip_prefix("pg_catalog.").is_some_and(|name| EMPTY_CATALOGS.contains(&name))
        }
        TableFactor::Derived { subquery, .. } => empty_select(subquery).is_some(),
        _ => false,
    }
}

/// Returns whether a SELECT aggregates all its rows into one, which it gives even if it reads none.
fn is_aggregated(select: &Select) -> bool {
    let is_column = |key: &Expr| matches!(key, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
    if matches!(&select.group_by, ast::GroupByExpr::Expressions(keys, modifiers)
        if keys.iter().any(is_column) && modifiers.is_empty())
    {
        return false;
    }
    let aggregates = all_default_aggregate_functions();
    let visit = |expr: &mut Expr| {
        let Expr::Function(call) = expr else { return ControlFlow::Continue(()) };
        let name = call.name.0.last().and_then(|part| part.as_ident()).map(normalized);
        match aggregates.iter().any(|aggregate| Some(aggregate.name()) == name.as_deref()) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    };
    select.having.is_some()
        || visit_own_expressions(&mut select.projection.clone(), visit).is_break()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_query_that_can_have_no_row_is_answered() {
        let names = |sql: &str| {
            columns_if_empty(sql)
                .map(|schema| Vec::from_iter(schema.fields().iter().map(|it| it.name().clone())))
        };
        let primary_keys = "SELECT result.PK_NAME, result.n FROM (SELECT ci.relname AS PK_NAME,
            (information_schema._pg_expandarray(i.indkey)).n AS n FROM pg_catalog.pg_class ci
            JOIN pg_catalog.pg_index i ON ci.oid = i.indexrelid) result WHERE result.n = (result.KEYS).x";
        assert_eq!(names(primary_keys).unwrap(), ["pk_name", "n"]);
        for sql in [
            "SELECT nonsense FROM pg_catalog.pg_inherits",
            "SELECT count(inhrelid::pg_catalog.regclass) FROM pg_catalog.pg_inherits",
            "SELECT c.oid::pg_catalog.regclass FROM pg_catalog.pg_class c LEFT JOIN pg_catalog.pg_inherits ON true",
            "SELECT pg_catalog.version() FROM pg_catalog.pg_policy UNION SELECT 'a row'",
        ] {
            assert_eq!(names(sql), None, "{sql}");
        }
    }
}
