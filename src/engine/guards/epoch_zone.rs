//! Makes `to_timestamp` count a numeric argument from the Unix epoch in UTC.
//!
//! DataFusion counts an integer from midnight of that day in the session's time zone.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, cast};

pub(super) fn rewrite(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    if let Expr::ScalarFunction(call) = &expr
        && call.name().starts_with("to_timestamp")
        && let [argument] = &call.args[..]
        && argument.get_type(schema)?.is_numeric()
        && let zoned @ DataType::Timestamp(unit, Some(_)) = expr.get_type(schema)?
        && let Some(without_zone) = call.func.inner().with_updated_config(&ConfigOptions::default())
    {
        let in_utc = DataType::Timestamp(unit, Some("+00:00".into()));
        return Ok(cast(cast(without_zone.call(call.args.clone()), in_utc), zoned));
    }
    Ok(expr)
}

#[test]
fn datafusion_still_counts_from_local_midnight() {
    assert_eq!(
        super::stock("SET timezone = '+01:00'; SELECT to_timestamp(0)"),
        "1970-01-01T00:00:00+01:00"
    );
}
