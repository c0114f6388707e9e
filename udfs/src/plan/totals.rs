//! The operator that adds up traces over many curves, for `mean_traces` and `murmuration`.
//!
//! Each pass over the primes yields its own rows of totals, which an aggregate above then adds.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, Decimal128Array, Float64Array, Int64Array, RecordBatch, UInt32Array,
};
use datafusion::arrow::compute::{cast, concat, take};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use mordell_arith::{Bins, Bound, Curve};
use serde::{Deserialize, Serialize};

use super::pass_input::{MAX_ROWS, PassInput, curves_in};
use super::{Batches, EncodedOperator, InputDistribution, Operator, OperatorInput};
use crate::{Context, Dependency, Task, external};

/// The memory for each row's group or bin, and for its factored discriminant.
const BYTES_PER_ROW: usize = 300;

/// The most rows in one batch of totals.
const BATCH_ROWS: usize = 8192;

/// What is added up. The first column of the input holds the curves.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Statistic {
    /// The sum of a_p for each value of the second column, and each prime up to a bound. The result
    /// has the group, the prime, the total and the number of curves.
    Traces { bound: u32 },
    /// The murmuration density, in multiples of [`mordell_arith::DENSITY_UNIT`]. The result has the
    /// midpoint of the bin, the total and the number of curves.
    Density { bins: usize, reach: f64 },
}

/// An operator that computes a [`Statistic`] for each pass over its input.
#[derive(Debug, Clone)]
pub(crate) struct Totals {
    pub statistic: Statistic,
    pub schema: SchemaRef,
    /// Whether each partition has passes of its own, as on a cluster.
    pub is_distributed: bool,
}

/// The batches of one pass, each of which is built only when it is read.
type PassRows = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.statistic {
            Statistic::Traces { bound } => write!(f, "a_p for p ≤ {bound}"),
            Statistic::Density { bins, reach } => {
                write!(f, "the murmuration density for p/N < {reach}, in bins of width 1/{bins}")
            }
        }
    }
}

impl Operator for Totals {
    fn name(&self) -> &'static str {
        "Totals"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        match self.is_distributed {
            true => InputDistribution::PerPartition,
            false => InputDistribution::SinglePartition,
        }
    }

    fn reads(&self) -> &'static [Dependency] {
        &[Dependency::PossibleLabels]
    }

    fn distributed(&self) -> Option<Arc<dyn Operator>> {
        Some(Arc::new(Self { is_distributed: true, ..self.clone() }))
    }

    fn encode(&self) -> Option<EncodedOperator> {
        let &Self { statistic, is_distributed, .. } = self;
        Some(EncodedOperator::Totals { statistic, is_distributed })
    }

    fn run(self: Arc<Self>, OperatorInput { input, context, .. }: OperatorInput) -> Batches {
        let input = PassInput::new(input, &context, BYTES_PER_ROW);
        let task = context.monitor.begin("traces", 0);
        let next_pass = move |(mut input, done): (PassInput, usize)| {
            let operator = Arc::clone(&self);
            let context = context.clone();
            let task = Arc::clone(&task);
            async move {
                let batches = input.next(MAX_ROWS).await?;
                if batches.is_empty() {
                    return Ok::<_, DataFusionError>(None);
                }
                task.set_done(done as f64);
                let done = done + batches.iter().map(RecordBatch::num_rows).sum::<usize>();
                task.raise_total(done as u64);
                let rows =
                    tokio::task::spawn_blocking(move || operator.pass(batches, &context, &task));
                Ok(Some((rows.await.map_err(external)??, (input, done))))
            }
        };
        stream::try_unfold((input, 0), next_pass).map_ok(stream::iter).try_flatten().boxed()
    }
}

impl Totals {
    /// Runs one pass. Rows whose curve is NULL are left out.
    fn pass(&self, batches: Vec<RecordBatch>, context: &Context, task: &Task) -> Result<PassRows> {
        let rows = (0..).zip(curves_in(&batches, 0, context)?);
        let (rows, curves): (Vec<u32>, Vec<Curve>) =
            rows.filter_map(|(row, curve)| Some((row, curve?))).unzip();
        match self.statistic {
            _ if curves.is_empty() => Ok(Box::new(std::iter::empty())),
            Statistic::Traces { bound } => {
                let keys = Vec::from_iter(batches.iter().map(|batch| &**batch.column(1)));
                let keys = take(&concat(&keys)?, &UInt32Array::from(rows), None)?;
                let keys = cast(&keys, self.schema.field(0).data_type())?;
                self.traces(
                    &curves,
                    keys,
                    Bound::new(bound.into()).map_err(external)?,
                    context,
                    task,
                )
            }
            Statistic::Density { bins, reach } => {
                let bins = Bins::new(bins, reach).map_err(external)?;
                let totals =
                    context.engine.murmuration_totals(&curves, bins, task).map_err(external)?;
                let columns: Vec<ArrayRef> = vec![
                    Arc::new(Float64Array::from_iter_values(bins.midpoints())),
                    Arc::new(Decimal128Array::from(totals).with_precision_and_scale(38, 0)?),
                    Arc::new(Int64Array::from_value(curves.len() as i64, bins.midpoints().count())),
                ];
                let batch = RecordBatch::try_new(Arc::clone(&self.schema), columns)?;
                Ok(Box::new(std::iter::once(Ok(batch))))
            }
        }
    }

    /// Adds up the traces of the curves that have the same key.
    fn traces(
        &self,
        curves: &[Curve],
        keys: ArrayRef,
        bound: Bound,
        context: &Context,
        task: &Task,
    ) -> Result<PassRows> {
        let converter = RowConverter::new(vec![SortField::new(keys.data_type().clone())])?;
        let encoded = converter.convert_columns(std::slice::from_ref(&keys))?;
        let mut numbers = HashMap::new();
        let mut first_rows = Vec::new();
        let mut sizes = Vec::new();
        let mut groups = Vec::with_capacity(curves.len());
        for (row, key) in (0u32..).zip(encoded.iter()) {
            let group = *numbers.entry(key).or_insert(sizes.len());
            if group == sizes.len() {
                first_rows.push(row);
                sizes.push(0);
            }
            sizes[group] += 1;
            groups.push(group);
        }
        let totals = context.engine.trace_totals(curves, &groups, bound, task).map_err(external)?;
        let primes = Vec::from_iter(bound.primes());
        let schema = Arc::clone(&self.schema);
        Ok(Box::new((0..totals.len()).step_by(BATCH_ROWS).map(move |start| {
            let cells = start..totals.len().min(start + BATCH_ROWS);
            let groups = cells.clone().map(|cell| cell / primes.len());
            let rows = UInt32Array::from_iter_values(groups.clone().map(|group| first_rows[group]));
            let p = cells.clone().map(|cell| primes[cell % primes.len()].into());
            let columns = vec![
                take(&keys, &rows, None)?,
                Arc::new(Int64Array::from_iter_values(p)),
                Arc::new(Int64Array::from(totals[cells].to_vec())),
                Arc::new(Int64Array::from_iter_values(groups.map(|group| sizes[group]))),
            ];
            Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
        })))
    }
}
