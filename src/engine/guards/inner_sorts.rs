//! Keeps the ORDER BY of a subquery.
//!
//! DataFusion drops it unless the order reaches the result. It does so even below an OFFSET, below
//! `array_agg`, and below a LIMIT with a filter in between.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/15886>

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::output_requirements::{
    OutputRequirementExec, OutputRequirements,
};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

pub(super) fn configure(options: &mut ConfigOptions) {
    options.sql_parser.enable_subquery_sort_elimination = false;
}

/// A rule that marks the order of each sort as required, in the way that DataFusion marks the
/// outermost sort. It runs before DataFusion adds sorts of its own.
#[derive(Debug)]
pub(super) struct KeepSorts;

impl PhysicalOptimizerRule for KeepSorts {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mark_inputs = |node: Arc<dyn ExecutionPlan>| {
            let mark = |input: &Arc<dyn ExecutionPlan>| {
                let input = Arc::clone(input);
                if input.is::<SortExec>()
                    && input.fetch().is_none()
                    && !node.is::<OutputRequirementExec>()
                {
                    OutputRequirements::new_add_mode().optimize(input, options)
                } else {
                    Ok(input)
                }
            };
            let inputs = node.children().into_iter().map(mark).collect::<Result<_>>()?;
            replace_children_if_necessary(node, inputs).map(Transformed::yes)
        };
        plan.transform_up(mark_inputs).data()
    }

    fn name(&self) -> &str {
        "inner_sorts"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[test]
fn datafusion_still_drops_the_sort() {
    let sql = "SELECT array_agg(x) FROM (SELECT x FROM (VALUES (2), (1)) v(x) ORDER BY x)";
    assert_eq!(super::stock(sql), "[2, 1]");
}
