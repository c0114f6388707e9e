//! Shows the tables and views of one manifest to DataFusion, for the duration of one statement.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use async_trait::async_trait;
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::empty::EmptyTable;
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    MemorySchemaProvider, SchemaProvider, TableProvider,
};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference, internal_err, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, TableType};
use datafusion::sql::parser;
use mordell_catalog::{Manifest, ObjectKind, Reads};
use mordell_udfs::{Context, LABEL_TABLE, located};

use crate::engine::copy_target::copy_target;
use crate::engine::error::Error;
use crate::engine::namespace::{CATALOG, SCHEMA, stored_name};
use crate::engine::statement::{Statement, parse};
use crate::engine::stored_table::StoredTable;
use crate::engine::unknown_names::UsedNames;
use crate::engine::{rewrite, settings, system};

/// The maximum number of nodes in a plan. Without a limit, a chain of views that each read the
/// previous one twice would take exponential time to plan.
const MAX_STEPS: usize = 100_000;

/// The name of the built-in view on the table of labels, and its definition.
const DETAILS: &str = "lmfdb_details";
const DETAILS_SQL: &str = include_str!("../../sql/lmfdb_details.sql");

/// Returns whether `name` means the built-in view. It exists once `lmfdb` does, unless a stored table
/// or view has its name.
fn is_built_in(manifest: &Manifest, name: &str) -> bool {
    name == DETAILS && manifest.kind_of(name).is_none() && manifest.tables.contains_key(LABEL_TABLE)
}

/// The tables, views, functions and settings that one statement can use.
pub(crate) struct Scope {
    pub state: SessionState,
    pub context: Context,
    /// Whether a statement is being planned. At other times, a request for a view comes from a
    /// listing such as `information_schema`, which skips a broken view instead of failing.
    is_planning: Arc<AtomicBool>,
}

impl Scope {
    /// Returns a scope with the functions and settings of `base` and the manifest of `context`.
    pub fn new(mut base: SessionState, context: Context) -> Result<Self> {
        context.clone().attach_to(&mut base);
        base.mark_start_execution();
        base.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
        let catalog = MemoryCatalogProvider::new();
        let is_planning = Arc::default();
        catalog.register_schema(
            SCHEMA,
            Arc::new(StoredSchema {
                base: base.clone(),
                context: context.clone(),
                is_planning: Arc::clone(&is_planning),
            }),
        )?;
        catalog.register_schema("system", Arc::new(system::Tables(context.clone())))?;
        let catalogs = MemoryCatalogProviderList::new();
        catalogs.register_catalog(CATALOG.into(), Arc::new(catalog));
        base.register_catalog_list(Arc::new(catalogs));
        Ok(Self { state: base, context, is_planning })
    }

    /// Returns the scope for a later step of the same statement, which sees the latest commit.
    pub async fn with_latest_manifest(&self) -> Result<Self> {
        Self::new(self.state.clone(), self.context.with_latest_manifest().await?)
    }

    /// Returns a copy of this scope whose work belongs to the materialized view `name`.
    pub fn owned_by(&self, name: &str) -> Result<Self> {
        Self::new(self.state.clone(), self.context.clone().owned_by(ObjectKind::Materialized, name))
    }

    /// Returns a copy of this scope with the settings that a materialized view has saved.
    pub fn with_settings(&self, saved: &BTreeMap<String, String>) -> Result<Self> {
        let mut state = self.state.clone();
        settings::restore(&mut state, saved)?;
        Self::new(state, self.context.clone())
    }

    /// Returns the columns that a plan will produce. The plan's own schema may differ from them,
    /// because its types are not settled yet.
    pub fn columns(&self, plan: &LogicalPlan) -> Result<Schema> {
        let settled = self.state.analyzer().execute_and_check(
            plan.clone(),
            self.state.config_options(),
            |_, _| {},
        )?;
        Ok(settled.schema().as_arrow().clone())
    }

