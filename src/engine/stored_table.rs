//! Lets DataFusion scan a stored table, either all of its live files or some of their row groups.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, Statistics, internal_err, not_impl_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableProviderFilterPushDown, TableScan,
    TableType,
};
use datafusion::parquet::arrow::RowNumber;
use datafusion::physical_plan::ExecutionPlan;
use mordell_catalog::{DataFile, RowGroup, SOURCE_COLUMN, Table, Warehouse};
use mordell_udfs::{ClusterSize, Context, TableOrigin, external};

use crate::engine::guards::can_prune;

/// The maximum number of cells in a batch, so that a wide table is read in batches of fewer rows.
const BATCH_CELLS: usize = 1 << 19;

/// The name of the column in which a scan can give the number of each row within its file.
pub(crate) const ROW_COLUMN: &str = "__mordell_row";

/// Returns the URL under which DataFusion knows the object store of the warehouse, or that of
/// temporary tables.
pub(crate) fn store_url(is_temporary: bool) -> Result<ObjectStoreUrl> {
    ObjectStoreUrl::parse(if is_temporary { "mordell://temporary" } else { "mordell://warehouse" })
}

/// DataFusion's table provider for a table of the warehouse.
#[derive(Debug, Clone)]
pub(crate) struct StoredTable {
    /// The columns of the files, which [`SOURCE_COLUMN`] and [`ROW_COLUMN`] may follow.
    columns: TableSchema,
    files: Arc<Vec<DataFile>>,
    /// The row groups to read, or `None` to read the whole of every file.
    row_groups: Option<Vec<RowGroup>>,
    warehouse: Arc<Warehouse>,
    rows: usize,
    origin: TableOrigin,
}

impl StoredTable {
    /// Opens a table of the warehouse that `context` reads.
    pub async fn open(
        name: &str,
        table: &Table,
        context: &Context,
        is_temporary: bool,
    ) -> Result<Self> {
        let version = table.changed_in.unwrap_or(context.manifest.number());
        Ok(Self {
            columns: context.warehouse.schema(table).await.map_err(external)?.into(),
            files: Arc::clone(&table.files),
            row_groups: None,
            warehouse: Arc::clone(&context.warehouse),
            rows: table.rows() as usize,
            origin: TableOrigin {
                name: name.into(),
                version: (!is_temporary).then_some(version),
                predicted_label: table.predicted_label.clone(),
            },
        })
    }

    /// Returns this table with [`SOURCE_COLUMN`] after its own columns, and then [`ROW_COLUMN`] if
    /// `has_row_numbers` is set.
    pub fn with_positions(self, has_row_numbers: bool) -> Self {
        let file = Field::new(SOURCE_COLUMN, DataType::UInt64, false);
        let row = Field::new(ROW_COLUMN, DataType::Int64, true).with_extension_type(RowNumber);
        let columns = TableSchema::builder(Arc::clone(self.columns.file_schema()))
            .with_table_partition_cols(vec![Arc::new(file)])
            .with_virtual_columns(Vec::from_iter(has_row_numbers.then_some(row)))
            .build();
        Self { columns, ..self }
    }

    /// Returns the facts about the scanned table, if it is a stored table.
    pub fn origin(scan: &TableScan) -> Option<TableOrigin> {
        Some(source_as_provider(&scan.source).ok()?.downcast_ref::<Self>()?.origin.clone())
    }

    fn is_temporary(&self) -> bool {
        self.origin.version.is_none()
    }

    /// Returns the files of the warehouse that a plan reads.
    pub fn read_by(plan: &LogicalPlan) -> Result<Vec<DataFile>> {
        let mut files = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Ok(table) = source_as_provider(&scan.source)
            {
                let table = table.downcast_ref::<Self>().filter(|it| !it.is_temporary());
                files.extend(table.into_iter().flat_map(|it| it.files.to_vec()));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(files)
    }

    /// Rewrites a plan that works row by row on one stored table, so that it reads only these row
    /// groups, and gives [`SOURCE_COLUMN`] after its own columns.
    pub fn restrict(plan: LogicalPlan, row_groups: &[RowGroup]) -> Result<LogicalPlan> {
        let mut files: Vec<_> = row_groups.iter().map(|row_group| row_group.file.clone()).collect();
        files.dedup();
        let rows = row_groups.iter().map(|row_group| row_group.rows as usize).sum();
        let restrict = |node| match node {
            LogicalPlan::TableScan(scan) => {
                let source = source_as_provider(&scan.source)?;
                let Some(whole) = source.downcast_ref::<Self>() else {
                    return internal_err!("{} is not a stored table", scan.table_name);
                };
                let row_groups = Some(row_groups.into());
                let part = Self { files: files.clone().into(), row_groups, rows, ..whole.clone() };
                let source = provider_as_source(Arc::new(part.with_positions(false)));
                LogicalPlanBuilder::scan(scan.table_name, source, None)?.build()
            }
            LogicalPlan::Projection(Projection { mut expr, input, .. }) => {
                let source = input.schema().qualified_field_with_unqualified_name(SOURCE_COLUMN)?;
                expr.push(Expr::Column(source.into()));
                Projection::try_new(expr, input).map(LogicalPlan::Projection)
            }
            other => other.recompute_schema(),
        };
        plan.transform_up(|node| restrict(node).map(Transformed::yes)).data()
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
        Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Exact(self.rows))
    }

    fn locate(&self, file: &DataFile) -> PartitionedFile {
        let mut located = PartitionedFile::new("", file.bytes);
        located.object_meta.location = self.warehouse.object(file);
        if !self.columns.table_partition_cols().is_empty() {
            located.partition_values = vec![file.id().into()];
        }
        located
    }
}

#[async_trait]
impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.columns.table_schema())
    }

    fn table_type(&self) -> TableType {
        if self.is_temporary() { TableType::Temporary } else { TableType::Base }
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
        // This error keeps the scan in this process. Executors cannot read temporary tables, and a
        // serialised plan loses the column of row numbers.
        let is_local = self.is_temporary() || !self.columns.virtual_columns().is_empty();
        if is_local && ClusterSize::of(session).is_some() {
            return not_impl_err!("this scan on a cluster");
        }
        // A scan with a LIMIT is not split, because every task would read up to the limit.
        let cluster_size = ClusterSize::of(session).filter(|_| limit.is_none());
        let partitions =
            self.partitions(cluster_size.map_or(1, |it| it.tasks(self.rows as u64))).await?;
        let mut source = ParquetSource::new(self.columns.clone());
        let mut statistics = self.row_count();
        if let Some(filter) = conjunction(filters.iter().cloned()) {
            let schema = DFSchema::try_from(self.schema())?;
            source = source.with_predicate(session.create_physical_expr(filter, &schema)?);
            statistics = statistics.to_inexact();
        }
        let width = columns.map_or(self.schema().fields().len(), Vec::len);
        let batch_rows = Some(BATCH_CELLS.div_ceil(width.max(1)))
            .filter(|&rows| rows < session.config().batch_size());
        let config = FileScanConfigBuilder::new(store_url(self.is_temporary())?, Arc::new(source))
            .with_file_groups(partitions)
            .with_statistics(statistics)
            .with_projection_indices(columns.cloned())?
            .with_batch_size(batch_rows)
            .with_limit(limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
