//! The warehouse as DataFusion sees it during one statement: one manifest's tables and views.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    SchemaProvider, Session, TableProvider,
};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics, TableReference, internal_err, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{DdlStatement, Expr, LogicalPlan, TableType};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::sql::parser;
use mordell_catalog::Reads;
use mordell_udfs::{Context, external, syntax};

use crate::statement::{Statement, parse};
use crate::system;

pub(crate) const CATALOG: &str = "mordell";
pub(crate) const SCHEMA: &str = "public";

/// The name under which DataFusion knows the warehouse's store.
pub(crate) fn store_url() -> Result<ObjectStoreUrl> {
    ObjectStoreUrl::parse("mordell://warehouse")
}

/// The name in the warehouse of a table or view, if it lies there.
pub(crate) fn stored_name(reference: &TableReference) -> Option<&str> {
    let is_ours = reference.catalog().is_none_or(|c| c == CATALOG)
        && reference.schema().is_none_or(|s| s == SCHEMA);
    is_ours.then(|| reference.table())
}

/// All that one statement can name.
pub(crate) struct Scope {
    state: SessionState,
    pub context: Context,
}

impl Scope {
    pub fn new(mut base: SessionState, context: Context) -> Result<Self> {
        base.config_mut().options_mut().extensions.insert(context.clone());
        base.mark_start_execution();
        let catalog = MemoryCatalogProvider::new();
        catalog.register_schema(
            SCHEMA,
            Arc::new(Stored { base: base.clone(), context: context.clone() }),
        )?;
        catalog.register_schema("system", Arc::new(system::Tables(context.clone())))?;
        let catalogs = MemoryCatalogProviderList::new();
        catalogs.register_catalog(CATALOG.into(), Arc::new(catalog));
        base.register_catalog_list(Arc::new(catalogs));
        Ok(Self { state: base, context })
    }

    /// A statement's plan, and the stored things that it names.
    pub async fn plan(&self, mut statement: parser::Statement) -> Result<(LogicalPlan, Reads)> {
        let models = syntax::prepare(&mut statement)?;
        for model in &models {
            self.context.load_model(model).await?;
        }
        let references = self.state.resolve_table_references(&statement)?;
        let names = references.iter().filter_map(stored_name);
        let (stored, absent): (Vec<_>, Vec<_>) =
            names.partition(|name| self.context.manifest.kind_of(name).is_some());
        let plan = self.state.statement_to_plan(statement).await.or_else(|error| {
            match absent
                .iter()
                .find(|name| error.to_string().contains(&format!("{SCHEMA}.{name}' not found")))
            {
                Some(&name @ ("lmfdb" | "balakrishnan")) => {
                    plan_err!("the table {name} is not loaded yet; run `mordell load {name}`")
                }
                Some(name) => {
                    plan_err!("there is no table or view named {name}; SHOW TABLES lists them")
                }
                None => Err(error),
            }
        })?;
        Ok((plan, Reads { relations: stored.into_iter().map(Into::into).collect(), models }))
    }

    /// Starts a plan.
    pub async fn run(&self, plan: &LogicalPlan) -> Result<SendableRecordBatchStream> {
        execute_stream(self.state.create_physical_plan(plan).await?, self.state.task_ctx())
    }

    /// The plan of a statement that was kept as text.
    pub async fn plan_text(&self, sql: &str) -> Result<LogicalPlan> {
        match parse(sql)? {
            Statement::Standard(statement) => Ok(self.plan(statement).await?.0),
            _ => internal_err!("this statement has no plan: {sql}"),
        }
    }
}

#[derive(Debug)]
struct Stored {
    /// To plan views with. It has no catalog, which would hold this in turn.
    base: SessionState,
    context: Context,
}

#[async_trait]
impl SchemaProvider for Stored {
    fn table_names(&self) -> Vec<String> {
        self.context
            .manifest
            .tables
            .keys()
            .chain(self.context.manifest.views.keys())
            .cloned()
            .collect()
    }

    fn table_exist(&self, name: &str) -> bool {
        self.context.manifest.kind_of(name).is_some()
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        Ok(self
            .context
            .manifest
            .kind_of(name)
            .map(|kind| if kind == "view" { TableType::View } else { TableType::Base }))
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Context { manifest, warehouse, .. } = &self.context;
        if let Some(table) = manifest.tables.get(name) {
            let file = |file: &mordell_catalog::DataFile| {
                let mut located = PartitionedFile::new("", file.bytes);
                located.object_meta.location = warehouse.object(&file.path);
                located
            };
            let schema = warehouse.schema(table).await.map_err(external)?;
            return Ok(Some(Arc::new(Files {
                schema,
                files: table.files.iter().map(file).collect(),
                rows: table.rows() as usize,
            })));
        }
        let Some(view) = manifest.views.get(name) else { return Ok(None) };
        let scope = Scope::new(self.base.clone(), self.context.clone())?;
        match scope
            .plan_text(&view.sql)
            .await
            .map_err(|error| error.context(format!("the view {name}")))?
        {
            LogicalPlan::Ddl(DdlStatement::CreateView(created)) => Ok(Some(Arc::new(
                ViewTable::new(Arc::unwrap_or_clone(created.input), Some(view.sql.clone())),
            ))),
            _ => internal_err!("the view {name} is stored as something else"),
        }
    }
}

/// A table as the list of its live files. Its folder may hold others.
#[derive(Debug)]
struct Files {
    schema: SchemaRef,
    files: Vec<PartitionedFile>,
    rows: usize,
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
