//! Writes a table's files on a cluster.
//!
//! Each task writes its own files, and only the client commits them. No manifest therefore names
//! the files of a task that failed or ran twice, and `VACUUM` deletes them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use mordell_catalog::{DataFile, TableWriter};

use super::codec::{EncodedOperator, encode_schema};
use super::{Batches, InputDistribution, Operator, OperatorExec, OperatorInput, one_batch, remote};
use crate::{Context, external};

/// Writes the rows of an optimised plan on the statement's cluster, and returns the files in order.
/// It returns `None` if there is no cluster, or if the plan cannot run there as one job.
pub async fn store_on_cluster(
    plan: &LogicalPlan,
    table: &str,
    schema: impl Fn(&Schema) -> Result<SchemaRef>,
    context: &Context,
) -> Result<Option<Vec<DataFile>>> {
    let Some(cluster) = &context.cluster else { return Ok(None) };
    let Some(job) = remote::job(plan, &**cluster).await? else { return Ok(None) };
    let schema = schema(&job.schema())?;
    context.lease.begin_writing().await.map_err(external)?;
    let store = Store { table: table.into(), schema: Arc::clone(&schema) };
    let job = OperatorExec::plan(Arc::new(store), job, listing_schema());
    let mut listed = cluster.run(job, context, Arc::default());
    let mut files = Vec::new();
    while let Some(batch) = listed.try_next().await? {
        for file in batch.column(0).as_string::<i32>().iter().flatten() {
            files.push(serde_json::from_str(file).map_err(external)?);
        }
    }
    if files.is_empty() {
        let empty = TableWriter::new(&context.lease, table, schema);
        files = empty.finish().await.map_err(external)?;
    }
    Ok(Some(files))
}

/// Returns the schema of the output of [`Store`]. Each row is the manifest's entry for one file, in
/// JSON.
fn listing_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("file", DataType::Utf8, false)]))
}

/// An operator that writes each partition to files of a table, and returns a list of those files.
#[derive(Debug)]
pub(super) struct Store {
    pub table: String,
    pub schema: SchemaRef,
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.table)
    }
}

impl Operator for Store {
    fn name(&self) -> &'static str {
        "Store"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::PerPartition
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::Store {
            table: self.table.clone(),
            schema: encode_schema(&self.schema).ok()?,
        })
    }

    fn run(self: Arc<Self>, OperatorInput { mut input, context, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            context.access.check_write("this task")?;
            let mut writer =
                TableWriter::new(&context.lease, &self.table, Arc::clone(&self.schema));
            let mut rows = 0;
            while let Some(batch) = input.try_next().await? {
                rows += batch.num_rows();
                writer.write(&batch).await.map_err(external)?;
            }
            let files = if rows > 0 { writer.finish().await.map_err(external)? } else { vec![] };
            let files = files.iter().map(|file| serde_json::to_string(file).map_err(external));
            let files = StringArray::from(files.collect::<Result<Vec<_>>>()?);
            Ok(RecordBatch::try_new(listing_schema(), vec![Arc::new(files)])?)
        })
    }
}
