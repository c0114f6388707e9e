//! The operator that gathers many rows, and makes one pass over the primes for all calls on them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::metrics::{Count, MetricBuilder};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::codec::{self, decode_value, encode_value};
use super::{Batches, InputDistribution, Operator, OperatorInput};
use crate::scalar::Function;
use crate::scalar::labels::replace_labels;
use crate::scalar::pass::{Call, Pass};
use crate::values::curves;
use crate::{Context, Task, external};

/// The most rows in one pass. Past a million curves, the trace tables are under a tenth of the work
/// even when they must be built.
const MAX_ROWS: usize = 1 << 20;

/// The number of rows in the first pass under a LIMIT.
const FIRST_ROWS: usize = 64;

/// Under a LIMIT, each pass takes this many times the rows of the previous one.
const GROWTH_FACTOR: usize = 4;

/// An estimate of the memory that a pass takes for each curve, whatever its calls are.
const BASE_BYTES_PER_ROW: usize = 300;

/// An operator that adds a column for each of several calls on the same curves.
#[derive(Debug)]
pub(super) struct Traces {
    /// The index of the column of curves.
    pub curve: usize,
    /// The calls, each of which adds a column, with their text for EXPLAIN.
    pub calls: Vec<(Call, String)>,
    pub schema: SchemaRef,
    /// Whether a LIMIT may stop the reading early.
    pub is_limited: bool,
    /// Whether each partition has passes of its own, as on a cluster.
    pub is_distributed: bool,
    /// The number of input rows, if it is known, for the progress bar.
    pub expected_rows: Option<usize>,
}

/// The serialised form of a [`Traces`], without its schema. Each call consists of its function's
/// name, its argument and its text.
#[derive(Serialize, Deserialize)]
pub(crate) struct EncodedTraces {
    curve: usize,
    calls: Vec<(String, Option<Vec<u8>>, String)>,
    is_limited: bool,
    is_distributed: bool,
}

impl fmt::Display for Traces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.calls.iter().map(|(_, text)| text.as_str()).collect::<Vec<_>>().join(", "),
        )
    }
}

impl Operator for Traces {
    fn name(&self) -> &'static str {
        "Traces"
    }

    fn extends_rows(&self) -> bool {
        true
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        if self.is_distributed {
            InputDistribution::PerPartition
        } else {
            InputDistribution::SinglePartition
        }
    }

    fn encode(&self) -> Option<codec::EncodedOperator> {
        let call = |(call, text): &(Call, String)| {
            let argument = call.argument.as_ref().map(encode_value).transpose().ok()?;
            Some((call.name.into(), argument, text.clone()))
        };
        let calls = self.calls.iter().map(call).collect::<Option<_>>()?;
        let &Self { curve, is_limited, is_distributed, .. } = self;
        Some(codec::EncodedOperator::Traces(EncodedTraces {
            curve,
            calls,
            is_limited,
            is_distributed,
        }))
    }

    fn run(
        self: Arc<Self>,
        OperatorInput { input, context, metrics, partition, .. }: OperatorInput,
    ) -> Batches {
        let batcher = PassBatcher {
            task: context.monitor.begin("traces", self.expected_rows.unwrap_or(0) as u64),
            curves: MetricBuilder::new(&metrics).counter("curves", partition),
            passes: MetricBuilder::new(&metrics).counter("passes", partition),
            rows: if self.is_limited { FIRST_ROWS } else { MAX_ROWS },
            input: input.fuse().boxed(),
            leftover: None,
            operator: self,
            context,
        };
        let passes = stream::try_unfold(batcher, PassBatcher::next_pass);
        passes.map_ok(stream::iter).try_flatten().boxed()
    }
}

impl Traces {
    pub fn decode(encoded: EncodedTraces, schema: &SchemaRef) -> Result<Self> {
        let EncodedTraces { curve, calls, is_limited, is_distributed } = encoded;
        let added = schema.fields().iter().skip(schema.fields().len().saturating_sub(calls.len()));
        let calls = calls.into_iter().zip(added).map(|((name, argument, text), field)| {
            let argument = argument.as_deref().map(decode_value).transpose()?;
            let call =
                |function: &Function| function.pass_call(argument.as_ref(), field.data_type());
            let call = Function::named(&name).map(call).transpose()?.flatten();
            Ok((call.ok_or_else(|| internal_datafusion_err!("no pass computes {name}"))?, text))
        });
        let calls = calls.collect::<Result<_>>()?;
        let schema = Arc::clone(schema);
        Ok(Self { curve, calls, schema, is_limited, is_distributed, expected_rows: None })
    }

