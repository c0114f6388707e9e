//! A stored table as DataFusion reads it: the list of its live files, or some pieces of them.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use mordell_catalog::{DataFile, Piece, Table, Warehouse};
use mordell_udfs::external;

/// The name under which DataFusion knows the warehouse's store.
pub(crate) fn store_url() -> Result<ObjectStoreUrl> {
    ObjectStoreUrl::parse("mordell://warehouse")
}

#[derive(Debug)]
pub(crate) struct Files {
    schema: SchemaRef,
    stored: Vec<DataFile>,
    files: Vec<PartitionedFile>,
    rows: usize,
}

impl Files {
    pub async fn open(table: &Table, warehouse: &Warehouse) -> Result<Self> {
        Ok(Self {
            schema: warehouse.schema(table).await.map_err(external)?,
            stored: table.files.clone(),
            files: table.files.iter().map(|file| locate(file, warehouse)).collect(),
            rows: table.rows() as usize,
        })
    }

    /// The columns of a scan, if it is one of a stored table.
    pub fn of(scan: &TableScan) -> Option<SchemaRef> {
        source_as_provider(&scan.source).ok()?.downcast_ref::<Self>().map(Self::schema)
    }

    /// The files that a plan reads.
    pub fn read_by(plan: &LogicalPlan) -> Result<Vec<DataFile>> {
        let mut files = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Ok(table) = source_as_provider(&scan.source)
            {
                files.extend(
                    table.downcast_ref::<Self>().into_iter().flat_map(|it| it.stored.clone()),
                );
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(files)
    }

    /// A plan that reads one stored table, changed to read only these pieces of it.
    pub fn restrict(
        plan: LogicalPlan,
        pieces: &[Piece],
        warehouse: &Warehouse,
    ) -> Result<LogicalPlan> {
        let file = |run: &[Piece]| {
            let bytes = run[0].bytes.start..run[run.len() - 1].bytes.end;
            locate(&run[0].file, warehouse).with_range(bytes.start as i64, bytes.end as i64)
        };
        let files: Vec<_> = pieces.chunk_by(|a, b| a.file == b.file).map(file).collect();
        let mut stored: Vec<_> = pieces.iter().map(|piece| piece.file.clone()).collect();
        stored.dedup();
        let rows = pieces.iter().map(|piece| piece.rows as usize).sum();
        let restrict = |mut node| {
            if let LogicalPlan::TableScan(scan) = &mut node
                && let Some(schema) = Self::of(scan)
            {
                scan.source = provider_as_source(Arc::new(Self {
                    schema,
                    stored: stored.clone(),
                    files: files.clone(),
                    rows,
                }));
            }
            Ok(Transformed::yes(node))
        };
        plan.transform_down_with_subqueries(restrict).data()
    }
}

fn locate(file: &DataFile, warehouse: &Warehouse) -> PartitionedFile {
    let mut located = PartitionedFile::new("", file.bytes);
    located.object_meta.location = warehouse.object(&file.path);
    located
}

#[async_trait]
impl TableProvider for Files {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(self.rows)))
    }

    /// DataFusion hands the filters to the Parquet reader later, which skips row groups by them.
    async fn scan(
        &self,
        _: &dyn Session,
        columns: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let config =
            FileScanConfigBuilder::new(store_url()?, Arc::new(ParquetSource::new(self.schema())))
                .with_file_group(FileGroup::new(self.files.clone()))
                .with_statistics(
                    self.statistics().unwrap_or_else(|| Statistics::new_unknown(&self.schema)),
                )
                .with_projection_indices(columns.cloned())?
                .with_limit(limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
