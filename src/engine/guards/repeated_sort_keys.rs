//! Drops a sort key that repeats an earlier one, in `DISTINCT ON` and in an aggregate's ORDER BY.
//!
//! DataFusion's `first_value` panics on a repeated key.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/25398>

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, SortExpr};
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub(super) struct DropRepeatedKeys;

impl AnalyzerRule for DropRepeatedKeys {
    fn name(&self) -> &str {
        "drop_repeated_keys"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |mut node| {
            if let LogicalPlan::Distinct(Distinct::On(distinct)) = &mut node {
                distinct.sort_expr.iter_mut().for_each(drop_repeats);
                let mut seen = HashSet::new();
                distinct.on_expr.retain(|key| seen.insert(key.to_string()));
            }
            Ok(Transformed::yes(node))
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

pub(super) fn rewrite_call(expr: &mut Expr) {
    if let Expr::AggregateFunction(call) = expr {
        drop_repeats(&mut call.params.order_by);
    }
}

fn drop_repeats(keys: &mut Vec<SortExpr>) {
    let mut seen = Vec::new();
    keys.retain(|key| {
        let is_new = !seen.contains(&key.expr);
        seen.push(key.expr.clone());
        is_new
    });
}

#[test]
fn datafusion_still_panics_on_a_repeated_key() {
    let sql =
        "SELECT DISTINCT ON (n) n, l FROM (VALUES (1, 'b'), (1, 'a')) v(n, l) ORDER BY n, l, n";
    assert!(super::stock(sql).contains("panicked"));
}
