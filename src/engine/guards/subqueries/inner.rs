//! Parts a subquery into the rows that read nothing of the outer row, and the conditions that do.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Distinct, Expr, Filter, LogicalPlan, LogicalPlanBuilder, Operator, lit,
};
use mordell_udfs::plan::{columns, project};

use super::Test;
use crate::engine::guards::correlated::outer_references;
use crate::engine::guards::volatile::has_random;

/// Rows that read nothing of the outer row, and the conditions that tie them to it.
pub(super) struct Inner {
    /// The qualifier of the columns of `rows`, which no outer column has.
    pub name: String,
    pub rows: LogicalPlan,
    /// The columns of `rows` as the subquery knew them.
    original: Arc<DFSchema>,
    pub conditions: Vec<Expr>,
}

impl Inner {
    /// Splits a plan whose only correlation, if any, is a filter at its top.
    pub fn of(plan: &LogicalPlan, outer: &DFSchema, number: usize) -> Result<Option<Self>> {
        let (mut rows, mut conditions) = (plan.clone(), Vec::new());
        if let LogicalPlan::Filter(Filter { predicate, input, .. }) = plan {
            let own: Vec<_>;
            (conditions, own) = split_conjunction_owned(predicate.clone())
                .into_iter()
                .partition(Expr::contains_outer);
            rows = LogicalPlan::clone(input);
            if let Some(own) = conjunction(own) {
                rows = LogicalPlanBuilder::from(rows).filter(own)?.build()?;
            }
        }
        if !outer_references(&rows)?.is_empty() {
            return Ok(None);
        }
        let (name, original) = (format!("__mordell_subquery_{number}"), Arc::clone(rows.schema()));
        let renamed = columns(&original)
            .into_iter()
            .enumerate()
            .map(|(i, it)| it.alias(format!("{name}_{i}")));
        // A mark join needs a column to take its qualifier from.
        let renamed = renamed.chain([lit(true).alias(format!("{name}_row"))]).collect();
        let rows =
            LogicalPlanBuilder::from(project(rows, renamed)?).alias(name.as_str())?.build()?;
        let mut inner = Self { name, rows, original, conditions: Vec::new() };
        let translated = conditions.into_iter().map(|it| inner.translate(it, outer));
        let Some(conditions) = translated.collect::<Result<Option<_>>>()? else { return Ok(None) };
        inner.conditions = conditions;
        Ok(Some(inner))
    }

    /// Writes an expression of the subquery in the columns of the join, if it can stand there.
    pub fn translate(&self, expr: Expr, outer: &DFSchema) -> Result<Option<Expr>> {
        let mut can_stand = !has_random(&expr) && !has_subquery(&expr);
        let expr = substitute(expr, &self.original, &columns(self.rows.schema()))?;
        let expr = expr.transform_up(|part| match part {
            Expr::OuterReferenceColumn(_, column) => {
                can_stand &= outer.has_column(&column);
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        })?;
        Ok(can_stand.then_some(expr.data))
    }

    /// The inner and the outer side of each condition, if all are equalities between the two.
    pub fn equalities(&self) -> Option<Vec<(Expr, Expr)>> {
        let reads_only = |expr: &Expr, is_inner: bool| {
            expr.any_column_refs()
                && expr.column_refs().iter().all(|it| self.rows.schema().has_column(it) == is_inner)
        };
        let sides = |condition: &Expr| {
            let Expr::BinaryExpr(it) = condition else { return None };
            let orders = [(&it.left, &it.right), (&it.right, &it.left)];
            let (inner, outer) =
                orders.into_iter().find(|(a, b)| reads_only(a, true) && reads_only(b, false))?;
            (it.op == Operator::Eq).then(|| (*inner.clone(), *outer.clone()))
        };
        self.conditions.iter().map(sides).collect::<Option<Vec<_>>>().filter(|it| !it.is_empty())
    }
}

/// Goes down through projections, and writes `expr` in the columns below them. Where only the set of
/// the rows matters, `is_set`, it also goes through sorts and DISTINCT.
pub(super) fn peel(
    mut expr: Expr,
    mut plan: &LogicalPlan,
    is_set: bool,
) -> Result<(Expr, &LogicalPlan)> {
    while !outer_references(plan)?.is_empty() {
        match plan {
            LogicalPlan::Projection(it) => {
                let computed: Vec<Expr> = it.expr.iter().cloned().map(Expr::unalias).collect();
                expr = substitute(expr, &it.schema, &computed)?;
            }
            LogicalPlan::Sort(_) | LogicalPlan::Distinct(Distinct::All(_)) if is_set => {}
            _ => break,
        }
        plan = plan.inputs()[0];
    }
    Ok((expr, plan))
}

/// Replaces each column of `schema` by the expression in its place.
pub(super) fn substitute(expr: Expr, schema: &DFSchema, values: &[Expr]) -> Result<Expr> {
    let replace = |part| match part {
        Expr::Column(column) => {
            Ok(Transformed::yes(values[schema.index_of_column(&column)?].clone()))
        }
        other => Ok(Transformed::no(other)),
    };
    expr.transform_up(replace).data()
}

pub(super) fn has_subquery(expr: &Expr) -> bool {
    let is_subquery =
        |part: &Expr| Ok(matches!(part, Expr::ScalarSubquery(_)) || Test::of(part).is_some());
    expr.exists(is_subquery).unwrap_or(true)
}
