//! Reads the schema, the row groups and the rows of a table without a query engine.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::{Field, FieldRef, Fields, Schema, SchemaRef};
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use parquet::arrow::arrow_reader::ArrowReaderOptions;
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::statistics::Statistics;

use crate::error::At;
use crate::store::CONCURRENT_REQUESTS;
use crate::{
    DataFile, Error, Result, TABLE_FORMAT_KEY, TABLE_FORMAT_VERSION, Table, Warehouse,
    without_exact,
};

/// One row group of a table.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RowGroup {
    /// The file that holds the row group.
    pub file: DataFile,
    /// The byte range of the row group in the file.
    pub bytes: Range<u64>,
    /// The number of rows.
    pub rows: u64,
}

impl Warehouse {
    /// Returns the row groups of a table's files that follow the first `skipped` rows. The skipped
    /// rows must end at the boundary of a row group.
    pub async fn row_groups(&self, mut files: &[DataFile], skipped: u64) -> Result<Vec<RowGroup>> {
        let mut row_groups = Vec::new();
        let mut row = 0;
        while let [first, rest @ ..] = files
            && row + first.rows <= skipped
        {
            (files, row) = (rest, row + first.rows);
        }
        let footers: Vec<_> = files.iter().map(|file| self.open_file(file)).collect();
        let mut footers =
            stream::iter(footers).buffered(CONCURRENT_REQUESTS).zip(stream::iter(files));
        while let Some((footer, file)) = footers.next().await {
            for group in footer?.metadata().row_groups() {
                let rows = group.num_rows() as u64;
                let (start, length) = group.column(0).byte_range();
                if row >= skipped {
                    let length = length.max(group.compressed_size() as u64);
                    row_groups.push(RowGroup {
                        file: file.clone(),
                        bytes: start..start + length,
                        rows,
                    });
                }
                row += rows;
            }
        }
        Ok(row_groups)
    }

    /// Returns the schema of a table, from the footer of its first file.
    pub async fn schema(&self, table: &Table) -> Result<SchemaRef> {
        let file = table
            .files
            .first()
            .ok_or_else(|| Error::at(self.place("manifests"), "a table has no file"))?;
        let reader = self.open_file(file).await?;
        let fields =
            fields_of_parquet(reader.metadata(), reader.schema(), &self.place(&file.path))?;
        Ok(Arc::new(Schema::new(fields)))
    }

    /// Reads `columns` from every row group in which the BIGINT column `key` may contain one of
    /// `values`, according to the statistics of the row group.
    pub async fn read_matching_row_groups(
        &self,
        table: &Table,
        key: &str,
        values: &BTreeSet<i64>,
        columns: &[&str],
    ) -> Result<Vec<RecordBatch>> {
        let may_hold = |group: &RowGroupMetaData| {
            let column =
                group.columns().iter().find(|column| column.column_path().parts() == [key]);
            match column.and_then(|column| column.statistics()) {
                Some(Statistics::Int64(range)) => (range.min_opt().zip(range.max_opt()))
                    .is_none_or(|(min, max)| {
                        values.range(min..).next().is_some_and(|value| value <= max)
                    }),
                _ => true,
            }
        };
        let mut batches = Vec::new();
        for file in &*table.files {
            let reader = self.open_file(file).await?;
            let groups = reader.metadata().row_groups().iter().enumerate();
            let groups = groups.filter(|(_, group)| may_hold(group)).map(|(i, _)| i).collect();
            let mask = ProjectionMask::columns(reader.parquet_schema(), columns.iter().copied());
            let rows = reader
                .with_row_groups(groups)
                .with_projection(mask)
                .build()
                .at(self.place(&file.path))?;
            batches.extend(rows.try_collect::<Vec<_>>().await.at(self.place(&file.path))?);
        }
        Ok(batches)
    }

