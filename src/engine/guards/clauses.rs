//! Refuses the clauses that DataFusion parses and then ignores.
//!
//! This guard also reads `FROM t` without a SELECT as `SELECT * FROM t`.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/24754>
//! - <https://github.com/apache/datafusion/issues/24388>

use std::collections::HashSet;
use std::sync::LazyLock;

use datafusion::common::{Result, not_impl_err};
use datafusion::execution::SessionStateDefaults;
use datafusion::sql::parser::CopyToStatement;
use datafusion::sql::sqlparser::ast::{
    CreateTableOptions, DuplicateTreatment, Expr, Function, FunctionArguments, GroupByExpr,
    OrderByKind, Query, Select, SelectFlavor, SelectItem, Statement, TableAlias, TableFactor,
};

/// Returns a "not supported" error that names the first clause that is present, if any is.
fn refuse<const N: usize>(clauses: [(bool, &str); N]) -> Result<()> {
    match clauses.into_iter().find(|(is_present, _)| *is_present) {
        Some((_, name)) => not_impl_err!("{name}"),
        None => Ok(()),
    }
}

pub(super) fn check_statement(statement: &Statement) -> Result<()> {
    match statement {
        Statement::CreateView(view) => refuse([
            (view.options != CreateTableOptions::None, "the options of a view"),
            (view.or_alter, "CREATE OR ALTER; write CREATE OR REPLACE"),
        ]),
        Statement::CreateTable(table) => refuse([(
            table.columns.iter().flat_map(|column| &column.options).any(|it| {
                use datafusion::sql::sqlparser::ast::ColumnOption::{NotNull, Null};
                !matches!(it.option, Null | NotNull)
            }),
            "keys, defaults and other options of a column, except NULL and NOT NULL",
        )]),
        // The engine runs these two itself, so DataFusion sees them only inside EXPLAIN.
        Statement::Update(_) | Statement::Delete(_) => {
            not_impl_err!("EXPLAIN of UPDATE or DELETE; explain a SELECT with the same WHERE")
        }
        Statement::Drop { temporary, .. } => {
            refuse([(*temporary, "DROP TEMPORARY; DROP TABLE drops a temporary table too")])
        }
        _ => Ok(()),
    }
}

/// Refuses an unknown format after `STORED AS`. DataFusion would ignore it, and choose the format
/// by the file's extension.
pub(crate) fn check_copy(copy: &CopyToStatement) -> Result<()> {
    let is_known =
        |format: &String| ["ARROW", "CSV", "JSON", "PARQUET"].contains(&&*format.to_uppercase());
    refuse([(
        !copy.stored_as.iter().all(is_known),
        "this format after STORED AS; write CSV, JSON, PARQUET or ARROW",
    )])
}

pub(super) fn check_query(query: &Query) -> Result<()> {
    let keys = match query.order_by.as_ref().map(|order| &order.kind) {
        Some(OrderByKind::Expressions(keys)) => &keys[..],
        _ => &[],
    };
    query.with.iter().flat_map(|it| &it.cte_tables).try_for_each(|it| check_alias(&it.alias))?;
    refuse([
        (!query.locks.is_empty(), "FOR UPDATE and FOR SHARE; no statement locks rows"),
        (query.for_clause.is_some(), "FOR XML, FOR JSON and FOR BROWSE"),
        (query.settings.is_some(), "SETTINGS; use SET"),
        (query.format_clause.is_some(), "FORMAT; use --format or COPY"),
        (keys.iter().any(|key| key.with_fill.is_some()), "WITH FILL"),
        (query.order_by.as_ref().is_some_and(|it| it.interpolate.is_some()), "INTERPOLATE"),
    ])
}

/// Gives a bare `FROM t` the select list `*`, and refuses the ignored clauses of a SELECT.
pub(super) fn rewrite_select(select: &mut Select) -> Result<()> {
    if select.flavor == SelectFlavor::FromFirstNoSelect {
        select.flavor = SelectFlavor::Standard;
        select.projection = vec![SelectItem::Wildcard(<_>::default())];
    }
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
    let mut joins = select.from.iter().flat_map(|table| &table.joins);
    refuse([
        (
            select.into.as_ref().is_some_and(|it| it.temporary),
            "INTO TEMP; write CREATE TEMP TABLE … AS",
        ),
        (select.prewhere.is_some(), "PREWHERE; write WHERE"),
        (!select.connect_by.is_empty(), "CONNECT BY; write WITH RECURSIVE"),
        (!select.distribute_by.is_empty(), "DISTRIBUTE BY"),
        (select.exclude.is_some(), "EXCLUDE after a column; write * EXCLUDE (…)"),
        (select.value_table_mode.is_some(), "SELECT AS STRUCT and SELECT AS VALUE"),
        (!modifiers.is_empty(), "GROUP BY … WITH; write ROLLUP (…) or CUBE (…)"),
        (joins.any(|join| join.global), "GLOBAL JOIN"),
    ])
}

