//! Computes `percentile_cont` in full precision. DataFusion interpolates to six digits.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/25266>

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, exec_err};
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::{Expr, WindowFunctionDefinition, cast};
use mordell_udfs::kernel::{Kernel, call};
use mordell_udfs::numbers::Key;
use serde::{Deserialize, Serialize};

const NAME: &str = "percentile_cont";

/// A kernel that takes a list of floats and a fraction, and interpolates that percentile linearly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Percentile {
    is_descending: bool,
}

/// Replaces a call of `percentile_cont` by the `Percentile` kernel applied to an `array_agg` of the
/// values.
pub(crate) fn replace_percentile(mut expr: Expr) -> Result<Expr> {
    let mut is_descending = false;
    let arguments = match &mut expr {
        Expr::AggregateFunction(it) if it.func.name() == NAME && it.params.args.len() == 2 => {
            is_descending = std::mem::take(&mut it.params.order_by).iter().any(|key| !key.asc);
            it.func = array_agg_udaf();
            &mut it.params.args
        }
        Expr::WindowFunction(it) if it.fun.name() == NAME && it.params.args.len() == 2 => {
            it.fun = WindowFunctionDefinition::AggregateUDF(array_agg_udaf());
            &mut it.params.args
        }
        _ => return Ok(expr),
    };
    let fraction = cast(arguments.remove(1), DataType::Float64);
    arguments[0] = call(Key::Canonical, [cast(arguments[0].clone(), DataType::Float64)]);
    Ok(call(Percentile { is_descending }, [super::name_arguments(expr)?, fraction]))
}

impl Kernel for Percentile {
    fn returns(&self, _: &[DataType]) -> DataType {
        DataType::Float64
    }

    fn makes_nulls(&self) -> bool {
        true
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        let rows = columns[0].as_list::<i32>().iter().zip(columns[1].as_primitive::<Float64Type>());
        let percentile = |(list, fraction): (Option<ArrayRef>, Option<f64>)| {
            let Some(fraction @ 0.0..=1.0) = fraction else {
                return exec_err!("the fraction of {NAME} must be a number from 0 to 1");
            };
            let Some(list) = list else { return Ok(None) };
            let mut values: Vec<f64> =
                list.as_primitive::<Float64Type>().iter().flatten().collect();
            values.sort_unstable_by(f64::total_cmp);
            if self.is_descending {
                values.reverse();
            }
            let position = fraction * values.len().saturating_sub(1) as f64;
            let pair =
                values.get(position.floor() as usize).zip(values.get(position.ceil() as usize));
            let interpolate =
                |(a, b): (&f64, &f64)| a * (1.0 - position.fract()) + b * position.fract();
            Ok(pair.map(|pair| if pair.0 == pair.1 { *pair.0 } else { interpolate(pair) }))
        };
        Ok(Arc::new(rows.map(percentile).collect::<Result<Float64Array>>()?))
    }
}

#[test]
fn datafusion_still_keeps_six_digits() {
    let sql = "SELECT percentile_cont(0.333333333) WITHIN GROUP (ORDER BY x)
        FROM (VALUES (0.0), (1.0)) v(x)";
    assert_eq!(super::stock(sql), "0.333333");
}
