//! Keeps a condition that calls `random()` where it was written.
//!
//! DataFusion pushes it below aggregates, windows and joins like any other condition. Then
//! `WHERE random() < 0.5` above a GROUP BY halves each group's count instead of keeping half of the
//! groups, and above a join it keeps or drops all the matches of a row together.
//!
//! A condition that calls `try` or `try_curve` stays too. Inside a join it would no longer run before
//! the costly calls that it protects.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use mordell_udfs::Function;

use super::volatile::has_random;

/// DataFusion's filter pushdown rule, wrapped so that it never moves a random condition.
#[derive(Debug)]
pub(super) struct KeepRandomConditions(pub Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for KeepRandomConditions {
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
        // The rule merges adjacent filters, and the condition of a join below them.
        let mut conditions = Vec::new();
        let mut below = &plan;
        while let LogicalPlan::Filter(filter) = below {
            conditions.splice(..0, split_conjunction(&filter.predicate));
            below = &filter.input;
        }
        if matches!(below, LogicalPlan::Join(join) if join.filter.as_ref().is_some_and(has_random))
        {
            return Ok(Transformed::no(plan));
        } else if !conditions.iter().any(|it| has_random(it) || protects(it)) {
            return self.0.rewrite(plan, config);
        }
        let is_separated = matches!(&plan, LogicalPlan::Filter(top)
            if split_conjunction(&top.predicate).into_iter().all(Expr::is_volatile));
        if is_separated {
            return Ok(Transformed::no(plan));
        }
        // The other conditions get a filter of their own below, which the rule then pushes down.
        // Costly calls are volatile too, so they stay above and run only on the rows that are drawn.
        let (staying, moving): (Vec<_>, Vec<_>) =
            conditions.into_iter().cloned().partition(Expr::is_volatile);
        let mut separated = below.clone();
        for predicate in [moving, staying].into_iter().filter_map(conjunction) {
            separated = LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(separated))?);
        }
        Ok(Transformed::yes(separated))
    }
}

/// Returns whether a condition calls a function that gives NULL for bad input.
fn protects(condition: &Expr) -> bool {
    let is_protection = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarFunction(call)
            if Function::of(&call.func).is_some_and(Function::returns_null_on_bad_input)))
    };
    condition.exists(is_protection).unwrap_or(true)
}

#[test]
fn datafusion_still_samples_the_rows_instead_of_the_groups() {
    let sql =
        "SELECT max(n) < 1000 FROM (SELECT value % 50, count(*) AS n FROM range(50000) GROUP BY 1)
        WHERE random() < 0.5";
    assert_eq!(super::stock(sql), "true");
}
