//! The table functions `read_curves`, `read_csv`, `read_json` and `read_parquet`, which read files
//! as a table.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::stream;
use mordell_arith::excerpt;
use mordell_formats::{Batches, CurveFile, ReadOptions, TableFormat};

use super::arguments::Arguments;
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
    options: &[
        ("format", "found from the contents"),
        ("columns", "the header's"),
        ("comments", "found from the contents"),
    ],
    reads: &[Dependency::Files],
    plan: |arguments| {
        let format = arguments.optional::<String>("format")?.map(|name| name.parse());
        let options = ReadOptions {
            format: format.transpose().map_err(DataFusionError::Plan)?,
            columns: arguments.optional("columns")?,
            comments: arguments.optional("comments")?,
            table: None,
        };
        plan(&READ_CURVES, arguments, &options)
    },
};

pub(super) const READ_CSV: TableFunction = TableFunction {
    entry: Entry {
        usage: "read_csv(path, option => value, …)",
        description: "Reads CSV files as a [plain table](files.md#any-table), which need not hold \
            curves. `path` may be a file, a folder or a pattern. Each column gets a type in which no \
            number loses a digit. `header` says whether the first line names the columns, and \
            `columns` gives them other names.",
        example: "COPY (SELECT 'a' AS x, 1234567890123456789012345 AS n) TO 'any.csv';\nSELECT x, n + 1 AS m FROM read_csv('any.csv')",
    },
    positional: &["path"],
    options: &[
        ("delimiter", "the comma, tab, semicolon or bar in the first line"),
        ("header", "true, if the first line has no number or list"),
        ("columns", "the header's"),
    ],
    reads: &[Dependency::Files],
    plan: |arguments| {
        let delimiter = match arguments.optional::<String>("delimiter")?.as_deref() {
            None => None,
            Some("\\t") => Some('\t'),
            Some(text) => {
                Some(text.parse().ok().filter(|it| !"\"\r\n".contains(*it)).ok_or_else(|| {
                    plan_datafusion_err!(
                        "delimiter must be one character other than a quote, found '{}'",
                        excerpt(text)
                    )
                })?)
            }
        };
        let table = Some(TableFormat::Csv { delimiter, has_header: arguments.optional("header")? });
        let columns = arguments.optional("columns")?;
        plan(&READ_CSV, arguments, &ReadOptions { table, columns, ..ReadOptions::default() })
    },
};

pub(super) const READ_JSON: TableFunction = TableFunction {
    entry: Entry {
        usage: "read_json(path)",
        description: "Reads JSON files as a [plain table](files.md#any-table). A file holds a list \
            of objects, or one object after another, and each key becomes a column.",
        example: "COPY (SELECT 'a' AS x, 2 AS n) TO 'any.json';\nSELECT * FROM read_json('any.json')",
    },
    positional: &["path"],
    options: &[],
    reads: &[Dependency::Files],
    plan: |arguments| {
        plan(
            &READ_JSON,
            arguments,
            &ReadOptions { table: Some(TableFormat::Json), ..<_>::default() },
        )
    },
};

pub(super) const READ_PARQUET: TableFunction = TableFunction {
    entry: Entry {
        usage: "read_parquet(path)",
        description: "Reads Parquet files as a [plain table](files.md#any-table), with the types \
            that they declare.",
        example: "COPY (SELECT 'a' AS x, [1, 2] AS l) TO 'any.parquet';\nSELECT * FROM read_parquet('any.parquet')",
    },
    positional: &["path"],
    options: &[],
    reads: &[Dependency::Files],
    plan: |arguments| {
        plan(
            &READ_PARQUET,
            arguments,
            &ReadOptions { table: Some(TableFormat::Parquet), ..<_>::default() },
        )
    },
};

/// Checks the files at the argument `path`, and returns the scan of their rows.
fn plan(
    function: &TableFunction,
    arguments: &mut Arguments,
    options: &ReadOptions,
) -> Result<LogicalPlan> {
    let path: String = arguments.required("path")?;
    let context = arguments.context()?;
    let files =
        open_curve_files(Path::new(&path), options, &context.access, &mut Err, &*context.monitor);
    let files = Arc::new(files?);
    if let Some(column) = files.iter().find_map(CurveFile::column_in_path) {
        context.monitor.warn(format!(
            "the folders {column}=… seem to give a column, which the result lacks; {} reads only what is in the files",
            function.entry.name()
        ));
    }
    let schema = CurveFile::common_schema(&files);
    let partition = Arc::new(Partition { files, schema: Arc::clone(&schema) });
    scan(&function.scan_name(), StreamingTable::try_new(schema, vec![partition])?)
}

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
