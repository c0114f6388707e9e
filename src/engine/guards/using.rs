//! Merges the shared columns of an outer join with `USING` or `NATURAL`.
//!
//! DataFusion returns the column of one side, which is NULL in the rows that only the other side
//! has.
//!
//! The join's columns are known only during planning. So its SELECT is first made a subquery, which
//! DataFusion passes to the [`Planner`]. The planner rewrites the join with `ON`, and lists the
//! columns explicitly.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/22881>

use std::ops::ControlFlow;

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, ExcludeSelectItem, Expr, Ident, JoinConstraint, JoinOperator, OrderByKind,
    Query, Select, SelectItem, SetExpr, TableAlias, TableFactor, TableWithJoins, Value,
    WildcardAdditionalOptions,
};

use crate::engine::syntax::{self, call, normalized, visit_own_expressions};

/// Turns each SELECT of this query that has an outer join with shared columns into a subquery.
pub(super) fn nest_selects(query: &mut Query) -> Result<()> {
    let SetExpr::Select(select) = &mut *query.body else { return nest_operands(&mut query.body) };
    if needs_merging(select) {
        let with = query.with.take();
        let into = select.into.take();
        *query = select_from(query.clone())?;
        query.with = with;
        if let SetExpr::Select(select) = &mut *query.body {
            select.into = into;
        }
    }
    Ok(())
}

