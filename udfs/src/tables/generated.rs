//! Tables that are computed as they are read.
//!
//! A table is divided into parts called shares, and any process can compute any share. The leaf of
//! the plan is an in-memory table with one row for each share, and an operator expands each such
//! row into the rows of that share. The reason is that Ballista can distribute the partitions of an
//! in-memory leaf, but would run the whole of a custom leaf in every task.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, future, stream};
use serde::{Deserialize, Serialize};

use super::series::Series;
use super::{family, height_curves, primes, sieve};
use crate::plan::{
    Batches, ClusterSize, EncodedOperator, InputDistribution, Operator, OperatorExec, OperatorInput,
};
use crate::{Context, Task};

/// The number of rows in a batch of primes or of a series.
pub(super) const BATCH_ROWS: usize = 8192;

/// The batches of one share, each computed when the iterator reaches it.
pub(super) type GeneratedBatches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A description of a table from which any process can compute it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Recipe {
    Primes(u32),
    Series(Series),
    HeightCurves {
        max_height: i64,
        max_conductor: i64,
    },
    Family(family::FamilyArguments),
    /// The candidates that the first stage of a sieve keeps from each share of this range of pairs.
    Candidates(sieve::SieveArguments, Range<u64>),
}

/// One of the parts into which a table is divided.
#[derive(Clone, Copy)]
pub(super) struct Share {
    /// The number of this share, counted from 0.
    pub index: u64,
    /// The number of shares in the table.
    pub count: u64,
}

impl Share {
    /// Cuts `range` into consecutive parts of nearly equal length, and returns this share's part.
    pub fn of(self, range: Range<u64>) -> Range<u64> {
        let length = u128::from(range.end - range.start);
        let cut = |i: u64| range.start + (length * u128::from(i) / u128::from(self.count)) as u64;
        cut(self.index)..cut(self.index + 1)
    }
}

/// The table provider of a table that is computed as it is read.
#[derive(Debug)]
pub(crate) struct Generated {
    pub recipe: Recipe,
    pub schema: SchemaRef,
    /// An upper bound on the number of rows, from which the number of a cluster's tasks is chosen.
    pub max_rows: u64,
}

impl Generated {
    /// Returns whether the table can be divided into more than one share.
    pub fn is_divisible(&self) -> bool {
        !matches!(self.recipe, Recipe::Primes(_))
    }
}

#[async_trait]
impl TableProvider for Generated {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        columns: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = columns
            .map_or(Ok(self.schema()), |columns| self.schema.project(columns).map(Arc::new))?;
        let mut recipe = self.recipe.clone();
        if let Recipe::HeightCurves { max_conductor, .. } = &mut recipe {
            *max_conductor = height_curves::max_conductor(filters);
        }
        let shares = match (ClusterSize::of(session), &recipe) {
            // A scan with a LIMIT is not divided, because every task would compute that many rows.
            (Some(cluster_size), _) if self.is_divisible() && limit.is_none() => {
                cluster_size.tasks(self.max_rows)
            }
            (None, Recipe::HeightCurves { .. }) => session.config().target_partitions(),
            _ => 1,
        };
        Generate { recipe, schema }.plan(shares)
    }
}

/// The operator that computes the shares that its input lists, and returns the columns in `schema`.
#[derive(Debug)]
pub(crate) struct Generate {
    pub recipe: Recipe,
    pub schema: SchemaRef,
}

impl Generate {
    /// Returns a plan that computes the table in this many shares, with one partition for each.
    pub(super) fn plan(self, shares: usize) -> Result<Arc<dyn ExecutionPlan>> {
        let cell = |n: usize| Arc::new(UInt64Array::from(vec![n as u64])) as ArrayRef;
        let share = |index| {
            Ok(vec![RecordBatch::try_from_iter([("index", cell(index)), ("count", cell(shares))])?])
        };
        let shares = (0..shares).map(share).collect::<Result<Vec<_>>>()?;
        let leaf = MemorySourceConfig::try_new_exec(&shares, shares[0][0].schema(), None)?;
        let schema = Arc::clone(&self.schema);
        Ok(OperatorExec::plan(Arc::new(self), leaf, schema))
    }

    /// Returns the batches of one share, with only the columns in the operator's schema.
    fn rows(&self, share: Share, context: &Context, task: Arc<Task>) -> Result<GeneratedBatches> {
        let rows = match &self.recipe {
            Recipe::Primes(bound) => primes::rows(*bound)?,
            Recipe::Series(series) => series.share(share),
            &Recipe::HeightCurves { max_height, max_conductor } => {
                height_curves::share(max_height, max_conductor, share, &self.schema, task)?
            }
            Recipe::Family(arguments) => family::share(arguments, share, task)?,
            Recipe::Candidates(arguments, pairs) => {
                Box::new(std::iter::once(arguments.candidates(share.of(pairs.clone()), context)))
            }
        };
        let schema = Arc::clone(&self.schema);
        Ok(Box::new(rows.map(move |batch| {
            let batch = batch?;
            let columns = schema.fields().iter().map(|field| Arc::clone(&batch[field.name()]));
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), columns.collect(), &options)?)
        })))
    }
}

impl fmt::Display for Generate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.recipe {
            Recipe::Primes(_) => "primes",
            Recipe::Series(_) => "series",
            Recipe::HeightCurves { .. } => "height_curves",
            Recipe::Family(_) => "family",
            Recipe::Candidates(..) => "sieve",
        })
    }
}

impl Operator for Generate {
    fn name(&self) -> &'static str {
        "Generate"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::PerPartition
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::Generate(self.recipe.clone()))
    }

    fn run(self: Arc<Self>, OperatorInput { input, context, .. }: OperatorInput) -> Batches {
        let task = context.monitor.begin(self.to_string(), 0);
        let schema = Arc::clone(&self.schema);
        let shares = input.map_ok(|batch| {
            let [indices, counts] =
                [0, 1].map(|i| batch.column(i).as_primitive::<UInt64Type>().values().to_vec());
            stream::iter(
                indices.into_iter().zip(counts).map(|(index, count)| Ok(Share { index, count })),
            )
        });
        let rows = shares.try_flatten().and_then(move |share| {
            future::ready(self.rows(share, &context, Arc::clone(&task)).map(stream::iter))
        });
        // This stream is always ready, so `cooperative` makes it yield to the runtime now and then.
        cooperative(RecordBatchStreamAdapter::new(schema, rows.try_flatten())).boxed()
    }
}
