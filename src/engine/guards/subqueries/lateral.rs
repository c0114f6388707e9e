//! Refuses the LATERAL joins that DataFusion would plan wrongly.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, not_impl_err};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::inner::Inner;

/// Refuses a LATERAL join unless its subquery has a shape that the parent module would also turn
/// into a join. DataFusion plans those shapes correctly.
pub(super) fn check(node: &LogicalPlan) -> Result<()> {
    let LogicalPlan::Join(join) = node else { return Ok(()) };
    let mut right = &*join.right;
    while let LogicalPlan::SubqueryAlias(alias) = right {
        right = &alias.input;
    }
    let LogicalPlan::Subquery(lateral) = right else { return Ok(()) };
    check_names(&lateral.subquery)?;
    let mut top = &*lateral.subquery;
    while matches!(top, LogicalPlan::Projection(_)) && !top.contains_outer_reference() {
        top = top.inputs()[0];
    }
    let (below, needs_equalities) = match top {
        LogicalPlan::Aggregate(it)
            if it.group_expr.is_empty() && !top.contains_outer_reference() =>
        {
            (&*it.input, true)
        }
        other => (other, false),
    };
    let is_of_columns =
        |pairs: Vec<(Expr, Expr)>| pairs.iter().all(|(own, _)| matches!(own, Expr::Column(_)));
    match Inner::of(below, join.left.schema(), 0)? {
        Some(inner) if !needs_equalities || inner.equalities().is_some_and(is_of_columns) => Ok(()),
        _ => not_impl_err!(
            "this LATERAL subquery; it may read the outer row only in its WHERE, and may have no \
             GROUP BY, ORDER BY, LIMIT, DISTINCT or window. With an aggregate, each such condition \
             must be an equality of columns that are not floats or exact numbers. A subquery in \
             the select list has none of these limits"
        ),
    }
}

/// Refuses a subquery that gives a result the name of a column which it compares with the outer row.
/// DataFusion adds that column to the results, and then finds the name ambiguous.
fn check_names(subquery: &LogicalPlan) -> Result<()> {
    let mut result_names = HashSet::new();
    subquery.apply(|node| {
        match node {
            LogicalPlan::Projection(it) => {
                let unqualified = it.schema.iter().filter(|(table, _)| table.is_none());
                result_names.extend(unqualified.map(|(_, field)| field.name()));
            }
            LogicalPlan::Filter(it) => {
                let conditions = split_conjunction(&it.predicate).into_iter();
                let correlated = conditions.filter(|condition| condition.contains_outer());
                let mut columns = correlated.flat_map(Expr::column_refs);
                if let Some(Column { name, .. }) =
                    columns.find(|it| it.relation.is_some() && result_names.contains(&it.name))
                {
                    return not_impl_err!(
                        "a LATERAL subquery that compares its column {name} with the outer row \
                         and also names a result {name}; give the result another name"
                    );
                }
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(())
}
