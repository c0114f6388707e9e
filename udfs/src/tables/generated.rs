//! Tables that are computed as they are read: `primes` and `height_curves`.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{
    ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{
    BinaryExpr, Expr, Operator, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream;
use mordell_arith::{Error, HeightCurve, HeightFamily, Watch};

use super::arguments::Arguments;
use super::{TableFunction, scan};
use crate::values::{Whole, bound};
use crate::{Context, Entry, external};

const BATCH_ROWS: usize = 8192;

pub(super) const PRIMES: TableFunction = TableFunction {
    entry: Entry {
        usage: "primes(B)",
        description: "The primes up to B, in the column `p`.",
        example: "SELECT p, ap('[0,0,1,-1,0]', p) AS a FROM primes(10) ORDER BY p",
    },
    positional: &["B"],
    options: &[],
    plan: |arguments| {
        let bound = bound(arguments.required("B")?)?;
        let schema = Arc::new(Schema::new(vec![Field::new("p", DataType::Int64, false)]));
        let partition = Partition::new(&schema, move |schema| {
            let mut primes = bound.primes().map(i64::from).peekable();
            Box::new(std::iter::from_fn(move || {
                primes.peek()?;
                let column = Int64Array::from_iter_values(primes.by_ref().take(BATCH_ROWS));
                Some(
                    RecordBatch::try_new(Arc::clone(&schema), vec![Arc::new(column)])
                        .map_err(Into::into),
                )
            }))
        });
        scan("primes", StreamingTable::try_new(schema, vec![partition])?)
    },
};

pub(super) const HEIGHT_CURVES: TableFunction = TableFunction {
    entry: Entry {
        usage: "height_curves(max_height)",
        description: "Every curve y² = x³ + a4·x + a6 with height max(4·|a4|³, 27·a6²) up to `max_height`, \
            at most 10^17, and no prime p with p⁴ | a4 and p⁶ | a6. The columns are `curve` (the reduced \
            minimal model), `conductor`, `height`, `a4` and `a6`. Rows come in no fixed order.",
        example: "SELECT * FROM height_curves(4) ORDER BY a4",
    },
    positional: &["max_height"],
    options: &[],
    plan: |arguments: &mut Arguments| {
        let height: Whole = arguments.required("max_height")?;
        let family =
            height.map_err(Error::BadHeight).and_then(HeightFamily::new).map_err(external)?;
        scan("height_curves", HeightCurves(Arc::new(family)))
    },
};

type Rows = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A part of a table, as a way to start listing its rows.
pub(super) struct Partition<F>(SchemaRef, F);

impl<F: Fn(SchemaRef) -> Rows + Send + Sync + 'static> Partition<F> {
    #[expect(clippy::new_ret_no_self, reason = "each closure has its own type")]
    pub fn new(schema: &SchemaRef, rows: F) -> Arc<dyn PartitionStream> {
        Arc::new(Self(Arc::clone(schema), rows))
    }
}

impl<F> fmt::Debug for Partition<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Partition")
    }
}

impl<F: Fn(SchemaRef) -> Rows + Send + Sync> PartitionStream for Partition<F> {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.0),
            stream::iter(self.1(Arc::clone(&self.0))),
        ))
    }
}

#[derive(Debug)]
struct HeightCurves(Arc<HeightFamily>);

#[async_trait]
impl TableProvider for HeightCurves {
    fn schema(&self) -> SchemaRef {
        let numbers = ["conductor", "height", "a4", "a6"]
            .map(|name| Field::new(name, DataType::Int64, false));
        Arc::new(Schema::new(
            [Field::new("curve", DataType::Utf8, false)]
                .into_iter()
                .chain(numbers)
                .collect::<Vec<_>>(),
        ))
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
            .map_or(Ok(self.schema()), |columns| self.schema().project(columns).map(Arc::new))?;
        let max_conductor = filters.iter().filter_map(conductor_bound).min().unwrap_or(i64::MAX);
        let (parts, count) = (self.0.parts(), session.config().target_partitions());
        let task = Context::of(session.config_options())?.monitor.begin("height_curves", parts);
        let partition = |first: usize| {
            let (family, task) = (Arc::clone(&self.0), Arc::clone(&task));
            Partition::new(&schema, move |schema| {
                let (family, task) = (Arc::clone(&family), Arc::clone(&task));
                Box::new((first as u64..parts).step_by(count).map(move |part| {
                    task.advance(1.0);
                    batch(&schema, &family.part(part, max_conductor).map_err(external)?)
                }))
            })
        };
        let partitions = (0..count).map(partition).collect();
        Ok(Arc::new(StreamingTableExec::try_new(
            Arc::clone(&schema),
            partitions,
            None,
            [],
            false,
            limit,
        )?))
    }
}

/// A bound that a filter such as `conductor <= 1e9` puts on the conductor.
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

/// The columns of `schema` only: a curve's text costs ten times the rest.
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
