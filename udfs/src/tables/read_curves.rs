//! The table function `read_curves`, which reads files of curves as a table.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::stream;
use mordell_formats::{Batches, CurveFile, ReadOptions};

use super::{TableFunction, scan};
use crate::{Dependency, Entry, external, open_curve_files};

pub(super) const READ_CURVES: TableFunction = TableFunction {
    entry: Entry {
        usage: "read_curves(path, option => value, …)",
        description: "Reads files of curves as a table, with the curves in the column `curve`. \
            `path` may be a file, a folder, or a pattern such as `'data/*.gz'`, and the files may \
            be in any of the [formats](files.md) that `mordell import` reads. The files are \
            checked, and their columns are detected, when the query is planned. If a file can be \
            read in more than one way, use the options `format`, `columns` and `comments` to say \
            which is meant.",
        example: "COPY (SELECT -1 AS a4, 0 AS a6) TO 'mine.csv';\nSELECT * FROM read_curves('mine.csv')",
    },
    positional: &["path"],
    options: &["format", "columns", "comments"],
    reads: &[Dependency::Files],
    plan: |arguments| {
        let path: String = arguments.required("path")?;
        let context = arguments.context()?;
        let format = arguments.optional::<String>("format")?.map(|name| name.parse());
        let options = ReadOptions {
            format: format.transpose().map_err(DataFusionError::Plan)?,
            columns: arguments.optional("columns")?,
            comments: arguments.optional("comments")?,
        };
        let files = open_curve_files(
            Path::new(&path),
            &options,
            &context.access,
            &mut Err,
            &*context.monitor,
        );
        let files = Arc::new(files?);
        let schema = CurveFile::common_schema(&files);
        let partition = Arc::new(Partition { files, schema: Arc::clone(&schema) });
        scan(&READ_CURVES.scan_name(), StreamingTable::try_new(schema, vec![partition])?)
    },
};

/// The only partition of the table, which reads the files one after another.
struct Partition {
    files: Arc<Vec<CurveFile>>,
    schema: SchemaRef,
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
        let files = Arc::clone(&self.files);
        let schema = Arc::clone(&self.schema);
        let failed = |error| -> Batches { Box::new(std::iter::once(Err(error))) };
        let batches =
            (0..files.len()).flat_map(move |i| files[i].batches(&schema).unwrap_or_else(failed));
        let batches = stream::iter(batches.map(|batch| batch.map_err(external)));
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
