//! Keeps the sort after a running `min` or `max`.
//!
//! DataFusion knows that such a column is monotonic, and takes it to be sorted with its NULLs last.
//! But its NULLs come first, in the rows before the first value, so `ORDER BY` would leave them there.

use std::sync::Arc;

use datafusion::logical_expr::SetMonotonicity;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, SlidingAggregateWindowExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec, WindowExpr};
use mordell_udfs::plan::HideProperties;

pub(super) fn rule() -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    HideProperties::rule("running_extremes", |_, _, input| {
        window_calls(&**input).iter().any(|call| is_monotonic_with_nulls(&**call))
    })
}

fn window_calls(plan: &dyn ExecutionPlan) -> &[Arc<dyn WindowExpr>] {
    let bounded = plan.downcast_ref().map(BoundedWindowAggExec::window_expr);
    bounded.or_else(|| plan.downcast_ref().map(WindowAggExec::window_expr)).unwrap_or_default()
}

fn is_monotonic_with_nulls(call: &dyn WindowExpr) -> bool {
    let call = call.as_any();
    let plain = call.downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr);
    let sliding = || call.downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr);
    plain.or_else(sliding).is_some_and(|aggregate| {
        aggregate.is_nullable() && aggregate.set_monotonicity() != SetMonotonicity::NotMonotonic
    })
}

#[test]
fn datafusion_still_leaves_the_nulls_of_a_running_minimum_first() {
    let sql = "SELECT min(nullif(value, 0)) OVER (ORDER BY value) IS NULL FROM range(3)
        ORDER BY min(nullif(value, 0)) OVER (ORDER BY value) DESC NULLS LAST LIMIT 1";
    assert_eq!(super::stock(sql), "true");
}
