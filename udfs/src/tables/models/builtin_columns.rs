//! Applies the built-in model to the columns of `predict`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{ColumnarValue, LogicalPlan, ScalarUDF, Volatility, create_udf};
use mordell_arith::quantities::DescentFeatureRow;

use crate::Monitor;
use crate::builtin::{self, KnownFacts};
use crate::values::{element_type, is_text, list_of};

/// The further column that only the built-in model adds.
pub(super) const BASIS: &str = "basis";

/// The SQL of the rank that the column `points` proves. It is −1 where that column holds something
/// other than points of the curve, which need not be an error: it may never have been meant for this.
const POINTS_RANK: &str =
    "coalesce(try(points_rank(curve, points)), -(points IS NOT NULL)::BIGINT)";

/// Returns the SQL of the model's two arguments: the features, and the rank of the given points.
pub(super) fn arguments(input: &LogicalPlan) -> Vec<String> {
    let may_hold_points = |found: &DataType| {
        let coordinates = element_type(found).and_then(element_type);
        is_text(found) || coordinates.is_some_and(|it| it.is_integer() || is_text(it))
    };
    let points = input.schema().field_with_unqualified_name("points");
    let has_points = points.is_ok_and(|field| may_hold_points(field.data_type()));
    vec!["descent_features(curve)".into(), if has_points { POINTS_RANK } else { "0" }.into()]
}

/// Returns the column `probabilities`.
pub(super) fn probabilities(columns: &[ArrayRef], monitor: &Monitor) -> Result<ArrayRef> {
    if columns[1].as_primitive::<Int64Type>().values().contains(&-1) {
        monitor.warn(
            "predict ignores the column points where it is not a list of points on the model in the \
             column curve; points_rank(curve, points) says what is wrong"
                .into(),
        );
    }
    let known = Vec::from_iter(facts(columns).flatten());
    let mut answers = builtin::probabilities(&known, monitor)?.into_iter();
    let rows =
        facts(columns).map(|row| Some(row.and_then(|_| answers.next())?.into_iter().map(Some)));
    Ok(Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(rows)))
}

/// Returns the UDF that tells which method the model uses for a curve.
pub(super) fn basis() -> ScalarUDF {
    let body = |arguments: &[ColumnarValue]| {
        let columns = ColumnarValue::values_to_arrays(arguments)?;
        let texts = StringArray::from_iter(facts(&columns).map(|row| row.map(builtin::basis)));
        Ok(ColumnarValue::Array(Arc::new(texts)))
    };
    let types = vec![list_of(DataType::Float64), DataType::Int64];
    create_udf(BASIS, types, DataType::Utf8, Volatility::Immutable, Arc::new(body))
}

/// Reads the model's two arguments. A row without a curve gives `None`.
fn facts(columns: &[ArrayRef]) -> impl Iterator<Item = Option<KnownFacts<'_>>> {
    let lists = columns[0].as_list::<i32>();
    let values = lists.values().as_primitive::<Float64Type>().values();
    let ranks = columns[1].as_primitive::<Int64Type>();
    lists.offsets().windows(2).enumerate().map(|(row, ends)| {
        lists.is_valid(row).then(|| KnownFacts {
            features: DescentFeatureRow(&values[ends[0] as usize..ends[1] as usize]),
            points_rank: ranks.value(row).max(0) as usize,
        })
    })
}