/// Does the work of `nest_selects` for the operands of a set operation.
fn nest_operands(body: &mut SetExpr) -> Result<()> {
    match body {
        SetExpr::SetOperation { left, right, .. } => nest_operands(left).and(nest_operands(right)),
        SetExpr::Select(select) => {
            if needs_merging(select) {
                let mut alone = *syntax::query("SELECT 1")?;
                *alone.body = body.clone();
                *body = *select_from(alone)?.body;
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

/// Returns the query `SELECT * FROM (subquery)`.
fn select_from(subquery: Query) -> Result<Query> {
    let mut query = *syntax::query("SELECT * FROM t")?;
    if let SetExpr::Select(select) = &mut *query.body {
        select.from[0].relation = TableFactor::Derived {
            lateral: false,
            subquery: subquery.into(),
            alias: None,
            sample: None,
        };
    }
    Ok(query)
}

/// Returns whether the left and right sides of a join keep all their rows, and the join's
/// constraint. Returns `None` for a join that is not inner, cross or outer.
fn join_parts(operator: &mut JoinOperator) -> Option<([bool; 2], &mut JoinConstraint)> {
    use JoinOperator::*;
    match operator {
        Join(it) | Inner(it) | CrossJoin(it) => Some(([false, false], it)),
        Left(it) | LeftOuter(it) => Some(([true, false], it)),
        Right(it) | RightOuter(it) => Some(([false, true], it)),
        FullOuter(it) => Some(([true, true], it)),
        _ => None,
    }
}

fn needs_merging(select: &mut Select) -> bool {
    select.from.iter_mut().any(has_outer_using)
}

fn has_outer_using(table: &mut TableWithJoins) -> bool {
    let is_nested = |factor: &mut TableFactor| match factor {
        TableFactor::NestedJoin { table_with_joins, .. } => has_outer_using(table_with_joins),
        _ => false,
    };
    is_nested(&mut table.relation)
        || table.joins.iter_mut().any(|join| {
            let parts = join_parts(&mut join.join_operator);
            is_nested(&mut join.relation)
                || matches!(
                    parts,
                    Some((kept, JoinConstraint::Using(_) | JoinConstraint::Natural))
                        if kept.contains(&true)
                )
        })
}

/// Refuses a parenthesised join that has an alias, if it merges columns of an outer join.
fn refuse_outer_using(table: &mut TableWithJoins) -> Result<()> {
    if has_outer_using(table) {
        return not_impl_err!("an alias for an outer join with USING; make it a subquery");
    }
    Ok(())
}

/// A column that `*` expands to.
#[derive(Clone)]
struct VisibleColumn {
    name: String,
    value: Expr,
    /// Whether `USING` or `NATURAL` has merged the column from both sides of a join.
    is_shared: bool,
}

/// The relation planner for the subqueries that `nest_selects` has made.
#[derive(Debug)]
pub(super) struct Planner;

impl RelationPlanner for Planner {
    fn plan_relation(
        &self,
        mut factor: TableFactor,
        planner: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Derived { subquery, .. } = &mut factor
            && let SetExpr::Select(select) = &mut *subquery.body
            && needs_merging(select)
        {
            let mut joins = JoinRewriter { planner, generated_aliases: 0 };
            let tables = select.from.iter_mut().map(|table| joins.merge(table));
            let visible = tables.collect::<Result<Vec<_>>>()?.concat();
            expand_columns(subquery, &visible);
            let plan = planner.plan(factor)?;
            return Ok(RelationPlanning::Planned(PlannedRelation::new(plan, None).into()));
        }
        Ok(RelationPlanning::Original(factor.into()))
    }
}

struct JoinRewriter<'a> {
    planner: &'a mut dyn RelationPlannerContext,
    /// The number of subqueries and table functions that have been given a generated alias.
    generated_aliases: usize,
}

impl JoinRewriter<'_> {
    /// Rewrites the joins of a table with `ON`, and returns their columns.
    fn merge(&mut self, table: &mut TableWithJoins) -> Result<Vec<VisibleColumn>> {
        let mut left = self.columns(&mut table.relation)?;
        for join in &mut table.joins {
            let mut right = self.columns(&mut join.relation)?;
            let Some((kept, constraint)) = join_parts(&mut join.join_operator) else {
                return not_impl_err!(
                    "this kind of join beside an outer join with USING; write ON"
                );
            };
            let shared: Vec<String> = match constraint {
                JoinConstraint::Using(names) => names
                    .iter()
                    .filter_map(|name| name.0.last()?.as_ident())
                    .map(normalized)
                    .collect(),
                JoinConstraint::Natural => {
                    let names = left.iter().map(|column| column.name.clone());
                    names.filter(|name| right.iter().any(|other| other.name == *name)).collect()
                }
                _ => {
                    left.extend(right);
                    resolve_shared(constraint, &left, &[]);
                    continue;
                }
            };
            let mut condition = Expr::value(Value::Boolean(true));
            for name in &shared {
                let index = find(&left, name)?;
                let other = right.remove(find(&right, name)?).value;
                let own = left[index].value.clone();
                let equal = Expr::BinaryOp {
                    left: own.clone().into(),
                    op: BinaryOperator::Eq,
                    right: other.clone().into(),
                };
                condition = Expr::BinaryOp {
                    left: condition.into(),
                    op: BinaryOperator::And,
                    right: equal.into(),
                };
                left[index].is_shared = true;
                left[index].value = match kept {
                    [true, true] => call("coalesce", [own, other]),
                    [false, true] => other,
                    _ => own,
                };
            }
            *constraint = JoinConstraint::On(condition);
            left.extend(right);
        }
        Ok(left)
    }

    /// Returns the columns of one operand of a join. A subquery or table function without an alias
    /// is given one, so that its columns can be qualified.
    fn columns(&mut self, factor: &mut TableFactor) -> Result<Vec<VisibleColumn>> {
        match factor {
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.merge(table_with_joins);
            }
            TableFactor::NestedJoin { table_with_joins, .. } => {
                refuse_outer_using(table_with_joins)?;
            }
            TableFactor::Derived { alias: alias @ None, .. }
            | TableFactor::Table { args: Some(_), alias: alias @ None, .. } => {
                self.generated_aliases += 1;
                let name = Ident::new(format!("__mordell_table_{}", self.generated_aliases));
                *alias = Some(TableAlias { explicit: true, name, columns: Vec::new(), at: None });
            }
            _ => {}
        }
        let plan = self.planner.plan(factor.clone())?;
        let columns = plan.schema().columns().into_iter().map(|column| {
            let parts = column
                .relation
                .iter()
                .flat_map(|table| table.to_vec())
                .chain([column.name.clone()]);
            let mut parts: Vec<Ident> = parts.map(|part| Ident::with_quote('"', part)).collect();
            let value = if parts.len() == 1 {
                Expr::Identifier(parts.remove(0))
            } else {
                Expr::CompoundIdentifier(parts)
            };
            VisibleColumn { name: column.name, value, is_shared: false }
        });
        Ok(columns.collect())
    }
}

/// Returns the index of the only column with this name.
fn find(columns: &[VisibleColumn], name: &str) -> Result<usize> {
    let mut indices = (0..columns.len()).filter(|&i| columns[i].name == name);
    match (indices.next(), indices.next()) {
        (Some(index), None) => Ok(index),
        _ => plan_err!("each side of a join with USING must have exactly one column named {name}"),
    }
}

/// Replaces `*` and the unqualified names of shared columns in the query's SELECT and ORDER BY.
fn expand_columns(query: &mut Query, visible: &[VisibleColumn]) {
    let SetExpr::Select(select) = &mut *query.body else { return };
    let shared =
        |name: &Ident| visible.iter().find(|it| it.is_shared && it.name == normalized(name));
    let mut aliases = Vec::new();
    let mut items = Vec::new();
    for mut item in std::mem::take(&mut select.projection) {
        match &item {
            SelectItem::Wildcard(options) => items.extend(expand_wildcard(options, visible)),
            SelectItem::UnnamedExpr(Expr::Identifier(name)) if shared(name).is_some() => {
                items.extend(shared(name).map(select_item));
            }
            _ => {
                if let SelectItem::ExprWithAlias { alias, .. } = &item {
                    aliases.push(normalized(alias));
                }
                resolve_shared(&mut item, visible, &[]);
                items.push(item);
            }
        }
    }
    let from = std::mem::take(&mut select.from);
    resolve_shared(&mut **select, visible, &[]);
    select.from = from;
    select.projection = items;
    if let Some(OrderByKind::Expressions(keys)) =
        query.order_by.as_mut().map(|order| &mut order.kind)
    {
        resolve_shared(keys, visible, &aliases);
    }
}

fn select_item(column: &VisibleColumn) -> SelectItem {
    match &column.value {
        expr @ Expr::Function(_) => SelectItem::ExprWithAlias {
            expr: expr.clone(),
            alias: Ident::with_quote('"', &column.name),
        },
        other => SelectItem::UnnamedExpr(other.clone()),
    }
}

/// Returns the select items that `*` stands for, after its EXCLUDE, EXCEPT and REPLACE options.
fn expand_wildcard(
    options: &WildcardAdditionalOptions,
    visible: &[VisibleColumn],
) -> Vec<SelectItem> {
    let excluded = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => &[],
    };
    let excepted = options
        .opt_except
        .iter()
        .flat_map(|it| it.additional_elements.iter().chain([&it.first_element]));
    let left_out: Vec<String> = excluded
        .iter()
        .filter_map(|name| name.0.last()?.as_ident())
        .chain(excepted)
        .map(normalized)
        .collect();
    let item = |column: &VisibleColumn| {
        let mut replacements = options.opt_replace.iter().flat_map(|replace| &replace.items);
        let Some(replacement) = replacements.find(|it| normalized(&it.column_name) == column.name)
        else {
            return select_item(column);
        };
        let mut expr = replacement.expr.clone();
        resolve_shared(&mut expr, visible, &[]);
        SelectItem::ExprWithAlias { expr, alias: replacement.column_name.clone() }
    };
    visible.iter().filter(|column| !left_out.contains(&column.name)).map(item).collect()
}

/// Replaces the unqualified names of shared columns by their merged values. A name that is among
/// the `aliases` of the select list is left alone.
fn resolve_shared(
    syntax: &mut impl datafusion::sql::sqlparser::ast::VisitMut,
    visible: &[VisibleColumn],
    aliases: &[String],
) {
    let _: ControlFlow<()> = visit_own_expressions(syntax, |expr| {
        if let Expr::Identifier(name) = expr
            && let name = normalized(name)
            && let Some(column) = visible.iter().find(|it| it.is_shared && it.name == name)
            && !aliases.contains(&name)
        {
            *expr = column.value.clone();
        }
        ControlFlow::Continue(())
    });
}

#[test]
fn datafusion_still_shows_one_side() {
    let sql = "SELECT x FROM (VALUES (1)) a(x) RIGHT JOIN (VALUES (3)) b(x) USING (x)";
    assert_eq!(super::stock(sql), "NULL");
}