    /// Returns the memory that a pass takes for each row, apart from the row itself.
    fn bytes_per_row(&self) -> usize {
        BASE_BYTES_PER_ROW + self.calls.iter().map(|(call, _)| call.row_bytes()).sum::<usize>()
    }

    /// Runs one pass, and returns the batches with their new columns. The columns of a batch are
    /// built only when the iterator reaches it.
    fn compute(
        self: Arc<Self>,
        batches: Vec<RecordBatch>,
        context: &Context,
        task: &Task,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let mut rows = Vec::new();
        for batch in &batches {
            rows.extend(curves(&replace_labels(batch.column(self.curve), Ok(context), true)?)?);
        }
        let calls: Vec<Call> = self.calls.iter().map(|(call, _)| call.clone()).collect();
        let pass = Pass::run(rows, &calls, &context.engine, task)?;
        let mut end = 0;
        let monitor = Arc::clone(&context.monitor);
        Ok(batches.into_iter().map(move |batch| {
            end += batch.num_rows();
            let added =
                calls.iter().map(|call| pass.column(call, end - batch.num_rows()..end, &monitor));
            Ok(RecordBatch::try_new(
                Arc::clone(&self.schema),
                batch.columns().iter().cloned().map(Ok).chain(added).collect::<Result<_>>()?,
            )?)
        }))
    }
}

/// The state of a running [`Traces`], which divides its input into passes.
struct PassBatcher {
    operator: Arc<Traces>,
    input: Batches,
    /// The part of a batch that did not fit the last pass.
    leftover: Option<RecordBatch>,
    /// The most rows in the next pass.
    rows: usize,
    context: Context,
    task: Arc<Task>,
    curves: Count,
    passes: Count,
}

impl PassBatcher {
    async fn next_pass(
        mut self,
    ) -> Result<Option<(impl Iterator<Item = Result<RecordBatch>>, Self)>> {
        let batches = self.gather().await?;
        if batches.is_empty() {
            return Ok(None);
        }
        self.rows = MAX_ROWS.min(GROWTH_FACTOR * self.rows);
        self.passes.add(1);
        self.curves.add(batches.iter().map(RecordBatch::num_rows).sum());
        self.task.raise_total(self.curves.value() as u64);
        let operator = Arc::clone(&self.operator);
        let context = self.context.clone();
        let task = Arc::clone(&self.task);
        let results =
            tokio::task::spawn_blocking(move || operator.compute(batches, &context, &task));
        let results = results.await.map_err(external)??;
        self.task.set_done(self.curves.value() as f64);
        Ok(Some((results, self)))
    }

    /// Reads as many rows as one pass has room for.
    async fn gather(&mut self) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        let mut rows_left = self.rows;
        let mut bytes_left = self.context.pass_bytes;
        let working_bytes = self.operator.bytes_per_row();
        loop {
            let batch = if self.leftover.is_some() {
                self.leftover.take()
            } else {
                self.input.try_next().await?
            };
            let Some(batch) = batch else { return Ok(batches) };
            if batch.num_rows() == 0 {
                continue;
            }
            let sizes =
                batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
            let row_bytes = working_bytes
                + 2 * sizes.sum::<std::result::Result<usize, _>>()? / batch.num_rows();
            let room = rows_left.min(bytes_left / row_bytes).max(usize::from(batches.is_empty()));
            if room < batch.num_rows() {
                self.leftover = Some(batch.slice(room, batch.num_rows() - room));
                batches.extend((room > 0).then(|| batch.slice(0, room)));
                return Ok(batches);
            }
            rows_left -= batch.num_rows();
            bytes_left = bytes_left.saturating_sub(row_bytes * batch.num_rows());
            batches.push(batch);
        }
    }
}
