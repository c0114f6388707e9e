//! Computes sums and statistics of floats over a sliding window frame without subtracting.
//!
//! DataFusion subtracts a row from the total when the row leaves the frame. Once an infinity, a NaN
//! or a very large number has left, the total is wrong for all later rows.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, ExprSchemable, Signature,
    WindowFunctionDefinition,
};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};

/// The prefixes of the names of the aggregates that subtract.
const SUBTRACTING: [&str; 7] = ["avg", "corr", "covar", "regr_", "stddev", "sum", "var"];

/// The text that a replacement's name has before the name of the original aggregate.
const PREFIX: &str = "Sliding ";

/// Replaces a subtracting aggregate over a sliding frame, if it reads floats or is DISTINCT. The
/// arguments must already have their final types.
pub(crate) fn rewrite_sliding_frame(expr: &mut Expr, schema: &DFSchema) -> Result<()> {
    if let Expr::WindowFunction(call) = expr
        && let WindowFunctionDefinition::AggregateUDF(function) = &mut call.fun
        && SUBTRACTING.iter().any(|start| function.name().starts_with(start))
        && !call.params.window_frame.is_ever_expanding()
        && let Some(argument) = call.params.args.first()
        && (call.params.distinct || argument.get_type(schema)?.is_floating())
    {
        *function = sliding(Arc::clone(function));
    }
    Ok(())
}

/// Returns the replacement aggregate with this name, for decoding a plan from another process.
pub(crate) fn sliding_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    let name = name.strip_prefix(PREFIX)?;
    all_default_aggregate_functions().into_iter().find(|it| it.name() == name).map(sliding)
}

fn sliding(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
    Arc::new(Sliding { name: format!("{PREFIX}{}", function.name()), function }.into())
}

/// An aggregate that computes `function` through a `Frame`, and so never subtracts.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Sliding {
    name: String,
    function: Arc<AggregateUDF>,
}

impl AggregateUDFImpl for Sliding {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.function.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.function.return_type(types)
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.function.return_field(arguments)
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.function.default_value(data_type)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let call = AggregateExprBuilder::new(Arc::clone(&self.function), arguments.exprs.to_vec())
            .schema(Arc::new(arguments.schema.clone()))
            .alias(arguments.name)
            .with_distinct(arguments.is_distinct)
            .build()?;
        Ok(Box::new(Frame {
            newer_total: call.create_accumulator()?,
            call,
            older: Vec::new(),
            newer: Vec::new(),
        }))
    }
}

/// The rows of a window frame, kept as a queue of two stacks so that each row is added only twice.
#[derive(Debug)]
struct Frame {
    call: AggregateFunctionExpr,
    /// One accumulator state for each older row, which covers that row and the later rows of this
    /// stack. The state of the oldest row is last.
    older: Vec<Vec<ArrayRef>>,
    /// The batches that have arrived since `older` was filled.
    newer: Vec<Vec<ArrayRef>>,
    /// The aggregate of the rows in `newer`.
    newer_total: Box<dyn Accumulator>,
}

fn state_of(accumulator: &mut dyn Accumulator) -> Result<Vec<ArrayRef>> {
    accumulator.state()?.iter().map(ScalarValue::to_array).collect()
}

impl Frame {
    /// Moves all the rows of `newer` to `older`, from the newest to the oldest.
    fn refill_older(&mut self) -> Result<()> {
        let mut total = self.call.create_accumulator()?;
        for batch in self.newer.drain(..).rev() {
            for row in (0..batch[0].len()).rev() {
                total.update_batch(&Vec::from_iter(
                    batch.iter().map(|column| column.slice(row, 1)),
                ))?;
                self.older.push(state_of(&mut *total)?);
            }
        }
        self.newer_total = self.call.create_accumulator()?;
        Ok(())
    }

    /// Returns an accumulator that covers the whole frame.
    fn total(&mut self) -> Result<Box<dyn Accumulator>> {
        let mut total = self.call.create_accumulator()?;
        self.older.last().into_iter().try_for_each(|state| total.merge_batch(state))?;
        total.merge_batch(&state_of(&mut *self.newer_total)?)?;
        Ok(total)
    }
}

impl Accumulator for Frame {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.newer.push(columns.into());
        self.newer_total.update_batch(columns)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        for _ in 0..columns[0].len() {
            if self.older.is_empty() {
                self.refill_older()?;
            }
            self.older.pop();
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.newer_total.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.total()?.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.total()?.evaluate()
    }

    fn size(&self) -> usize {
        size_of_val(self) + (self.older.len() + self.newer.len()) * self.newer_total.size()
    }
}

#[test]
fn datafusion_still_loses_the_total() {
    let sql = "SELECT sum(x) OVER (ORDER BY i ROWS 1 PRECEDING)
        FROM (VALUES (1, 1e20), (2, 1e0), (3, 1e0)) v(i, x)";
    assert_eq!(super::stock(sql), "1e20;1e20;0.0");
}
