//! Hides from an aggregate with grouping sets that a column is constant or sorted.
//!
//! DataFusion assumes that the output has the same properties, although each set puts NULL in the
//! columns that it leaves out.

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use mordell_udfs::plan::HideProperties;

pub(super) fn rule() -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    HideProperties::rule("grouping_sets", |node, _, input| {
        let has_sets = |node: &dyn datafusion::physical_plan::ExecutionPlan| {
            node.downcast_ref::<AggregateExec>()
                .is_some_and(|it| it.group_expr().has_grouping_set())
        };
        // The output is hidden too, because the partial aggregate itself reports a literal among
        // its keys as a constant.
        has_sets(node) || has_sets(&**input)
    })
}

#[test]
fn datafusion_still_sorts_grouping_sets_wrongly() {
    let script = "CREATE TABLE c AS SELECT * FROM (VALUES (0, 1), (0, 2), (0, 5), (1, 1)) v(r, t);
        SELECT r, t FROM c WHERE r = 0 GROUP BY CUBE(r, t) ORDER BY r, t LIMIT 3";
    assert!(super::stock(script).contains("NULL"));
}
