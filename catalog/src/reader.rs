//! Reading a table without a query engine: its schema, and the rows near some keys.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::BoxFuture;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use parquet::arrow::arrow_reader::ArrowReaderOptions;
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::statistics::Statistics;

use crate::error::At;
use crate::{DataFile, Error, Result, Table, Warehouse};

impl Warehouse {
    /// The columns of a table, from the footer of its first file.
    pub async fn schema(&self, table: &Table) -> Result<SchemaRef> {
        let file = table
            .files
            .first()
            .ok_or_else(|| Error::at(self.place("manifests"), "a table has no file"))?;
        Ok(Arc::new(Schema::new(self.open_file(file).await?.schema().fields().clone())))
    }

    /// Some columns of every row group in which the BIGINT column `key` may have one of `values`.
    pub async fn rows_near(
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
        for file in &table.files {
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

    async fn open_file(&self, file: &DataFile) -> Result<ParquetRecordBatchStreamBuilder<Object>> {
        let reader =
            Object { store: self.object_store(), path: self.object(&file.path), bytes: file.bytes };
        ParquetRecordBatchStreamBuilder::new(reader)
            .await
            .at(format!("{} is damaged or missing", self.place(&file.path)))
    }
}

/// A Parquet file in the store.
struct Object {
    store: Arc<dyn ObjectStore>,
    path: Path,
    bytes: u64,
}

impl AsyncFileReader for Object {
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
