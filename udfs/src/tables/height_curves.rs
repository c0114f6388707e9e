//! The table function `height_curves`, which lists all curves up to a naive height.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use mordell_arith::{Error, HeightCurve, HeightFamily, Progress};

use super::arguments::Arguments;
use super::generated::{Generated, GeneratedBatches, Recipe, Share};
use super::{TableFunction, scan};
use crate::values::ParsedInteger;
use crate::{Entry, Task, external};

pub(super) const HEIGHT_CURVES: TableFunction = TableFunction {
    entry: Entry {
        usage: "height_curves(max_height)",
        description: "Lists every elliptic curve over Q of naive height at most `max_height`, \
            which may be up to 10^17. Each curve is taken in the form y² = x³ + a4·x + a6, with \
            integers a4 and a6 such that no prime p has both p⁴ | a4 and p⁶ | a6, and its height \
            is max(4·|a4|³, 27·a6²). The columns are `curve` (the reduced minimal model), \
            `conductor`, `height`, `a4` and `a6`. The rows come in no fixed order.",
        example: "SELECT * FROM height_curves(4) ORDER BY a4",
    },
    positional: &["max_height"],
    options: &[],
    reads: &[],
    plan: |arguments: &mut Arguments| {
        let height: ParsedInteger = arguments.required("max_height")?;
        let height = height.map_err(Error::BadHeight).map_err(external)?;
        let max_rows = HeightFamily::new(height).map_err(external)?.pairs();
        let recipe = Recipe::HeightCurves { max_height: height as i64, max_conductor: i64::MAX };
        scan("height_curves", Generated { recipe, schema: schema(), max_rows })
    },
};

fn schema() -> SchemaRef {
    let numbers =
        ["conductor", "height", "a4", "a6"].map(|name| Field::new(name, DataType::Int64, false));
    let fields = [Field::new("curve", DataType::Utf8, false)].into_iter().chain(numbers);
    Arc::new(Schema::new(Vec::from_iter(fields)))
}

/// Returns the batches of one share. The parts of the family are assigned to the shares
/// round-robin, so that the shares have about equal work.
pub(super) fn share(
    max_height: i64,
    max_conductor: i64,
    Share { index, count }: Share,
    schema: &SchemaRef,
    task: Arc<Task>,
) -> Result<GeneratedBatches> {
    let family = HeightFamily::new(max_height.into()).map_err(external)?;
    let schema = Arc::clone(schema);
    task.raise_total(family.parts().saturating_sub(index).div_ceil(count));
    Ok(Box::new((index..family.parts()).step_by(count as usize).map(move |part| {
        task.advance(1.0);
        batch(&schema, &family.part(part, max_conductor).map_err(external)?)
    })))
}

/// Returns an upper bound on the conductor of the rows that pass all these filters.
pub(super) fn max_conductor(filters: &[Expr]) -> i64 {
    filters.iter().filter_map(conductor_bound).min().unwrap_or(i64::MAX)
}

/// Returns the upper bound that a filter such as `conductor <= 1e9` puts on the conductor.
fn conductor_bound(filter: &Expr) -> Option<i64> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::Lt | Operator::LtEq | Operator::Eq,
        right,
    }) = filter
    else {
        return None;
    };
    let column = if let Expr::Cast(cast) = &**left { &cast.expr } else { left };
    match (column.try_as_col()?.name.as_str(), right.as_literal()?) {
        ("conductor", ScalarValue::Int64(bound)) => *bound,
        ("conductor", &ScalarValue::Float64(Some(bound))) if bound < 2f64.powi(53) => {
            Some(bound as i64)
        }
        _ => None,
    }
}

/// Builds only the columns in `schema`, because the text of a curve costs ten times as much as all
/// the other columns.
fn batch(schema: &SchemaRef, members: &[HeightCurve]) -> Result<RecordBatch> {
    let numbers = |cell: fn(&HeightCurve) -> i64| {
        Arc::new(Int64Array::from_iter_values(members.iter().map(cell)))
    };
    let column = |field: &Arc<Field>| -> Result<ArrayRef> {
        Ok(match field.name().as_str() {
            "conductor" => numbers(|member| member.conductor),
            "height" => numbers(|member| member.height()),
            "a4" => numbers(|member| member.a4),
            "a6" => numbers(|member| member.a6),
            _ => {
                let texts = members
                    .iter()
                    .map(|member| Ok(Some(member.curve().map_err(external)?.to_string())));
                Arc::new(texts.collect::<Result<StringArray>>()?)
            }
        })
    };
    let columns = schema.fields().iter().map(column).collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(members.len()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}
