//! The operator that gathers many rows, and makes one pass over the primes for all calls on them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::physical_plan::metrics::{Count, MetricBuilder};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::codec::{self, decode_value, encode_value};
use super::pass_input::{MAX_ROWS, PassInput, curves_in};
use super::{Batches, InputDistribution, Operator, OperatorInput};
use crate::scalar::Function;
use crate::scalar::pass::{Call, Pass};
use crate::{Context, Task, external};

/// The number of rows in the first pass under a LIMIT.
const FIRST_ROWS: usize = 64;

/// Under a LIMIT, each pass takes this many times the rows of the previous one.
const GROWTH_FACTOR: usize = 4;

/// An operator that adds a column for each of several calls on the same curves.
#[derive(Debug)]
pub(super) struct Traces {
    /// The index of the column of curves.
    pub curve: usize,
    /// The calls, each of which adds a column.
    pub calls: Vec<PlannedCall>,
    pub schema: SchemaRef,
    /// Whether a LIMIT may stop the reading early.
    pub is_limited: bool,
    /// Whether each partition has passes of its own, as on a cluster.
    pub is_distributed: bool,
    /// The number of input rows, if it is known, for the progress bar.
    pub expected_rows: Option<usize>,
}

/// What it takes to make a [`Call`] in the process that runs the plan.
#[derive(Debug)]
pub(super) struct PlannedCall {
    pub function: &'static Function,
    /// The arguments after the curve.
    pub arguments: Vec<ScalarValue>,
    /// The call as EXPLAIN shows it.
    pub text: String,
}

/// The serialised form of a [`Traces`], without its schema. Each call consists of its function's
/// name, its arguments and its text.
#[derive(Serialize, Deserialize)]
pub(crate) struct EncodedTraces {
    curve: usize,
    calls: Vec<(String, Vec<Vec<u8>>, String)>,
    is_limited: bool,
    is_distributed: bool,
}

impl fmt::Display for Traces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.calls.iter().map(|call| call.text.as_str()).collect::<Vec<_>>().join(", "),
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
        let call = |PlannedCall { function, arguments, text }: &PlannedCall| {
            let arguments = arguments.iter().map(encode_value).collect::<Result<_>>().ok()?;
            Some((function.entry.name().into(), arguments, text.clone()))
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
        let calls = match self.calls(&context) {
            Ok(calls) => calls,
            Err(error) => return stream::iter([Err(error)]).boxed(),
        };
        let batcher = PassBatcher {
            task: context.monitor.begin("traces", self.expected_rows.unwrap_or(0) as u64),
            curves: MetricBuilder::new(&metrics).counter("curves", partition),
            passes: MetricBuilder::new(&metrics).counter("passes", partition),
            rows: if self.is_limited { FIRST_ROWS } else { MAX_ROWS },
            input: PassInput::new(input, &context, calls.iter().map(Call::row_bytes).sum()),
            calls,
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
        let calls = calls.into_iter().map(|(name, arguments, text)| {
            let unknown = || internal_datafusion_err!("there is no function {name}");
            let function = Function::named(&name).ok_or_else(unknown)?;
            let arguments = arguments.iter().map(|it| decode_value(it)).collect::<Result<_>>()?;
            Ok(PlannedCall { function, arguments, text })
        });
        let calls = calls.collect::<Result<_>>()?;
        let schema = Arc::clone(schema);
        Ok(Self { curve, calls, schema, is_limited, is_distributed, expected_rows: None })
    }

    /// Returns the calls, ready to run for the statement of `context`.
    fn calls(&self, context: &Context) -> Result<Vec<Call>> {
        let fields = self.schema.fields();
        let added = &fields[fields.len().saturating_sub(self.calls.len())..];
        let calls = self.calls.iter().zip(added).map(|(call, field)| {
            let made =
                call.function.pass_call(&call.arguments, field.data_type(), Some(context))?;
            made.ok_or_else(|| internal_datafusion_err!("no pass computes {}", call.text))
        });
        calls.collect()
    }

    /// Runs one pass, and returns the batches with their new columns. The columns of a batch are
    /// built only when the iterator reaches it.
    fn compute(
        self: Arc<Self>,
        calls: Vec<Call>,
        batches: Vec<RecordBatch>,
        context: &Context,
        task: &Task,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let rows = curves_in(&batches, self.curve, context)?;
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
    calls: Vec<Call>,
    input: PassInput,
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
        let batches = self.input.next(self.rows).await?;
        if batches.is_empty() {
            return Ok(None);
        }
        self.rows = MAX_ROWS.min(GROWTH_FACTOR * self.rows);
        self.passes.add(1);
        self.curves.add(batches.iter().map(RecordBatch::num_rows).sum());
        self.task.raise_total(self.curves.value() as u64);
        let operator = Arc::clone(&self.operator);
        let calls = self.calls.clone();
        let context = self.context.clone();
        let task = Arc::clone(&self.task);
        let results =
            tokio::task::spawn_blocking(move || operator.compute(calls, batches, &context, &task));
        let results = results.await.map_err(external)??;
        self.task.set_done(self.curves.value() as f64);
        Ok(Some((results, self)))
    }
}
