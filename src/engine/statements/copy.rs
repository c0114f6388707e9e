//! Implements `COPY … TO`.
//!
//! The files are written to a temporary folder at the destination, and are moved into place once
//! all of them are complete.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, UInt64Type};
use datafusion::common::{
    DataFusionError, Result, TableReference, exec_datafusion_err, internal_err, plan_datafusion_err,
};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{Analyze, Expr, LogicalPlan, LogicalPlanBuilder, cast};
use datafusion::physical_plan::memory::MemoryStream;
use futures::{StreamExt, TryStreamExt, stream};
use mordell_arith::Progress;
use mordell_catalog::{TABLE_FORMAT_KEY, TABLE_FORMAT_VERSION};
use mordell_udfs::{Context, external};
use tempfile::TempDir;
use url::Url;

use crate::engine::copy_target::copy_target;
use crate::engine::outcome::{Command, Outcome, rows_in_words};
use crate::engine::scope::Scope;
use crate::engine::text_rows::{self, Csv, Purpose};

/// The options that our own CSV and JSON writer supports. With any other, DataFusion writes the
/// file.
const PLAIN_OPTIONS: [&str; 4] =
    ["format.compression", "format.delimiter", "format.has_header", "format.header"];

/// Runs `COPY … TO`.
pub(crate) async fn copy(scope: &Scope, copy: CopyTo) -> Result<Outcome> {
    let staging = Staging::new(&scope.context, &copy)?;
    let extension = copy.file_type.get_ext();
    let is_plain =
        !staging.is_folder && copy.options.keys().all(|key| PLAIN_OPTIONS.contains(&key.as_str()));
    let rows = match extension.as_str() {
        "csv" | "json" if is_plain => {
            write_text(scope, &copy, extension == "csv", &staging).await?
        }
        _ => {
            let counts: Vec<RecordBatch> =
                scope.run(&staging.plan(copy)?).await?.try_collect().await?;
            counts
                .iter()
                .flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>().values())
                .sum()
        }
    };
    staging.publish(&scope.context)?;
    Ok(Command::Copy { rows }.done(format!("wrote {} to {}", rows_in_words(rows), staging.written)))
}

/// Runs `EXPLAIN ANALYZE COPY`, which writes the files too.
pub(crate) async fn analyze(scope: &Scope, plan: Analyze) -> Result<Outcome> {
    let LogicalPlan::Copy(copy) = &*plan.input else {
        return internal_err!("expected the plan of a COPY");
    };
    let staging = Staging::new(&scope.context, copy)?;
    let input = Arc::new(staging.plan(copy.clone())?);
    let rows = scope.run(&LogicalPlan::Analyze(Analyze { input, ..plan })).await?;
    let schema = rows.schema();
    let batches = rows.try_collect().await?;
    staging.publish(&scope.context)?;
    Ok(Outcome::Rows(Box::pin(MemoryStream::try_new(batches, schema, None)?)))
}

/// Writes one CSV or JSON file, and returns the number of rows. DataFusion's writers are not used,
/// because they would confuse NULL with empty text in CSV, and with NaN in JSON.
async fn write_text(scope: &Scope, copy: &CopyTo, is_csv: bool, staging: &Staging) -> Result<u64> {
    let option = |name: &str| copy.options.get(&format!("format.{name}")).map(String::as_str);
    let compression: FileCompressionType =
        option("compression").unwrap_or("uncompressed").parse()?;
    let delimiter = option("delimiter").unwrap_or(",").parse();
    let delimiter =
        delimiter.map_err(|_| plan_datafusion_err!("the delimiter must be one character"))?;
    let has_header =
        option("has_header").or(option("header")).unwrap_or("true").to_lowercase().parse();
    let has_header: bool =
        has_header.map_err(|_| plan_datafusion_err!("has_header must be true or false"))?;

    let rows = scope.run(&copy.input).await?;
    let csv = Csv { delimiter, purpose: Purpose::File };
    let header = if is_csv && has_header { csv.header(&rows.schema()) } else { String::new() };
    let mut count = 0;
    let lines = rows.map(|batch| {
        let batch = batch?;
        count += batch.num_rows() as u64;
        if is_csv { csv.lines(&batch) } else { text_rows::json_lines(&batch, Purpose::File) }
    });
    let text = stream::iter([Ok(header)]).chain(lines).map_ok(Bytes::from);
    let mut bytes = compression.convert_to_compress_stream(text.boxed())?;
    let mut file = File::create_new(staging.path()).map_err(|cause| staging.failure(cause))?;
    while let Some(part) = bytes.try_next().await? {
        file.write_all(&part).map_err(|cause| staging.failure(cause))?;
    }
    drop(bytes);
    Ok(count)
}

