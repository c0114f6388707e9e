//! Counts the copies of a row in `EXCEPT ALL` and `INTERSECT ALL`.
//!
//! DataFusion either keeps all the copies of a row or drops them all.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/12955>
//! - <https://github.com/apache/datafusion/issues/12956>

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder,
};
use datafusion::optimizer::AnalyzerRule;
use mordell_udfs::plan::{columns, project};

/// A rule that numbers the copies of each row on both sides, and joins on those numbers too.
#[derive(Debug)]
pub(super) struct CountCopies;

impl AnalyzerRule for CountCopies {
    fn name(&self) -> &str {
        "count_copies"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |node| match node {
            LogicalPlan::Join(join) if is_set_operation_with_all(&join) => {
                join_on_copy_numbers(join).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

/// Returns whether a join is the plan of `EXCEPT ALL` or `INTERSECT ALL`.
///
/// Only a set operation is planned as a join in which NULL equals NULL.
fn is_set_operation_with_all(join: &Join) -> bool {
    matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_)))
}

fn join_on_copy_numbers(mut join: Join) -> Result<LogicalPlan> {
    let outputs = columns(&join.schema);
    let number = |side: &mut Arc<LogicalPlan>, name: &str| {
        let copy = row_number().partition_by(columns(side.schema())).build()?.alias(name);
        *side = Arc::new(LogicalPlanBuilder::from(Arc::clone(side)).window([copy])?.build()?);
        Result::<Expr>::Ok(Column::from_name(name).into())
    };
    let left = number(&mut join.left, "__mordell_left_copy")?;
    let right = number(&mut join.right, "__mordell_right_copy")?;
    join.on.push((left, right));
    project(LogicalPlan::Join(join).recompute_schema()?, outputs)
}

#[test]
fn datafusion_still_ignores_the_copies() {
    assert_eq!(super::stock("SELECT x FROM (VALUES (1), (1)) v(x) INTERSECT ALL SELECT 1"), "1;1");
    assert_eq!(super::stock("SELECT x FROM (VALUES (1), (1)) v(x) EXCEPT ALL SELECT 1"), "");
}
