//! A version of DataFusion's `range` and `generate_series` of integers that a cluster can divide.
//!
//! DataFusion's own version is a single stream, and it loses its ordering and its projection when
//! it is sent to another process.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchema, Result, ScalarValue, TableReference, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::functions_table::generate_series::{GenerateSeriesTable, GenericSeriesState};
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan, lit};
use datafusion::sql::sqlparser::ast::{FunctionArg, FunctionArgExpr, TableFactor};
use serde::{Deserialize, Serialize};

use super::generated::{BATCH_ROWS, Generated, GeneratedBatches, Recipe, Share};
use crate::values::whole_float;
use crate::{NeedsConstant, SqlRules};

/// An arithmetic progression with `count` terms.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Series {
    start: i64,
    step: i64,
    count: u64,
}

/// Plans a call of `range` or `generate_series`, and leaves any other table to DataFusion.
///
/// The arguments are evaluated here, because DataFusion's own arithmetic on them would wrap around
/// on overflow.
pub(super) fn plan(
    factor: TableFactor,
    planner: &mut dyn RelationPlannerContext,
    rules: &dyn SqlRules,
) -> Result<RelationPlanning> {
    let (name, arguments, alias) = match &factor {
        TableFactor::Table { name, args: Some(list), alias, .. } => (name, &list.args, alias),
        TableFactor::Function { name, args, alias, .. } => (name, args, alias),
        _ => return Ok(RelationPlanning::Original(Box::new(factor))),
    };
    let name = name.to_string().to_lowercase();
    if !["range", "generate_series"].contains(&name.as_str()) {
        return Ok(RelationPlanning::Original(Box::new(factor)));
    }
    let mut values = Vec::new();
    for argument in arguments {
        let FunctionArg::Unnamed(FunctionArgExpr::Expr(written)) = argument else {
            return plan_err!("{name} takes its arguments by position, found {argument}");
        };
        let expr = planner.sql_to_expr(written.clone(), &DFSchema::empty())?;
        NeedsConstant::check(&expr, &DataType::Int64)?;
        values.push(lit(
            match rules.constant_value(expr, planner.context_provider().options())? {
                Some(whole @ (ScalarValue::Decimal128(_, _, 0) | ScalarValue::LargeUtf8(_))) => {
                    whole.cast_to(&DataType::Int64)?
                }
                Some(ScalarValue::Float64(Some(x))) => match whole_float(x) {
                    Some(whole) => whole.into(),
                    None => {
                        return plan_err!("{name} takes integers, and {x:?} is not exactly one");
                    }
                },
                Some(value) => value,
                None => {
                    return plan_err!(
                        "{name} takes constants, found {}",
                        rules.as_written(written)
                    );
                }
            },
        ));
    }
    let source = planner.context_provider().get_table_function_source(&name, values)?;
    let plan = LogicalPlanBuilder::scan(TableReference::bare(format!("{name}()")), source, None)?;
    Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan.build()?, alias.clone()))))
}

/// Replaces each of DataFusion's series of integers in a plan by a [`Generated`] table.
pub(crate) fn replace_series_scans(plan: LogicalPlan) -> Result<LogicalPlan> {
    let replace = |mut node| {
        if let LogicalPlan::TableScan(scan) = &mut node
            && let Some(series) = Series::of(scan)
        {
            let recipe = Recipe::Series(series);
            let schema = scan.source.schema();
            scan.source =
                provider_as_source(Arc::new(Generated { recipe, schema, max_rows: series.count }));
        }
        Ok(Transformed::yes(node))
    };
    plan.transform_down_with_subqueries(replace).data()
}

impl Series {
    /// Returns the series that a scan reads, if its table is one of DataFusion's integer series.
    fn of(scan: &TableScan) -> Option<Self> {
        let table = source_as_provider(&scan.source).ok()?;
        let generator = table.downcast_ref::<GenerateSeriesTable>()?.as_generator(1).ok()?;
        let generator = generator.read();
        let given = generator.as_any().downcast_ref::<GenericSeriesState<i64>>()?;
        let start = *given.start();
        let step = *given.step();
        let length = (i128::from(*given.end()) - i128::from(start)) * i128::from(step.signum());
        let last = (length - i128::from(!given.include_end()))
            .checked_div_euclid(i128::from(step).abs())?;
        Some(Self { start, step, count: (last + 1).max(0).try_into().ok()? })
    }

    /// Returns the batches of one share of the series.
    pub(super) fn share(self, share: Share) -> GeneratedBatches {
        let indices = share.of(0..self.count);
        let value = move |index: u64| self.start.wrapping_add(self.step.wrapping_mul(index as i64));
        Box::new(indices.clone().step_by(BATCH_ROWS).map(move |first| {
            let values = (first..indices.end).take(BATCH_ROWS).map(value);
            let column: ArrayRef = Arc::new(Int64Array::from_iter_values(values));
            Ok(RecordBatch::try_from_iter([("value", column)])?)
        }))
    }
}
