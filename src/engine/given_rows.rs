//! Runs a statement on rows that its caller supplies, such as a data frame or the data of
//! `COPY … FROM STDIN`.

use std::fmt;
use std::sync::{Arc, Mutex};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::stream;
use mordell_udfs::Context;

use crate::engine::outcome::Outcome;
use crate::engine::scope::Scope;
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};
use crate::engine::threads::lock;

impl Session {
    /// Runs a statement that reads `rows` once, as the table `given.rows`.
    pub(crate) async fn start_with_rows(
        &self,
        context: Context,
        parsed: ParsedStatement,
        rows: SendableRecordBatchStream,
    ) -> Result<Outcome> {
        let (mut scope, parsed) = self.begin(context, parsed).await?;
        if matches!(parsed.statement, Statement::CreateTemporary(_)) {
            scope = self.with_temporary_warehouse(scope).await?;
        }
        register(&scope, rows)?;
        self.finish(scope, parsed).await
    }
}

fn register(scope: &Scope, rows: SendableRecordBatchStream) -> Result<()> {
    let schema = rows.schema();
    let partition = Partition { schema: Arc::clone(&schema), rows: Mutex::new(Some(rows)) };
    let table = StreamingTable::try_new(schema, vec![Arc::new(partition)])?;
    scope.register("given", "rows", Arc::new(table))
}

/// The only partition of the table.
struct Partition {
    schema: SchemaRef,
    /// The rows, until they are read.
    rows: Mutex<Option<SendableRecordBatchStream>>,
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").finish_non_exhaustive()
    }
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        lock(&self.rows).take().unwrap_or_else(|| {
            let failure = stream::iter([internal_err!("the given rows were read twice")]);
            Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), failure))
        })
    }
}
