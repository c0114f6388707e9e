//! Keeps a filter above the plan nodes that it must not be pushed through.
//!
//! DataFusion pushes a condition that reads no column below any node, even aggregates and table
//! functions. But an aggregate without GROUP BY, like the empty grouping set, returns a row even
//! for an empty input. So a false condition above `count(*)` or `ROLLUP` would leave one row.
//!
//! DataFusion also inlines a projection's expressions into a condition that it pushes below the
//! projection. In a chain of WITH queries the condition then grows exponentially, so a filter also
//! stops above a projection that would enlarge it too much.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{HashMap, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::volatile::count_nodes;

/// The most expression nodes that a filter may gain by being pushed below a projection.
const MAX_ADDED_NODES: usize = 200;

pub(super) const WRAPPED_RULE: &str = "push_down_filter";

/// DataFusion's filter pushdown rule, wrapped so that it skips the filters above a barrier.
#[derive(Debug)]
pub(super) struct StopAtBarriers(pub Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for StopAtBarriers {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if is_stopped(&plan) { Ok(Transformed::no(plan)) } else { self.0.rewrite(plan, config) }
    }
}

/// Returns whether the first node below the filters at the top of `plan` is a barrier to them.
fn is_stopped(plan: &LogicalPlan) -> bool {
    let mut below = plan;
    let mut column_counts = HashMap::new();
    while let LogicalPlan::Filter(filter) = below {
        filter.predicate.add_column_ref_counts(&mut column_counts);
        below = &filter.input;
    }
    match below {
        LogicalPlan::Aggregate(it) => matches!(it.group_expr[..], [] | [Expr::GroupingSet(_)]),
        LogicalPlan::Projection(it) => {
            let added = |(column, count)| {
                let index = it.schema.maybe_index_of_column(column)?;
                Some(count * (count_nodes(&it.expr[index].clone().unalias()) - 1))
            };
            column_counts.into_iter().filter_map(added).sum::<usize>() > MAX_ADDED_NODES
        }
        other => matches!(other, LogicalPlan::Extension(_)),
    }
}

#[test]
fn datafusion_still_pushes_a_false_filter_below_rollup() {
    let sql = "SELECT n FROM (SELECT count(*) AS n, 1 AS k
        FROM (VALUES (1)) v(x) GROUP BY ROLLUP(x)) WHERE k = 2";
    assert_eq!(super::stock(sql), "0");
}

#[test]
fn datafusion_still_pushes_a_false_filter_below_a_count() {
    let sql = "SELECT n FROM (SELECT count(*) AS n, 1 AS k FROM (VALUES (1)) v(x)) WHERE k = 2";
    assert_eq!(super::stock(sql), "0");
}
