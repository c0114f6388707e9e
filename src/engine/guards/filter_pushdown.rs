//! Turns off the pushing down of filters in physical plans, which has two faults.
//!
//! It copies a projection's calls into the filter below, past the condition that guarded them. And
//! it lets Parquet skip row groups by the least and greatest value of a float, which leave NaN out.
//! A stored table instead takes the filters that [`can_prune`] when it is scanned.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/15812>

use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{Expr, ExprSchemable};

/// How the names of the rules start.
pub(super) const REMOVED_RULES: &str = "FilterPushdown";

/// Without the rule, nothing would read the filters that joins and sorts make as they run.
pub(super) fn configure(options: &mut ConfigOptions) {
    let optimizer = &mut options.optimizer;
    optimizer.enable_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;
}

/// Whether Parquet's statistics may decide that no row of a row group passes this filter.
///
/// They may for comparisons of plain columns, as they are or widened, with constants. The statistics
/// of an exact number are those of its text, and a comparison of those is behind a call.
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
