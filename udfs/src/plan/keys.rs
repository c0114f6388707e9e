//! Making DataFusion forget keys that are none.
//!
//! If a column is a key of one side of a join, DataFusion 55 takes it for a key of any grouping by it
//! and more. It then drops the other columns from a later ORDER BY or GROUP BY, or drops a DISTINCT.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, FunctionalDependencies, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{Optimizer, OptimizerConfig, OptimizerRule};

/// The rules that act on keys. Any other may rebuild a grouping, and with it the false key.
const TRUSTING: [&str; 4] = [
    "replace_distinct_aggregate",
    "eliminate_join",
    "eliminate_duplicated_expr",
    "optimize_projections",
];

/// DataFusion's rules, with ours before each of those.
pub(crate) fn logical_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    let mut rules: Vec<Arc<dyn OptimizerRule + Send + Sync>> = Vec::new();
    for rule in Optimizer::new().rules {
        if TRUSTING.contains(&rule.name()) {
            rules.push(Arc::new(ForgetKeys));
        }
        rules.push(rule);
    }
    rules
}

#[derive(Debug)]
struct ForgetKeys;

impl OptimizerRule for ForgetKeys {
    fn name(&self) -> &str {
        "forget_keys"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        forget(plan)
    }
}

fn forget(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let below = plan.map_subqueries(forget)?.transform_sibling(|plan| plan.map_children(forget))?;
    // Each node keeps the keys that it has from its inputs.
    let plan =
        if below.transformed { below.map_data(LogicalPlan::recompute_schema)? } else { below };
    plan.transform_data(|plan| match plan {
        LogicalPlan::Aggregate(mut grouping)
            if (grouping.schema.functional_dependencies().iter())
                .any(|key| key.source_indices.len() < grouping.group_expr.len()) =>
        {
            let schema = DFSchema::clone(&grouping.schema);
            grouping.schema =
                Arc::new(schema.with_functional_dependencies(FunctionalDependencies::empty())?);
            Ok(Transformed::yes(LogicalPlan::Aggregate(grouping)))
        }
        other => Ok(Transformed::no(other)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datafusion_still_has_those_rules() {
        let rules = Optimizer::new().rules;
        assert!(TRUSTING.iter().all(|name| rules.iter().any(|rule| rule.name() == *name)));
    }
}
