//! Declares a scalar subquery nullable, since its value is NULL when it returns no row.
//!
//! If the subquery's column is not nullable, DataFusion assumes the same of its value, and then
//! fails on the NULL.

use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::Expr;
use mordell_udfs::kernel::call;

use super::names::Identity;

/// Turns off the check that an aggregate's input has the same logical and physical schema. The two
/// plans disagree on whether some CASE expressions can be NULL, which does no harm.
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
fn datafusion_still_fails_on_an_empty_scalar_subquery() {
    let sql = "SELECT (SELECT 1 FROM range(3) WHERE value > 5)";
    assert!(super::stock(sql).contains("non-nullable"));
}
