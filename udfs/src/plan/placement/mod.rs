//! Runs each costly call once, as late as possible, and all sums of a curve in one pass.
//!
//! A chain of projections, filters, sorts and limits is flattened: every expression is written in
//! terms of the chain's input, and the projections collapse into one at the top. The filters, sorts
//! and limits are then rebuilt in order, and a costly call is computed, as a new column, just
//! before the first of them that needs it.
//!
//! A call in a branch of CASE or inside `try` stays where it is, since it may be guarded there.

mod calls;
mod draws;
mod stages;

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, SortExpr};

use super::small_batches::SmallBatches;
use super::{ClusterSize, append_columns, columns, project};
use crate::Context;
use crate::kernel::call;
pub(super) use calls::is_costly;
use calls::{calls, cost, replace};
pub(super) use draws::Occurrence;
pub use draws::is_random;
use stages::Stages;

/// Places the costly calls of an optimised plan, for a cluster if `cluster_size` is given.
pub(super) fn place(
    plan: LogicalPlan,
    cluster_size: Option<ClusterSize>,
    context: Option<&Context>,
) -> Result<LogicalPlan> {
    let mut placer = Placer { cluster_size, context: context.cloned(), generated_names: 0 };
    let plan = placer.place(number_random_calls(plan)?)?;
    plan.transform_up_with_subqueries(|node| shrink_batches(node, context)).data()
}

/// The most nodes that a column's expression may have when a chain is flattened. A limit is needed
/// because each projection such as `x + x` doubles the size.
const MAX_INLINED_NODES: usize = 1000;

/// Makes the calls of `random()` in the arguments of costly calls unequal, so that none is shared.
fn number_random_calls(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut draws = 0;
    let mut number = |part: Expr| {
        draws += 1;
        Ok(match is_random(&part) {
            true => Transformed::yes(call(Occurrence(draws), [part])),
            false => Transformed::no(part),
        })
    };
    let rewrite = |node: LogicalPlan| {
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            if calls(&expr).is_empty() || matches!(expr, Expr::GroupingSet(_)) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(expr.transform_up(&mut number)?.update_data(|it| name.restore(it)))
        })
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// Feeds smaller batches to a node that still calls a function of the pass over the primes, for
/// example in a branch of CASE.
fn shrink_batches(
    node: LogicalPlan,
    context: Option<&Context>,
) -> Result<Transformed<LogicalPlan>> {
    let [input] = node.inputs()[..] else { return Ok(Transformed::no(node)) };
    let mut row_bytes = 0;
    node.apply_expressions(|expr| {
        expr.apply(|part| {
            let call = calls::as_traces(part, input.schema(), context).ok().flatten();
            row_bytes += call.map_or(0, |(_, call)| call.row_bytes());
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    if row_bytes < SmallBatches::MIN_ROW_BYTES {
        return Ok(Transformed::no(node));
    }
    with_input(SmallBatches { row_bytes }.above(input.clone()), node).map(Transformed::yes)
}

struct Placer {
    /// The cluster that will run the plan.
    cluster_size: Option<ClusterSize>,
    /// The context of the statement, with which terms are planned.
    context: Option<Context>,
    /// The number of column names that have been generated.
    generated_names: usize,
}

/// One step of a chain, which drops or reorders rows.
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
        for _ in 0..chain_length(&base)? {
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
        let (steps, outputs) = flatten(&chain, &base, self.context.as_ref())?;
        Stages::new(self, base).rebuild(&steps, outputs, chain[0].schema())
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
        let input = append_columns(
            plan.inputs()[0].clone(),
            added.into_iter().map(|(call, name)| call.clone().alias(name)),
        )?;
        let columns = plan.schema().columns();
        let names = NamePreserver::new(&plan);
        let plan = plan.map_expressions(|expr| {
            Ok(Transformed::yes(names.save(&expr).restore(replace(expr, &lifted)?)))
        });
        let plan = with_input(input, plan.data()?)?.recompute_schema()?;
        project(plan, columns.into_iter().map(Expr::Column).collect())
    }

    fn fresh_name(&mut self) -> String {
        self.generated_names += 1;
        format!("__mordell_{}", self.generated_names)
    }
}

/// Returns how many nodes from the top of a plan are flattened together.
fn chain_length(plan: &LogicalPlan) -> Result<usize> {
    let mut links = Vec::new();
    let mut node = plan;
    while is_link(node, links.is_empty()) {
        links.push(node);
        node = node.inputs()[0];
    }
    // `sizes` counts the nodes of each column's expression in terms of the chain's input.
    let mut sizes = vec![1; node.schema().fields().len()];
    let mut length = links.len();
    if links.iter().flat_map(|link| link.expressions()).all(|expr| calls(&expr).is_empty()) {
        return Ok(length);
    }
    for (place, link) in links.iter().enumerate().rev() {
        let LogicalPlan::Projection(projection) = link else { continue };
        let size = |expr: &Expr| {
            let mut nodes = 0;
            expr.apply(|part| {
                nodes += match part {
                    Expr::Column(column) => {
                        sizes[projection.input.schema().index_of_column(column)?]
                    }
                    _ => 1,
                };
                Ok(TreeNodeRecursion::Continue)
            })?;
            Ok(nodes)
        };
        sizes = projection.expr.iter().map(size).collect::<Result<_>>()?;
        if place > 0 && sizes.iter().any(|&nodes| nodes > MAX_INLINED_NODES) {
            // This projection starts a chain of its own.
            length = place;
            sizes.fill(1);
        }
    }
    Ok(length)
}

/// Returns whether a chain continues through this node. A projection that calls `random()` can only
/// be the top of a chain, because the call must not be copied into later steps.
fn is_link(plan: &LogicalPlan, is_top: bool) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => {
            is_top
                || !projection
                    .expr
                    .iter()
                    .any(|expr| expr.exists(|it| Ok(is_random(it))).unwrap_or(true))
        }
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_) => true,
        _ => false,
    }
}

/// Returns the steps and the outputs of a chain, all in terms of the columns of `base`. `chain`
/// lists its nodes from the top down.
fn flatten(
    chain: &[LogicalPlan],
    base: &LogicalPlan,
    context: Option<&Context>,
) -> Result<(Vec<Step>, Vec<Expr>)> {
    let mut outputs: Vec<Expr> = columns(base.schema());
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
                    calls(condition).iter().map(|call| cost(call, base.schema(), context)).max()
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
