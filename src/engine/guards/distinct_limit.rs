//! Turns off the optimisations that keep only the first groups of an aggregate.
//!
//! For `DISTINCT … LIMIT` above a window function, DataFusion would make a plan that fails.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/25350>

use datafusion::common::config::ConfigOptions;

pub(super) fn configure(options: &mut ConfigOptions) {
    options.optimizer.enable_distinct_aggregation_soft_limit = false;
    options.optimizer.enable_topk_aggregation = false;
}

#[test]
fn datafusion_still_fails_on_distinct_with_a_limit_above_a_window() {
    let sql = "SELECT count(*) FROM (SELECT DISTINCT r, count(*) OVER (PARTITION BY r) AS n
        FROM (VALUES (0), (0), (1)) v(r) LIMIT 5)";
    assert!(super::stock(sql).contains("Ordering direction required"));
}
