//! Keeps a later sort above an OFFSET that has no LIMIT.
//!
//! DataFusion moves the sort below the OFFSET, which then skips the wrong rows.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/23534>

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::limit::GlobalLimitExec;
use mordell_udfs::plan::HideProperties;

pub(super) fn rule() -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
    HideProperties::rule("offset", |_, _, input| {
        input
            .downcast_ref::<GlobalLimitExec>()
            .is_some_and(|it| it.skip() > 0 && it.fetch().is_none())
    })
}

#[test]
fn datafusion_still_skips_the_wrong_rows() {
    let sql = "SELECT * FROM (SELECT x FROM (VALUES (1), (2), (3)) v(x) ORDER BY x DESC OFFSET 1)
        ORDER BY x";
    assert_eq!(super::stock(sql), "2;3");
}
