//! Writing a table's files on a cluster. Each task writes its own, and only the client commits them.
//!
//! So the files of a task that failed, or ran twice, are named by no manifest, and go with `VACUUM`.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use mordell_catalog::{DataFile, TableWriter};

use super::codec::{EncodedOperator, encode_schema};
use super::{Batches, InputDistribution, Operator, OperatorExec, Run, one_batch, remote};
use crate::{Context, external};

/// The files of an optimised plan's rows, in order, if the statement's cluster can make and write them all.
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
    let job = OperatorExec::plan(Arc::new(store), job, listing());
    let (mut listed, mut files) = (cluster.run(job, context, Arc::default()), Vec::new());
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

/// A row for each file, as a manifest would list it.
fn listing() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("file", DataType::Utf8, false)]))
}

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
        InputDistribution::Each
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::Store {
            table: self.table.clone(),
            schema: encode_schema(&self.schema).ok()?,
        })
    }

    fn run(self: Arc<Self>, Run { mut input, context, .. }: Run) -> Batches {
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
            Ok(RecordBatch::try_new(listing(), vec![Arc::new(files)])?)
        })
    }
}
