//! Turns off filter pushdown in physical plans, which has two faults.
//!
//! First, it copies a projection's calls into a filter below, where they run before the condition
//! that guarded them. Second, it lets Parquet skip row groups by the minimum and maximum of a float
//! column, which leave out NaN. Instead, the scan of a stored table takes the filters that
//! [`can_prune`] accepts.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/15812>

use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{Expr, ExprSchemable};

/// The prefix of the names of the rules that are removed.
pub(super) const REMOVED_RULES: &str = "FilterPushdown";

/// Turns off the dynamic filters that joins, sorts and aggregates make as they run. Without the
/// pushdown rules, nothing would read them.
pub(super) fn configure(options: &mut ConfigOptions) {
    let optimizer = &mut options.optimizer;
    optimizer.enable_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;
}

/// Returns whether Parquet's statistics can be trusted to skip row groups for this filter.
///
/// They can for comparisons between constants and columns that are neither floats nor nested. An
/// integer column may be cast to another numeric type. The statistics of an exact number describe
/// its text, but a comparison of exact numbers contains a call, and so is never accepted.
pub(crate) fn can_prune(filter: &Expr, schema: &DFSchema) -> bool {
    let is_plain = |expr: &Expr| match expr {
        Expr::Column(_) => {
            expr.get_type(schema).is_ok_and(|it| !it.is_floating() && !it.is_nested())
        }
        Expr::Cast(cast) => {
            let is_integer = cast.expr.get_type(schema).is_ok_and(|it| it.is_integer());
            is_integer && cast.field.data_type().is_numeric() && can_prune(&cast.expr, schema)
        }
        _ => matches!(expr, Expr::Literal(..)),
    };
    match filter {
        Expr::BinaryExpr(it) => can_prune(&it.left, schema) && can_prune(&it.right, schema),
        Expr::InList(it) => is_plain(&it.expr) && it.list.iter().all(is_plain),
        Expr::Like(it) => is_plain(&it.expr) && is_plain(&it.pattern),
        Expr::IsNull(operand) | Expr::IsNotNull(operand) => is_plain(operand),
        other => is_plain(other),
    }
}

#[test]
fn datafusion_still_skips_a_row_group_with_nan() {
    let script = "COPY (VALUES (1.0), ('nan'::double)) TO 'FOLDER/t.parquet';
        CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'FOLDER/t.parquet';
        SELECT count(*) FROM t WHERE column1 <> 1";
    assert_eq!(super::stock(script), "0");
}
