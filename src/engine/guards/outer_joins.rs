//! Hides from an outer join that a column of its input is constant.
//!
//! DataFusion assumes that the column is constant in the output, even where the join pads it with
//! NULLs, and then leaves it out of a sort or a grouping.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use mordell_udfs::plan::HideProperties;

pub(super) fn rule() -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    HideProperties::rule("outer_joins", |node, side, input| {
        let is_padded = matches!(
            (join_type(node), side),
            (Some(JoinType::Left), 1) | (Some(JoinType::Right), 0) | (Some(JoinType::Full), _)
        );
        is_padded && !input.equivalence_properties().constants().is_empty()
    })
}

fn join_type(node: &dyn ExecutionPlan) -> Option<JoinType> {
    let hashed = node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type());
    let merged = node.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type);
    hashed.or(merged).or(node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
}

#[test]
fn datafusion_still_sorts_a_padded_column_wrongly() {
    let sql = "SELECT x.b, y.b FROM (SELECT value + 2 AS a, 0 AS b FROM range(1)) x
        RIGHT JOIN (SELECT value AS a, value % 3 AS b FROM range(5)) y
        ON x.a = y.a ORDER BY 1, 2 LIMIT 1";
    assert_eq!(super::stock(sql), "NULL,0");
}
