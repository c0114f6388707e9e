//! `COPY … TO`. The files are written in a folder beside their place, and moved there once all are whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, UInt64Type};
use datafusion::common::{
    DataFusionError, Result, TableReference, exec_datafusion_err, internal_err,
    plan_datafusion_err, plan_err,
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

use crate::changes::rows_in_words;
use crate::output::{Format, Printer};
use crate::session::Outcome;
use crate::tables::Scope;

/// The options with which a text file is still written as the shell prints it.
const PLAIN_OPTIONS: [&str; 4] =
    ["format.compression", "format.delimiter", "format.has_header", "format.header"];

/// Where a `COPY` writes. It fails if the statement may not write there.
pub(crate) fn target(context: &Context, copy: &CopyTo) -> Result<PathBuf> {
    let written = &copy.output_url;
    let path = match Url::parse(written) {
        Ok(url) if url.scheme() == "file" || written.contains("://") => {
            url.to_file_path().ok().filter(|_| url.scheme() == "file")
        }
        _ => Some(written.into()),
    };
    match path {
        Some(path) => context.output_path("COPY", &path),
        None => plan_err!("COPY writes only to local files, found {written}"),
    }
}

pub(crate) async fn copy(scope: &Scope, copy: CopyTo) -> Result<Outcome> {
    let staging = Staging::new(&scope.context, &copy)?;
    let format = match copy.file_type.get_ext().as_str() {
        "csv" => Some(Format::Csv),
        "json" => Some(Format::Ndjson),
        _ => None,
    };
    let is_plain =
        !staging.is_folder && copy.options.keys().all(|key| PLAIN_OPTIONS.contains(&key.as_str()));
    let rows = match format.filter(|_| is_plain) {
        Some(format) => write_text(scope, &copy, format, &staging).await?,
        None => {
            let counts: Vec<RecordBatch> =
                scope.run(&staging.plan(copy)?).await?.try_collect().await?;
            counts
                .iter()
                .flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>().values())
                .sum()
        }
    };
    staging.publish(&scope.context)?;
    Ok(Outcome::Done(format!("wrote {} to {}", rows_in_words(rows), staging.written)))
}

/// `EXPLAIN ANALYZE COPY`.
pub(crate) async fn analyze(scope: &Scope, plan: Analyze) -> Result<Outcome> {
    let LogicalPlan::Copy(copy) = &*plan.input else { return internal_err!("this is no COPY") };
    let staging = Staging::new(&scope.context, copy)?;
    let input = Arc::new(staging.plan(copy.clone())?);
    let rows = scope.run(&LogicalPlan::Analyze(Analyze { input, ..plan })).await?;
    let (schema, batches) = (rows.schema(), rows.try_collect().await?);
    staging.publish(&scope.context)?;
    Ok(Outcome::Rows(Box::pin(MemoryStream::try_new(batches, schema, None)?)))
}

/// DataFusion's writers would confuse NULL with empty text in CSV, and with NaN in JSON.
async fn write_text(
    scope: &Scope,
    copy: &CopyTo,
    format: Format,
    staging: &Staging,
) -> Result<u64> {
    let option = |name: &str| copy.options.get(&format!("format.{name}")).map(String::as_str);
    let compression: FileCompressionType =
        option("compression").unwrap_or("uncompressed").parse()?;
    let delimiter = option("delimiter").unwrap_or(",").parse();
    let delimiter =
        delimiter.map_err(|_| plan_datafusion_err!("the delimiter must be one character"))?;
    let has_header =
        option("has_header").or(option("header")).unwrap_or("true").to_lowercase().parse();
    let has_header =
        has_header.map_err(|_| plan_datafusion_err!("has_header must be true or false"))?;

    let rows = scope.run(&copy.input).await?;
    let mut printer = Printer::for_file(format, &rows.schema(), delimiter, has_header);
    let header = stream::iter([Ok(RecordBatch::new_empty(rows.schema()))]);
    let text = header.chain(rows).map(|batch| printer.rows(&batch?).map(Bytes::from));
    let mut bytes = compression.convert_to_compress_stream(text.boxed())?;
    let mut file = File::create_new(staging.path()).map_err(|cause| staging.failure(cause))?;
    while let Some(part) = bytes.try_next().await? {
        file.write_all(&part).map_err(|cause| staging.failure(cause))?;
    }
    drop(bytes);
    Ok(printer.row_count() as u64)
}

/// The place of unfinished files. They go when it is dropped.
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
        let (target, written) = (target(context, copy)?, copy.output_url.clone());
        let is_folder = !copy.partition_by.is_empty()
            || match copy.options.get("single_file_output") {
                Some(is_single) => is_single != "true",
                None => written.ends_with('/') || Path::new(&written).extension().is_none(),
            };
        let beside = if is_folder { &target } else { target.parent().unwrap_or(&target) };
        let folder =
            fs::create_dir_all(beside).and_then(|()| TempDir::with_prefix_in(".mordell-", beside));
        let folder =
            folder.map_err(|cause| plan_datafusion_err!("cannot write {written}: {cause}"))?;
        Ok(Self { folder, target, written, is_folder })
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join(if self.is_folder { "files/" } else { "rows.unfinished" })
    }

    /// The plan by which DataFusion writes the files here.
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
            // By this, `read_curves` tells exact numbers from another program's long text.
            "parquet" => {
                copy.options.insert(
                    format!("format.metadata::{TABLE_FORMAT_KEY}"),
                    TABLE_FORMAT_VERSION.to_string(),
                );
            }
            _ => {}
        }
        // DataFusion would take `[`, `*` and `?` in a path for a pattern.
        let url = Url::from_file_path(self.path());
        copy.output_url =
            url.map_err(|()| self.failure(io::ErrorKind::InvalidFilename.into()))?.into();
        Ok(LogicalPlan::Copy(copy))
    }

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
