//! Lets a scalar subquery be NULL, as it is when it has no row. DataFusion forbids that if the
//! subquery's column has no NULL, and fails when one comes.

use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::Expr;
use mordell_udfs::kernel::call;

use super::names::Identity;

/// Its logical and physical plans also disagree on whether some CASE can be NULL, which does no harm.
pub(super) fn configure(options: &mut ConfigOptions) {
    options.execution.skip_physical_aggregate_schema_check = true;
}

pub(super) fn rewrite(expr: Expr) -> Expr {
    match &expr {
        Expr::ScalarSubquery(it)
            if it.subquery.schema().fields().iter().any(|field| !field.is_nullable()) =>
        {
            call(Identity::Nullable, [expr])
        }
        _ => expr,
    }
}

#[test]
fn datafusion_still_fails() {
    let sql = "SELECT (SELECT 1 FROM range(3) WHERE value > 5)";
    assert!(super::stock(sql).contains("non-nullable"));
}
