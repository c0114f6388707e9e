//! Provides `system.commits`, whose rows are read from the log only when a query scans them.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use mordell_catalog::Commit;
use mordell_udfs::{Context, external};

use super::columns::{counts, optional_texts, text_lists, times};

pub(super) fn table(context: &Context) -> Result<StreamingTable> {
    let schema = rows(&[])?.schema();
    let log = Log { context: context.clone(), schema: Arc::clone(&schema) };
    StreamingTable::try_new(schema, vec![Arc::new(log)])
}

fn rows(commits: &[Commit]) -> Result<RecordBatch> {
    let columns = [
        ("version", counts(commits.iter().map(|it| it.number)), false),
        ("committed_at", times(commits.iter().map(|it| it.committed_at)), true),
        ("changed", text_lists(commits.iter().map(|it| it.changed.as_ref())), true),
        ("statement", optional_texts(commits.iter().map(|it| it.statement.as_ref())), true),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

#[derive(Debug)]
struct Log {
    context: Context,
    schema: SchemaRef,
}

impl PartitionStream for Log {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Context { warehouse, manifest, .. } = self.context.clone();
        let read = async move { rows(&warehouse.commits(&manifest).await.map_err(external)?) };
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            futures::stream::once(read),
        ))
    }
}