    /// Plans a statement, and returns the plan with the stored objects that the statement names.
    pub async fn plan(&self, mut statement: parser::Statement) -> Result<(LogicalPlan, Reads)> {
        let reads = rewrite::prepare(&mut statement)?;
        for model in &reads.models {
            self.context.load_model(model).await?;
        }
        let references = self.state.resolve_table_references(&statement)?;
        let names = references.iter().filter_map(stored_name);
        let names = names
            .map(|name| if is_built_in(&self.context.manifest, name) { LABEL_TABLE } else { name });
        let stored = names.filter(|name| self.context.manifest.kind_of(name).is_some());
        let used_names = UsedNames::of(&statement, &references);
        let is_hidden = rewrite::hide_whole_rows(&mut statement);
        self.is_planning.store(true, Relaxed);
        let plan = self.state.statement_to_plan(statement).await;
        self.is_planning.store(false, Relaxed);
        let plan =
            plan.map_err(|error| used_names.explain(error, &self.state, &self.context.manifest))?;
        let plan = if is_hidden { rewrite::restore_whole_rows(plan)? } else { plan };
        let mut steps = 0;
        plan.apply_with_subqueries(|node| {
            steps += 1;
            if steps > MAX_STEPS {
                return plan_err!(
                    "the statement has more than {MAX_STEPS} steps, with each WITH query and view \
                     counted as often as it is read; store a part of it with CREATE TABLE"
                );
            } else if let LogicalPlan::Copy(copy) = node {
                copy_target(&self.context, copy)?;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok((plan, Reads { relations: stored.map(Into::into).collect(), ..reads }))
    }

    /// Returns the schema provider for the stored tables and views.
    pub fn stored(&self) -> Result<Arc<dyn SchemaProvider>> {
        self.state.schema_for_ref(TableReference::full(CATALOG, SCHEMA, ""))
    }

    /// Registers a plan as the table `given.rows`, for this scope's statements to read.
    pub fn register_given_rows(&self, rows: LogicalPlan) -> Result<()> {
        let schema = Arc::new(MemorySchemaProvider::new());
        schema.register_table("rows".into(), Arc::new(ViewTable::new(rows, None)))?;
        let catalog = self.state.catalog_list().catalog(CATALOG);
        catalog.map_or(Ok(()), |catalog| catalog.register_schema("given", schema).map(drop))
    }

    /// Parses and plans a statement that DataFusion can plan, such as the stored text of a view.
    pub async fn plan_text(&self, sql: &str) -> Result<LogicalPlan> {
        match parse(sql)? {
            Statement::Standard(statement) => Ok(self.plan(statement).await?.0),
            _ => internal_err!("this statement has no plan: {sql}"),
        }
    }
}

/// The columns that a table or view will have once it is replaced. `check_dependents` puts this
/// into a session's configuration, to plan the dependent views against the new columns.
pub(crate) struct Replacement {
    pub name: String,
    pub columns: Schema,
}

impl Replacement {
    /// Returns an empty table with the new columns, if `name` is being replaced.
    fn of(state: &SessionState, name: &str) -> Option<Arc<dyn TableProvider>> {
        let replacement = state.config().get_extension::<Self>().filter(|it| it.name == name)?;
        Some(Arc::new(EmptyTable::new(Arc::new(replacement.columns.clone()))))
    }
}

/// The schema `public`, which holds the tables and views of a manifest.
#[derive(Debug)]
struct StoredSchema {
    /// The state with which views are planned. Its catalog list is empty, to avoid a reference
    /// cycle.
    base: SessionState,
    context: Context,
    is_planning: Arc<AtomicBool>,
}

#[async_trait]
impl SchemaProvider for StoredSchema {
    fn table_names(&self) -> Vec<String> {
        let manifest = &self.context.manifest;
        let built_in = is_built_in(manifest, DETAILS).then(|| DETAILS.into());
        manifest.tables.keys().chain(manifest.views.keys()).cloned().chain(built_in).collect()
    }

    fn table_exist(&self, name: &str) -> bool {
        self.context.manifest.kind_of(name).is_some() || is_built_in(&self.context.manifest, name)
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        let is_table = self.context.manifest.tables.contains_key(name);
        Ok(self.table_exist(name).then_some(if is_table {
            TableType::Base
        } else {
            TableType::View
        }))
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Context { manifest, warehouse, .. } = &self.context;
        if let Some(table) = Replacement::of(&self.base, name) {
            return Ok(Some(table));
        } else if let Some(table) = manifest.tables.get(name) {
            return Ok(Some(Arc::new(StoredTable::open(table, warehouse).await?)));
        }
        let stored = manifest.views.get(name).map(|view| view.sql.as_str());
        let Some(sql) = stored.or(is_built_in(manifest, name).then_some(DETAILS_SQL)) else {
            return Ok(None);
        };
        let scope = Scope::new(self.base.clone(), self.context.clone())?;
        match scope.plan_text(sql).await.map_err(|error| located(format!("the view {name}"), error))
        {
            Ok(LogicalPlan::Ddl(DdlStatement::CreateView(created))) => Ok(Some(Arc::new(
                ViewTable::new(Arc::unwrap_or_clone(created.input), Some(sql.into())),
            ))),
            Ok(_) => internal_err!("the view {name} is stored as something else"),
            Err(error) if self.is_planning.load(Relaxed) => Err(error),
            // A view that cannot be planned, for example because its file is missing, must not hide
            // the other tables from a listing.
            Err(error) => {
                self.context.monitor.warn(format!("the listing leaves out {}", Error(error)));
                Ok(None)
            }
        }
    }
}
