//! Keeps a filter above grouping sets and table functions.
//!
//! DataFusion moves a condition that reads no column below any node. But the empty grouping set gives
//! a row for no input, so `WHERE false` above `ROLLUP` would leave one.
//!
//! It also writes a projection's expressions into a condition that it moves below, which grows
//! exponentially in a chain of WITH queries. So a filter stops where it would grow much.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{HashMap, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::volatile::count_parts;

const MAX_ADDED_PARTS: usize = 200;

pub(super) const WRAPPED_RULE: &str = "push_down_filter";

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

fn is_stopped(plan: &LogicalPlan) -> bool {
    let (mut below, mut reads) = (plan, HashMap::new());
    while let LogicalPlan::Filter(filter) = below {
        filter.predicate.add_column_ref_counts(&mut reads);
        below = &filter.input;
    }
    match below {
        LogicalPlan::Aggregate(it) => matches!(it.group_expr[..], [Expr::GroupingSet(_)]),
        LogicalPlan::Projection(it) => {
            let added = |(column, count)| {
                let place = it.schema.maybe_index_of_column(column)?;
                Some(count * (count_parts(&it.expr[place].clone().unalias()) - 1))
            };
            reads.into_iter().filter_map(added).sum::<usize>() > MAX_ADDED_PARTS
        }
        other => matches!(other, LogicalPlan::Extension(_)),
    }
}

#[test]
fn datafusion_still_keeps_a_row() {
    let sql = "SELECT n FROM (SELECT count(*) AS n, 1 AS k FROM (VALUES (1)) v(x) GROUP BY ROLLUP(x)) WHERE k = 2";
    assert_eq!(super::stock(sql), "0");
}