    /// Returns the rows of some files of a table, in order, with the types of the table's `schema`.
    pub fn stream<'a>(
        &'a self,
        files: &'a [DataFile],
        schema: &'a SchemaRef,
    ) -> BoxStream<'a, Result<RecordBatch>> {
        let open = move |file: &'a DataFile| async move {
            let place = self.place(&file.path);
            let batches = self.open_file(file).await?.build().at(&place)?;
            Ok::<_, Error>(batches.map(move |batch| {
                // A file of table format 1 may hold plain text under another type.
                let batch = batch.at(&place)?;
                let columns = batch.columns().iter().zip(schema.fields());
                let columns = columns.map(|(column, field)| cast(column, field.data_type()));
                let columns = columns.collect::<std::result::Result<_, _>>().at(&place)?;
                RecordBatch::try_new(Arc::clone(schema), columns).at(&place)
            }))
        };
        let opened = Vec::from_iter(files.iter().map(|file| open(file).boxed()));
        stream::iter(opened).buffered(CONCURRENT_REQUESTS).try_flatten().boxed()
    }

    /// Reads all rows of the files into memory, so the files should be small.
    pub async fn read(&self, files: &[DataFile]) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for file in files {
            let rows = self.open_file(file).await?.build().at(self.place(&file.path))?;
            batches.extend(rows.try_collect::<Vec<_>>().await.at(self.place(&file.path))?);
        }
        Ok(batches)
    }

    /// Reads the files to their ends, and fails with the name of the first one that cannot be read.
    pub async fn verify_files(&self, files: &[DataFile]) -> Result<()> {
        for file in files {
            self.open_file(file).await?;
        }
        for file in files {
            let place = format!("{} is damaged", self.place(&file.path));
            let rows = self.open_file(file).await?.build().at(&place)?;
            rows.try_for_each(|_| async { Ok(()) }).await.at(&place)?;
        }
        Ok(())
    }

    async fn open_file(
        &self,
        file: &DataFile,
    ) -> Result<ParquetRecordBatchStreamBuilder<ParquetObject>> {
        let reader = ParquetObject {
            store: self.object_store(),
            path: self.object(file),
            bytes: file.bytes,
        };
        ParquetRecordBatchStreamBuilder::new(reader)
            .await
            .at(format!("{} is damaged or missing", self.place(&file.path)))
    }
}

/// Returns the columns of any Parquet file. Only a file that mordell wrote, in table format 2 or
/// later, can have columns of exact numbers.
pub fn fields_of_parquet(footer: &ParquetMetaData, schema: &Schema, place: &str) -> Result<Fields> {
    let mut entries = footer.file_metadata().key_value_metadata().into_iter().flatten();
    let version = entries.find(|entry| entry.key == TABLE_FORMAT_KEY);
    match version.and_then(|entry| entry.value.as_ref()?.parse().ok()).unwrap_or(1) {
        found if found > TABLE_FORMAT_VERSION => {
            Err(Error::NewerFormat { place: place.into(), found, known: TABLE_FORMAT_VERSION })
        }
        0 | 1 => {
            let plain = |field: &FieldRef| {
                Field::clone(field).with_data_type(without_exact(field.data_type()))
            };
            Ok(schema.fields().iter().map(plain).collect())
        }
        _ => Ok(schema.fields().clone()),
    }
}

/// A Parquet file in the store.
struct ParquetObject {
    store: Arc<dyn ObjectStore>,
    path: Path,
    bytes: u64,
}

impl AsyncFileReader for ParquetObject {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, parquet::errors::Result<Bytes>> {
        Box::pin(async {
            self.store
                .get_range(&self.path, range)
                .await
                .map_err(|error| ParquetError::External(error.into()))
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, parquet::errors::Result<Arc<ParquetMetaData>>> {
        let bytes = self.bytes;
        Box::pin(async move {
            Ok(Arc::new(ParquetMetaDataReader::new().load_and_finish(self, bytes).await?))
        })
    }
}
