//! Lets DataFusion scan a stored table, either all of its live files or some of their row groups.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, TableProviderFilterPushDown, TableScan, TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use mordell_catalog::{DataFile, RowGroup, Table, Warehouse};
use mordell_udfs::{ClusterSize, external};

use crate::engine::guards::can_prune;

/// The maximum number of cells in a batch, so that a wide table is read in batches of fewer rows.
const BATCH_CELLS: usize = 1 << 19;

/// Returns the URL under which DataFusion knows the warehouse's object store.
pub(crate) fn store_url() -> Result<ObjectStoreUrl> {
    ObjectStoreUrl::parse("mordell://warehouse")
}

/// DataFusion's table provider for a table of the warehouse.
#[derive(Debug)]
pub(crate) struct StoredTable {
    schema: SchemaRef,
    files: Vec<DataFile>,
    /// The row groups to read, or `None` to read the whole of every file.
    row_groups: Option<Vec<RowGroup>>,
    warehouse: Arc<Warehouse>,
    rows: usize,
}

impl StoredTable {
    pub async fn open(table: &Table, warehouse: &Arc<Warehouse>) -> Result<Self> {
        Ok(Self {
            schema: warehouse.schema(table).await.map_err(external)?,
            files: table.files.clone(),
            row_groups: None,
            warehouse: Arc::clone(warehouse),
            rows: table.rows() as usize,
        })
    }

    /// Returns the schema of the scanned table, if it is a stored table.
    pub fn of(scan: &TableScan) -> Option<SchemaRef> {
        source_as_provider(&scan.source).ok()?.downcast_ref::<Self>().map(Self::schema)
    }

    /// Returns the stored files that a plan reads.
    pub fn read_by(plan: &LogicalPlan) -> Result<Vec<DataFile>> {
        let mut files = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Ok(table) = source_as_provider(&scan.source)
            {
                files.extend(
                    table.downcast_ref::<Self>().into_iter().flat_map(|it| it.files.clone()),
                );
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(files)
    }

    /// Rewrites a plan that reads one stored table, so that it reads only these row groups.
    pub fn restrict(
        plan: LogicalPlan,
        row_groups: &[RowGroup],
        warehouse: &Arc<Warehouse>,
    ) -> Result<LogicalPlan> {
        let mut files: Vec<_> = row_groups.iter().map(|row_group| row_group.file.clone()).collect();
        files.dedup();
        let rows = row_groups.iter().map(|row_group| row_group.rows as usize).sum();
        let restrict = |mut node| {
            if let LogicalPlan::TableScan(scan) = &mut node
                && let Some(schema) = Self::of(scan)
            {
                scan.source = provider_as_source(Arc::new(Self {
                    schema,
                    files: files.clone(),
                    row_groups: Some(row_groups.into()),
                    warehouse: Arc::clone(warehouse),
                    rows,
                }));
            }
            Ok(Transformed::yes(node))
        };
        plan.transform_down_with_subqueries(restrict).data()
    }

    /// Splits the table into at most `count` partitions, in order. Each is a run of whole row
    /// groups, and all have about the same number of rows.
    async fn partitions(&self, count: usize) -> Result<Vec<FileGroup>> {
        let row_groups = match &self.row_groups {
            Some(row_groups) => row_groups.clone(),
            None if count > 1 => {
                self.warehouse.row_groups(&self.files, 0).await.map_err(external)?
            }
            None => return Ok(vec![self.files.iter().map(|file| self.locate(file)).collect()]),
        };
        let mut partitions = vec![Vec::new(); count];
        let mut rows_before = 0;
        for row_group in &row_groups {
            // A row group goes to the partition in which its middle row falls.
            let index = (rows_before + row_group.rows as usize / 2) * count / self.rows.max(1);
            partitions[index.min(count - 1)].push(row_group);
            rows_before += row_group.rows as usize;
        }
        partitions.retain(|partition| !partition.is_empty() || count == 1);
        let file = |run: &[&RowGroup]| {
            let bytes = run[0].bytes.start..run[run.len() - 1].bytes.end;
            self.locate(&run[0].file).with_range(bytes.start as i64, bytes.end as i64)
        };
        Ok(partitions
            .iter()
            .map(|partition| partition.chunk_by(|a, b| a.file == b.file).map(file).collect())
            .collect())
    }

    fn row_count(&self) -> Statistics {
        Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(self.rows))
    }

    fn locate(&self, file: &DataFile) -> PartitionedFile {
        let mut located = PartitionedFile::new("", file.bytes);
        located.object_meta.location = self.warehouse.object(file);
        located
    }
}

#[async_trait]
impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(self.row_count())
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let schema = DFSchema::try_from(self.schema())?;
        let support = |&filter: &&Expr| match can_prune(&unnormalize_col(filter.clone()), &schema) {
            true => TableProviderFilterPushDown::Inexact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    /// Plans a scan, in which the Parquet reader uses the filters to skip row groups and pages.
    async fn scan(
        &self,
        session: &dyn Session,
        columns: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // A scan with a LIMIT is not split, because every task would read up to the limit.
        let cluster_size = ClusterSize::of(session).filter(|_| limit.is_none());
        let partitions =
            self.partitions(cluster_size.map_or(1, |it| it.tasks(self.rows as u64))).await?;
        let mut source = ParquetSource::new(self.schema());
        let mut statistics = self.row_count();
        if let Some(filter) = conjunction(filters.iter().cloned()) {
            let schema = DFSchema::try_from(self.schema())?;
            source = source.with_predicate(session.create_physical_expr(filter, &schema)?);
            statistics = statistics.to_inexact();
        }
        let width = columns.map_or(self.schema.fields().len(), Vec::len);
        let batch_rows = Some(BATCH_CELLS.div_ceil(width.max(1)))
            .filter(|&rows| rows < session.config().batch_size());
        let config = FileScanConfigBuilder::new(store_url()?, Arc::new(source))
            .with_file_groups(partitions)
            .with_statistics(statistics)
            .with_projection_indices(columns.cloned())?
            .with_batch_size(batch_rows)
            .with_limit(limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
