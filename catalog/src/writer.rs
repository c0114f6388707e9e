//! Writes rows into Parquet files, which no reader sees until a commit lists them.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{SchemaRef, UInt64Type};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use crate::error::At;
use crate::{Checksum, DataFile, Lease, Result};

/// The key in a Parquet file's metadata that holds the table format version.
pub const TABLE_FORMAT_KEY: &str = "mordell.format_version";

/// The table format version of new files. Version 1 has no checksums and no exact numbers.
pub const TABLE_FORMAT_VERSION: u32 = 2;

/// The name of the column in which a query gives the [`DataFile::id`] of each row's file.
pub const SOURCE_COLUMN: &str = "__mordell_file";

/// The largest number of columns for which zstd and dictionaries are used. Together they take about
/// 100 kB of memory per column, both in writing and in reading. A wider table uses Snappy, which
/// needs almost no memory, and no dictionaries.
const MAX_NARROW_COLUMNS: usize = 200;

/// The size at which a file is closed. It is limited because a file is built in memory.
const FILE_BYTES: usize = 64 << 20;

/// The size at which a column stops using its dictionary. Sums and curves rarely repeat, so a
/// larger dictionary would not help.
const DICTIONARY_BYTES: usize = 1 << 15;

/// A writer of the files of one table.
pub struct TableWriter<'a> {
    lease: &'a Lease,
    table: &'a str,
    schema: SchemaRef,
    current_file: Option<ArrowWriter<Vec<u8>>>,
    /// The [`DataFile::source`] of the current file.
    source: Option<u64>,
    files: Vec<DataFile>,
}

impl<'a> TableWriter<'a> {
    /// The largest number of rows in a row group. It is small enough that a filter on a range of
    /// conductors skips most of a sorted table, and large enough that each group is worth a
    /// request.
    pub const ROWS_PER_GROUP: usize = 1 << 16;

    /// Creates a writer of rows with this schema for the named table.
    pub fn new(lease: &'a Lease, table: &'a str, schema: SchemaRef) -> Self {
        Self { lease, table, schema, current_file: None, source: None, files: Vec::new() }
    }

    /// Returns this writer with the [`DataFile::source`] that its files are to have.
    pub fn with_source(self, source: Option<u64>) -> Self {
        Self { source, ..self }
    }

    /// Adds rows. Their columns must have the types of the schema.
    ///
    /// The rows may have [`SOURCE_COLUMN`] as a further, last column. It is not written, but a new
    /// file begins wherever its value changes, and records that value as its source.
    pub async fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        let width = self.schema.fields().len();
        let sources = rows.columns().get(width).and_then(|it| it.as_primitive_opt::<UInt64Type>());
        let columns =
            rows.columns().iter().take(rows.num_columns() - usize::from(sources.is_some()));
        let rows = RecordBatch::try_new(Arc::clone(&self.schema), columns.cloned().collect())
            .at(self.table)?;
        let Some(sources) = sources else { return self.append(&rows).await };
        let mut start = 0;
        for run in sources.values().chunk_by(u64::eq) {
            if let Some(file) = self.current_file.take_if(|_| self.source != Some(run[0])) {
                self.close(file).await?;
            }
            self.source = Some(run[0]);
            self.append(&rows.slice(start, run.len())).await?;
            start += run.len();
        }
        Ok(())
    }

    async fn append(&mut self, rows: &RecordBatch) -> Result<()> {
        let mut file = self.take_file()?;
        file.write(rows).at(self.table)?;
        if file.bytes_written() + file.in_progress_size() >= FILE_BYTES {
            return self.close(file).await;
        }
        self.current_file = Some(file);
        Ok(())
    }

    /// Writes the last file, and returns all the files. Even without rows there is one file, which
    /// holds the schema.
    pub async fn finish(mut self) -> Result<Vec<DataFile>> {
        if self.current_file.is_some() || self.files.is_empty() {
            let file = self.take_file()?;
            self.close(file).await?;
        }
        Ok(self.files)
    }

    fn take_file(&mut self) -> Result<ArrowWriter<Vec<u8>>> {
        if let Some(file) = self.current_file.take() {
            return Ok(file);
        }
        let version = KeyValue::new(TABLE_FORMAT_KEY.into(), TABLE_FORMAT_VERSION.to_string());
        let is_narrow = self.schema.fields().len() <= MAX_NARROW_COLUMNS;
        let properties = WriterProperties::builder()
            .set_compression(if is_narrow {
                Compression::ZSTD(ZstdLevel::default())
            } else {
                Compression::SNAPPY
            })
            .set_dictionary_enabled(is_narrow)
            .set_max_row_group_row_count(Some(Self::ROWS_PER_GROUP))
            .set_dictionary_page_size_limit(DICTIONARY_BYTES)
            .set_key_value_metadata(Some(vec![version]));
        ArrowWriter::try_new(Vec::new(), Arc::clone(&self.schema), Some(properties.build()))
            .at(self.table)
    }

    async fn close(&mut self, mut file: ArrowWriter<Vec<u8>>) -> Result<()> {
        file.flush().at(self.table)?;
        let rows = file.flushed_row_groups().iter().map(|group| group.num_rows() as u64).sum();
        file.sync().at(self.table)?;
        let body_bytes = file.inner().len();
        file.write_all(&Checksum::of_blocks(file.inner())).at(self.table)?;
        let bytes = file.into_inner().at(self.table)?;
        let size = bytes.len() as u64;
        let checksum = Some(Checksum::of_file(&bytes, body_bytes));
        let path = self.lease.put("tables", self.table, "parquet", bytes).await?;
        self.files.push(DataFile { path, rows, bytes: size, checksum, source: self.source });
        Ok(())
    }
}
