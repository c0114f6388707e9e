//! Splits a subquery into its uncorrelated rows and the conditions that read the outer row.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Distinct, Expr, Filter, LogicalPlan, LogicalPlanBuilder, Operator, lit,
};
use mordell_udfs::plan::{columns, project};

use super::SubqueryTest;
use crate::engine::guards::correlated::outer_references;
use crate::engine::guards::volatile::has_random;

/// The uncorrelated rows of a subquery, and the conditions that join them to the outer row.
pub(super) struct Inner {
    /// The qualifier of the columns of `rows`, which no outer column has.
    pub name: String,
    /// The uncorrelated rows, with their columns renamed.
    pub rows: LogicalPlan,
    /// The schema of `rows` before its columns were renamed.
    original: Arc<DFSchema>,
    /// The correlated conditions, written in the columns of the join.
    pub conditions: Vec<Expr>,
}

impl Inner {
    /// Splits a plan whose only correlation, if any, is a filter at its top. Returns `None` for any
    /// other plan. `number` makes the generated names unique.
    pub fn of(plan: &LogicalPlan, outer: &DFSchema, number: usize) -> Result<Option<Self>> {
        let mut rows = plan.clone();
        let mut conditions = Vec::new();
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
        let name = format!("__mordell_subquery_{number}");
        let original = Arc::clone(rows.schema());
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

    /// Rewrites an expression of the subquery in the columns of the join.
    ///
    /// Returns `None` if the expression is random, has a subquery, or reads a query further out
    /// than `outer`.
    pub fn translate(&self, expr: Expr, outer: &DFSchema) -> Result<Option<Expr>> {
        let mut is_translatable = !has_random(&expr) && !has_subquery(&expr);
        let expr = substitute(expr, &self.original, &columns(self.rows.schema()))?;
        let expr = expr.transform_up(|part| match part {
            Expr::OuterReferenceColumn(_, column) => {
                is_translatable &= outer.has_column(&column);
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        })?;
        Ok(is_translatable.then_some(expr.data))
    }

    /// Returns the inner and the outer side of each condition, if there are conditions and each is
    /// an equality between an inner and an outer expression.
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

/// Descends through the projections at the top of a correlated plan, and returns the plan below
/// them with `expr` rewritten in its columns.
///
/// `is_set` says that neither the order nor the copies of the rows matter. The descent then also
/// passes through sorts and DISTINCT.
pub(super) fn skip_projections(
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

/// Replaces each column of `schema` by the expression at the same index in `values`.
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
    let is_subquery = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarSubquery(_)) || SubqueryTest::of(part).is_some())
    };
    expr.exists(is_subquery).unwrap_or(true)
}
