//! Writing rows into Parquet files, which no reader sees until a commit names them.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use crate::error::At;
use crate::{Checksum, DataFile, Lease, Result};

/// The key of a Parquet file's metadata under which it has its format version.
pub const TABLE_FORMAT_KEY: &str = "mordell.format_version";

/// Version 1 has no checksums, and no exact numbers.
pub const TABLE_FORMAT_VERSION: u32 = 2;

/// zstd and a dictionary take about 100 kB for each column, to write and again to read. A table with
/// more columns than this gets Snappy, which takes next to nothing, and no dictionaries.
const MAX_NARROW_COLUMNS: usize = 200;

/// A file is built in memory, so it ends at this size.
const FILE_BYTES: usize = 64 << 20;

/// Writes the files of one table.
pub struct TableWriter<'a> {
    lease: &'a Lease,
    table: &'a str,
    schema: SchemaRef,
    open: Option<ArrowWriter<Vec<u8>>>,
    files: Vec<DataFile>,
}

impl<'a> TableWriter<'a> {
    /// A range of conductors then skips most of a sorted table, and each group is still worth a read.
    pub const ROWS_PER_GROUP: usize = 1 << 16;

    /// A writer of rows with this schema, for the table of this name.
    pub fn new(lease: &'a Lease, table: &'a str, schema: SchemaRef) -> Self {
        Self { lease, table, schema, open: None, files: Vec::new() }
    }

    /// Adds rows, whose columns have the types of the schema.
    pub async fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        let rows = RecordBatch::try_new(Arc::clone(&self.schema), rows.columns().to_vec())
            .at(self.table)?;
        let mut file = self.take_file()?;
        file.write(&rows).at(self.table)?;
        if file.bytes_written() + file.in_progress_size() >= FILE_BYTES {
            return self.close(file).await;
        }
        self.open = Some(file);
        Ok(())
    }

    /// The files, all on disk. Without rows there is still one, to hold the schema.
    pub async fn finish(mut self) -> Result<Vec<DataFile>> {
        if self.open.is_some() || self.files.is_empty() {
            let file = self.take_file()?;
            self.close(file).await?;
        }
        Ok(self.files)
    }

    fn take_file(&mut self) -> Result<ArrowWriter<Vec<u8>>> {
        if let Some(file) = self.open.take() {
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
            // Sums and curves hardly repeat, so their dictionaries should give up early.
            .set_dictionary_page_size_limit(1 << 15)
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
        let (size, checksum) = (bytes.len() as u64, Some(Checksum::of_file(&bytes, body_bytes)));
        let path = self.lease.put("tables", self.table, "parquet", bytes).await?;
        self.files.push(DataFile { path, rows, bytes: size, checksum });
        Ok(())
    }
}
