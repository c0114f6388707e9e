//! Adds a sort wherever DataFusion requires an order that it cannot prove.
//!
//! DataFusion loses track of an order above a union or a join, and of any sort key that compares a
//! function's result with text. Its final sanity check would then refuse the plan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::{LexOrdering, OrderingRequirements};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::sanity_checker::check_plan_sanity;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};

pub(super) const REPLACED_RULE: &str = "SanityCheckPlan";

/// A rule that sorts the inputs of a node if their order is unproven, and otherwise runs
/// DataFusion's sanity check on the node.
#[derive(Debug)]
pub(super) struct SortOrCheck;

impl PhysicalOptimizerRule for SortOrCheck {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rewrite = |node: Arc<dyn ExecutionPlan>| {
            let mut inputs: Vec<_> = node.children().into_iter().cloned().collect();
            let mut is_proven = true;
            for (input, required) in inputs.iter_mut().zip(node.required_input_ordering()) {
                let Some(required) = required.map(OrderingRequirements::into_single) else {
                    continue;
                };
                if input.equivalence_properties().ordering_satisfy_requirement(required.clone())? {
                    continue;
                }
                is_proven = false;
                let order = LexOrdering::from(required);
                if input.output_ordering() != Some(&order) {
                    *input = Arc::new(
                        SortExec::new(order, Arc::clone(input)).with_preserve_partitioning(true),
                    );
                }
            }
            if is_proven {
                check_plan_sanity(&node, &options.optimizer)?;
                return Ok(Transformed::no(node));
            }
            replace_children_if_necessary(node, inputs).map(Transformed::yes)
        };
        plan.transform_up(rewrite).data()
    }

    fn name(&self) -> &str {
        "unproven_orders"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[test]
fn datafusion_still_refuses_an_unproven_order() {
    let sql = "SELECT DISTINCT s FROM (VALUES ('a'), ('b')) v(s)";
    let sql = format!("SELECT s FROM ({sql} UNION ALL {sql}) ORDER BY upper(s) > 'A'");
    assert!(super::stock(&sql).contains("does not satisfy order requirements"));
}
