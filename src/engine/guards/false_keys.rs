//! Drops the unique keys that DataFusion wrongly infers after a join.
//!
//! If a column is a key of one side of a join, DataFusion 55 treats it as a key of any grouping by
//! that column and others. It then drops the other columns from a later ORDER BY or GROUP BY, or
//! drops a DISTINCT.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, FunctionalDependencies, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

/// The rules that act on keys. The guard runs before each of them, because any other rule may
/// rebuild a grouping and so infer the false key again.
pub(super) const RULES_THAT_USE_KEYS: [&str; 4] = [
    "replace_distinct_aggregate",
    "eliminate_join",
    "eliminate_duplicated_expr",
    "optimize_projections",
];

#[derive(Debug)]
pub(super) struct DropFalseKeys;

impl OptimizerRule for DropFalseKeys {
    fn name(&self) -> &str {
        "drop_false_keys"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        drop_false_keys(plan)
    }
}

/// Clears the functional dependencies of each aggregate that claims a key with fewer columns than
/// it groups by.
fn drop_false_keys(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let below = plan
        .map_subqueries(drop_false_keys)?
        .transform_sibling(|plan| plan.map_children(drop_false_keys))?;
    // A node's schema holds a copy of its inputs' keys, so it is recomputed when an input changes.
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

#[test]
fn datafusion_still_has_the_rules_that_use_keys() {
    let rules = datafusion::optimizer::Optimizer::new().rules;
    assert!(RULES_THAT_USE_KEYS.iter().all(|name| rules.iter().any(|rule| rule.name() == *name)));
}

#[test]
fn datafusion_still_drops_a_distinct() {
    let sql = "SELECT count(*) FROM (SELECT DISTINCT a FROM (SELECT x.a, y.b, count(*)
        FROM (SELECT value % 2 AS a, count(*) FROM range(5) GROUP BY 1) x
        JOIN (SELECT value % 2 AS a, 7 - value AS b FROM range(6)) y
        ON x.a = y.a GROUP BY x.a, y.b))";
    assert_eq!(super::stock(sql), "6");
}
