//! Runs each costly call once, as late as possible, and all sums of a curve in one pass.
//!
//! A chain of projections, filters, sorts and limits is flattened: every expression is written in
//! terms of the chain's input, and the projections collapse into one at the top. The filters, sorts
//! and limits are then laid down again in order, and a costly call is computed, as a new column,
//! just before the first of them that needs it.
//!
//! A call in a branch of CASE stays where it is, since the branch may guard it.

mod calls;
mod stages;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, Projection, SortExpr, Volatility};

use super::Spread;
pub(super) use calls::is_costly;
use calls::{calls, cost, replace};
use stages::Stages;

pub(super) fn place(plan: LogicalPlan, spread: Option<Spread>) -> Result<LogicalPlan> {
    Placer { spread, count: 0 }.place(plan)
}

struct Placer {
    /// The cluster that will run the plan.
    spread: Option<Spread>,
    /// The columns named so far.
    count: usize,
}

/// What a chain does to its rows.
enum Step {
    Filter(Expr),
    Sort(Vec<SortExpr>, Option<usize>),
    Limit(Limit),
}

impl Step {
    fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Filter(predicate) => vec![predicate],
            Self::Sort(keys, _) => keys.iter().map(|key| &key.expr).collect(),
            Self::Limit(_) => Vec::new(),
        }
    }
}

impl Placer {
    fn place(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let mut chain = Vec::new();
        let mut base = self.lift_from_aggregate(plan)?;
        while is_link(&base, chain.is_empty()) {
            let input = base.inputs()[0].clone();
            chain.push(self.place_in_subqueries(std::mem::replace(&mut base, input))?);
        }
        let base = match chain.is_empty() {
            true => self
                .place_in_subqueries(base)?
                .map_children(|input| self.place(input).map(Transformed::yes))
                .data()?,
            false => self.place(base)?,
        };
        if chain.iter().flat_map(LogicalPlan::expressions).all(|expr| calls(&expr).is_empty()) {
            return chain.into_iter().rev().try_fold(base, with_input);
        }
        let (steps, outputs) = flatten(&chain, &base)?;
        Stages::new(self, base).lay_down(&steps, outputs, chain[0].schema())
    }

    fn place_in_subqueries(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        plan.map_subqueries(|subquery| self.place(subquery).map(Transformed::yes)).data()
    }

    /// Moves the costly calls of an aggregate or window into a projection below it.
    fn lift_from_aggregate(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let expressions = plan.expressions();
        let mut lifted = HashMap::new();
        if matches!(plan, LogicalPlan::Aggregate(_) | LogicalPlan::Window(_))
            && !expressions.iter().any(|expr| matches!(expr, Expr::GroupingSet(_)))
        {
            for call in expressions.iter().flat_map(calls) {
                lifted.entry(call).or_insert_with(|| self.fresh_name());
            }
        }
        if lifted.is_empty() {
            return Ok(plan);
        }
        let mut added: Vec<_> = lifted.iter().collect();
        added.sort_by_key(|&(_, name)| name);
        let input = extended(
            plan.inputs()[0].clone(),
            added.into_iter().map(|(call, name)| call.clone().alias(name)),
        )?;
        let (columns, names) = (plan.schema().columns(), NamePreserver::new(&plan));
        let plan = plan.map_expressions(|expr| {
            Ok(Transformed::yes(names.save(&expr).restore(replace(expr, &lifted)?)))
        });
        let plan = with_input(input, plan.data()?)?.recompute_schema()?;
        project(plan, columns.into_iter().map(Expr::Column).collect())
    }

    fn fresh_name(&mut self) -> String {
        self.count += 1;
        format!("__mordell_{}", self.count)
    }
}

/// Whether a chain goes on through this node. `random()` must not be copied into later steps.
fn is_link(plan: &LogicalPlan, is_top: bool) -> bool {
    let is_random = |expr: &Expr| {
        Ok(
            matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Volatile)
                && !is_costly(expr),
        )
    };
    match plan {
        LogicalPlan::Projection(projection) => {
            is_top || !projection.expr.iter().any(|expr| expr.exists(is_random).unwrap_or(true))
        }
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_) => true,
        _ => false,
    }
}

/// The steps of a chain, which is listed from its top, and its outputs: all in terms of `base`.
fn flatten(chain: &[LogicalPlan], base: &LogicalPlan) -> Result<(Vec<Step>, Vec<Expr>)> {
    let mut outputs: Vec<Expr> = base.schema().columns().into_iter().map(Expr::Column).collect();
    let mut steps = Vec::new();
    for node in chain.iter().rev() {
        let schema = node.inputs()[0].schema();
        let inline = |expr: &Expr| {
            let column = |expr| match expr {
                Expr::Column(column) => {
                    Ok(Transformed::yes(outputs[schema.index_of_column(&column)?].clone()))
                }
                other => Ok(Transformed::no(other)),
            };
            expr.clone().unalias_nested().data.transform_up(column).data()
        };
        match node {
            LogicalPlan::Projection(projection) => {
                outputs = projection.expr.iter().map(inline).collect::<Result<_>>()?
            }
            LogicalPlan::Filter(filter) => {
                let mut conditions = split_conjunction_owned(inline(&filter.predicate)?);
                conditions.sort_by_cached_key(|condition| {
                    calls(condition).iter().map(|call| cost(call, base.schema())).max()
                });
                steps.extend(conditions.into_iter().map(Step::Filter));
            }
            LogicalPlan::Sort(sort) => {
                let keys = sort.expr.iter().map(|key| Ok(key.with_expr(inline(&key.expr)?)));
                steps.push(Step::Sort(keys.collect::<Result<_>>()?, sort.fetch));
            }
            LogicalPlan::Limit(limit) => steps.push(Step::Limit(limit.clone())),
            _ => {}
        }
    }
    Ok((steps, outputs))
}

fn with_input(input: LogicalPlan, node: LogicalPlan) -> Result<LogicalPlan> {
    node.map_children(|_| Ok(Transformed::yes(input.clone()))).data()
}

fn project(input: LogicalPlan, expressions: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(expressions, Arc::new(input)).map(LogicalPlan::Projection)
}

fn extended(input: LogicalPlan, added: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let expressions = input.schema().columns().into_iter().map(Expr::Column).chain(added).collect();
    project(input, expressions)
}