/// A temporary folder for the unfinished files of a `COPY`. Dropping it deletes them.
struct Staging {
    folder: TempDir,
    target: PathBuf,
    /// The target as the user wrote it.
    written: String,
    /// Whether the target is a folder, in which DataFusion names the files.
    is_folder: bool,
}

impl Staging {
    fn new(context: &Context, copy: &CopyTo) -> Result<Self> {
        let target = copy_target(context, copy)?;
        let written = copy.output_url.clone();
        let is_folder = !copy.partition_by.is_empty()
            || match copy.options.get("single_file_output") {
                Some(is_single) => is_single != "true",
                None => written.ends_with('/') || Path::new(&written).extension().is_none(),
            };
        let parent = if is_folder { &target } else { target.parent().unwrap_or(&target) };
        let folder =
            fs::create_dir_all(parent).and_then(|()| TempDir::with_prefix_in(".mordell-", parent));
        let folder =
            folder.map_err(|cause| plan_datafusion_err!("cannot write {written}: {cause}"))?;
        Ok(Self { folder, target, written, is_folder })
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join(if self.is_folder { "files/" } else { "rows.unfinished" })
    }

    /// Returns the plan with which DataFusion writes the files into the temporary folder.
    fn plan(&self, mut copy: CopyTo) -> Result<LogicalPlan> {
        match copy.file_type.get_ext().as_str() {
            "csv" => {
                // CSV has no lists, so they become text.
                let flat = |(table, field): (Option<&TableReference>, &Arc<Field>)| {
                    let column = Expr::from((table, field));
                    if field.data_type().is_nested() {
                        cast(column, DataType::Utf8).alias(field.name())
                    } else {
                        column
                    }
                };
                let columns: Vec<Expr> = copy.input.schema().iter().map(flat).collect();
                copy.input =
                    Arc::new(LogicalPlanBuilder::from(copy.input).project(columns)?.build()?);
            }
            // This metadata lets `read_curves` tell our exact numbers from the `LargeUtf8` text of
            // another program.
            "parquet" => {
                copy.options.insert(
                    format!("format.metadata::{TABLE_FORMAT_KEY}"),
                    TABLE_FORMAT_VERSION.to_string(),
                );
            }
            _ => {}
        }
        // Pass a URL, because DataFusion would treat `[`, `*` and `?` in a path as a glob pattern.
        let url = Url::from_file_path(self.path());
        copy.output_url =
            url.map_err(|()| self.failure(io::ErrorKind::InvalidFilename.into()))?.into();
        Ok(LogicalPlan::Copy(copy))
    }

    /// Moves the finished files to the target, unless the statement has been cancelled.
    fn publish(&self, context: &Context) -> Result<()> {
        context.monitor.check().map_err(external)?;
        let is_empty = self.is_folder && !self.path().exists();
        if is_empty {
            Ok(())
        } else {
            move_files(&self.path(), &self.target).map_err(|cause| self.failure(cause))
        }
    }

    fn failure(&self, cause: io::Error) -> DataFusionError {
        exec_datafusion_err!("cannot write {}: {cause}", self.written)
    }
}

fn move_files(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        File::open(from)?.sync_all()?;
        return fs::rename(from, to);
    }
    fs::create_dir_all(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        move_files(&from.join(&name), &to.join(name))
    })
}