pub(super) fn check_table(factor: &TableFactor) -> Result<()> {
    const ORDINALITY: &str = "WITH ORDINALITY; number the rows with row_number() OVER (ORDER BY …)";
    let alias = match factor {
        TableFactor::Table {
            alias,
            args,
            with_hints,
            version,
            with_ordinality,
            partitions,
            json_path,
            index_hints,
            ..
        } => {
            refuse([
                (*with_ordinality, ORDINALITY),
                (!with_hints.is_empty() || !index_hints.is_empty(), "hints after a table's name"),
                (version.is_some(), "an earlier version of a table function"),
                (!partitions.is_empty(), "PARTITION after a table's name"),
                (json_path.is_some(), "a JSON path after a table's name"),
                (args.as_ref().is_some_and(|it| it.settings.is_some()), "SETTINGS; use SET"),
            ])?;
            alias
        }
        TableFactor::Function { alias, with_ordinality, .. } => {
            refuse([(*with_ordinality, ORDINALITY)])?;
            alias
        }
        TableFactor::Derived { alias, .. }
        | TableFactor::NestedJoin { alias, .. }
        | TableFactor::UNNEST { alias, .. } => alias,
        _ => &None,
    };
    alias.iter().try_for_each(check_alias)
}

fn check_alias(alias: &TableAlias) -> Result<()> {
    let has_types = alias.columns.iter().any(|column| column.data_type.is_some());
    refuse([
        (has_types, "types among the names of a table's columns; use CAST"),
        (alias.at.is_some(), "AT"),
    ])
}

pub(super) fn check_expression(expr: &Expr) -> Result<()> {
    match expr {
        Expr::Function(call) => check_call(call),
        Expr::Like { any: true, .. } | Expr::ILike { any: true, .. } => not_impl_err!("LIKE ANY"),
        _ => Ok(()),
    }
}

/// Refuses the modifiers of a call, such as `FILTER`, that have no effect on its kind of function.
fn check_call(call: &Function) -> Result<()> {
    static AGGREGATES: LazyLock<HashSet<String>> = LazyLock::new(|| {
        let all = [SessionStateDefaults::default_aggregate_functions(), mordell_udfs::aggregates()]
            .concat();
        all.iter().flat_map(|it| it.aliases().iter().cloned().chain([it.name().into()])).collect()
    });
    let name = call.name.to_string().to_lowercase().replace('"', "");
    let (is_distinct, has_clauses) = match &call.args {
        FunctionArguments::List(list) => (
            list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            !list.clauses.is_empty(),
        ),
        _ => (false, false),
    };
    let has_modifier = is_distinct
        || has_clauses
        || call.filter.is_some()
        || call.null_treatment.is_some()
        || !call.within_group.is_empty();
    let is_aggregate = AGGREGATES.contains(&name);
    if call.parameters != FunctionArguments::None {
        not_impl_err!("a second list of arguments after {name}")
    } else if has_modifier && !is_aggregate && call.over.is_none() {
        not_impl_err!(
            "DISTINCT, FILTER, ORDER BY or IGNORE NULLS in {name}, which is not an aggregate"
        )
    } else if is_distinct && !is_aggregate {
        not_impl_err!("DISTINCT in the window function {name}")
    } else {
        Ok(())
    }
}

#[test]
fn datafusion_still_ignores_clauses() {
    use super::stock;
    assert_eq!(stock("SELECT * FROM range(2) WITH ORDINALITY"), "0;1");
    assert_eq!(stock("SELECT * FROM range(2) PREWHERE value = 1"), "0;1");
    assert_eq!(stock("SELECT abs(-1) FILTER (WHERE false)"), "1");
    assert_eq!(stock("FROM (VALUES (7)) v(x)"), "");
    assert_eq!(stock("SELECT * FROM (SELECT * FROM range(3) ORDER BY 1 DESC) LIMIT 1"), "0");
}
