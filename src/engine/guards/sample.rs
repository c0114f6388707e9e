//! Plans `TABLESAMPLE`, which DataFusion parses and then ignores.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/24754>

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::sql::sqlparser::ast::{
    Expr, SetExpr, TableAlias, TableFactor, TableSample, TableSampleKind, TableSampleUnit, Value,
};

use crate::engine::syntax;

/// Replaces a sampled table by a subquery that keeps either each row with a given probability, or a
/// given number of random rows.
pub(super) fn rewrite(factor: &mut TableFactor) -> Result<()> {
    let own_name = match factor {
        TableFactor::Table { name, args: None, .. } => {
            name.0.last().and_then(|it| it.as_ident()).cloned()
        }
        _ => None,
    };
    let (TableFactor::Table { sample, alias, .. } | TableFactor::Derived { sample, alias, .. }) =
        factor
    else {
        return Ok(());
    };
    let Some(TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) =
        sample.take()
    else {
        return Ok(());
    };
    let named = |name| TableAlias { explicit: true, name, columns: Vec::new(), at: None };
    let alias = alias.take().or(own_name.map(named));
    let mut subquery = syntax::query(&format!("SELECT * FROM t {}", sampling_clauses(&sample)?))?;
    if let SetExpr::Select(select) = &mut *subquery.body {
        select.from[0].relation = factor.clone();
    }
    *factor = TableFactor::Derived { lateral: false, subquery, alias, sample: None };
    Ok(())
}

/// Returns the SQL clauses that choose the rows of the sample.
fn sampling_clauses(sample: &TableSample) -> Result<String> {
    let TableSample { quantity: Some(quantity), seed: None, bucket: None, offset: None, .. } =
        sample
    else {
        return not_impl_err!(
            "a seed, bucket or offset in TABLESAMPLE; for a repeatable sample, write \
             `WHERE split_key(curve, seed) < 0.01`"
        );
    };
    let amount = match &quantity.value {
        Expr::Value(literal) => match &literal.value {
            Value::Number(digits, _) => digits.parse::<f64>().ok(),
            _ => None,
        },
        _ => None,
    };
    match (amount, &quantity.unit) {
        (Some(rows), Some(TableSampleUnit::Rows)) if rows.fract() == 0.0 => {
            Ok(format!("ORDER BY random() LIMIT {rows}"))
        }
        (Some(percent @ 0.0..=100.0), None | Some(TableSampleUnit::Percent)) => {
            Ok(format!("WHERE random() < {:e}", percent / 100.0))
        }
        _ => plan_err!(
            "TABLESAMPLE takes a percentage from 0 to 100 or a number of ROWS, found {quantity}"
        ),
    }
}

#[test]
fn datafusion_still_keeps_every_row() {
    assert_eq!(super::stock("SELECT count(*) FROM range(1000) TABLESAMPLE BERNOULLI(1)"), "1000");
}
