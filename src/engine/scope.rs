//! Shows the tables and views of one manifest to DataFusion, for the duration of one statement.

use std::collections::{BTreeMap, BTreeSet};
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
use mordell_catalog::{Manifest, ObjectKind, Reads, Table};
use mordell_udfs::{Context, LABEL_TABLE, located};

use crate::engine::copy_target::copy_target;
use crate::engine::error::Error;
use crate::engine::namespace::{CATALOG, SCHEMA, name_to_write, stored_name};
use crate::engine::rewrite::Findings;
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

/// Returns a temporary table with the context that holds it.
fn temporary_table<'a>(
    temporary: Option<&'a Context>,
    name: &str,
) -> Option<(&'a Table, &'a Context)> {
    temporary.and_then(|context| Some((context.manifest.tables.get(name)?, context)))
}

/// The tables, views, functions and settings that one statement can use.
pub(crate) struct Scope {
    pub state: SessionState,
    pub context: Context,
    /// The context of the session's temporary tables, if it has any.
    pub temporary: Option<Context>,
    /// Whether a statement is being planned. At other times, a request for a view comes from a
    /// listing such as `information_schema`, which skips a broken view instead of failing.
    is_planning: Arc<AtomicBool>,
}

impl Scope {
    /// Returns a scope with the functions and settings of `base` and the manifest of `context`.
    pub fn new(base: SessionState, context: Context) -> Result<Self> {
        Self::with_temporary(base, context, None)
    }

    /// Returns a scope that also has temporary tables. They hide stored tables of the same names,
    /// except from views.
    pub fn with_temporary(
        mut base: SessionState,
        context: Context,
        temporary: Option<Context>,
    ) -> Result<Self> {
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
                temporary: temporary.clone(),
                is_planning: Arc::clone(&is_planning),
            }),
        )?;
        catalog.register_schema("system", Arc::new(system::Tables::new(&base, &context)))?;
        let catalogs = MemoryCatalogProviderList::new();
        catalogs.register_catalog(CATALOG.into(), Arc::new(catalog));
        base.register_catalog_list(Arc::new(catalogs));
        Ok(Self { state: base, context, temporary, is_planning })
    }

    /// Returns the scope for a later step of the same statement, which sees the latest commit.
    pub async fn with_latest_manifest(&self) -> Result<Self> {
        let context = self.context.with_latest_manifest().await?;
        Self::with_temporary(self.state.clone(), context, self.temporary.clone())
    }

    /// Returns whether a name is that of a temporary table.
    pub fn is_temporary(&self, name: &str) -> bool {
        temporary_table(self.temporary.as_ref(), name).is_some()
    }

    /// Returns whether a name is that of a table or view, stored or temporary.
    pub fn has_relation(&self, name: &str) -> bool {
        self.is_temporary(name) || self.context.manifest.kind_of(name).is_some()
    }

    /// Returns the bare name of a table or view to change, with the context that holds it, or that
    /// would hold a new one. Fails if the statement may not write there.
    pub fn to_write<'a>(&self, table: &'a TableReference) -> Result<(&Context, &'a str)> {
        self.check_unambiguous(table)?;
        let name = name_to_write(table)?;
        let home = self.temporary.as_ref().filter(|_| self.is_temporary(name));
        let home = home.unwrap_or(&self.context);
        home.access.check_write("this statement").map(|()| (home, name))
    }

    /// Refuses `public.t` if t is temporary, because in Postgres it would mean the hidden table.
    fn check_unambiguous(&self, table: &TableReference) -> Result<()> {
        match stored_name(table).filter(|name| table.schema().is_some() && self.is_temporary(name))
        {
            Some(name) => plan_err!(
                "{name} is a temporary table; leave out the schema to use it, or drop it to use {table}"
            ),
            None => Ok(()),
        }
    }

    /// Checks that a view or a job, which outlives the session, reads no temporary table.
    pub fn check_lasting(&self, kind: ObjectKind, reads: &Reads) -> Result<()> {
        match reads.relations.iter().find(|name| self.is_temporary(name)) {
            Some(name) => plan_err!("a {kind} cannot read the temporary table {name}"),
            None => Ok(()),
        }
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
        let Findings { mut reads, earlier_tables, warnings } = rewrite::prepare(&mut statement)?;
        warnings.into_iter().for_each(|warning| self.context.monitor.warn(warning));
        for table in earlier_tables {
            let Reads { relations, models, .. } = self.register_earlier(table).await?;
            reads.relations.extend(relations);
            reads.models.extend(models);
        }
        for model in &reads.models {
            self.context.load_model(model).await?;
        }
        let references = self.state.resolve_table_references(&statement)?;
        references.iter().try_for_each(|table| self.check_unambiguous(table))?;
        let names = references.iter().filter_map(stored_name);
        let names = names
            .map(|name| if is_built_in(&self.context.manifest, name) { LABEL_TABLE } else { name });
        let stored = names.filter(|name| self.has_relation(name));
        let used_names = UsedNames::of(&statement, &references);
        let is_hidden = rewrite::hide_whole_rows(&mut statement);
        self.is_planning.store(true, Relaxed);
        let plan = self.state.statement_to_plan(statement).await;
        self.is_planning.store(false, Relaxed);
        let relations = self.stored()?.table_names();
        let plan = plan.map_err(|error| used_names.explain(error, &self.state, &relations))?;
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
        reads.relations.extend(stored.map(Into::into));
        Ok((plan, reads))
    }

    /// Returns the schema provider for the stored tables and views.
    pub fn stored(&self) -> Result<Arc<dyn SchemaProvider>> {
        self.state.schema_for_ref(TableReference::full(CATALOG, SCHEMA, ""))
    }

    /// Registers a plan as the table `given.rows`, for this scope's statements to read.
    pub fn register_given_rows(&self, rows: LogicalPlan) -> Result<()> {
        self.register("given", "rows", Arc::new(ViewTable::new(rows, None)))
    }

    /// Registers a table in a schema that only this scope has.
    pub fn register(&self, schema: &str, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
        let Some(catalog) = self.state.catalog_list().catalog(CATALOG) else {
            return internal_err!("the scope has no catalog");
        };
        let tables =
            catalog.schema(schema).unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
        tables.deregister_table(name)?;
        tables.register_table(name.into(), table)?;
        catalog.register_schema(schema, tables).map(drop)
    }

    /// Parses and plans a statement that DataFusion can plan, such as the stored text of a view.
    pub async fn plan_text(&self, sql: &str) -> Result<LogicalPlan> {
        match parse(sql)? {
            Statement::Standard(statement) => Ok(self.plan(statement).await?.0),
            _ => internal_err!("this statement has no plan: {sql}"),
        }
    }
}

/// The columns that some tables and views will have once one of them is replaced, by name.
/// `check_dependents` puts this into a session's configuration, to plan the dependent views against
/// the new columns.
#[derive(Clone)]
pub(crate) struct NewColumns(pub BTreeMap<String, Schema>);

impl NewColumns {
    /// Returns an empty table with the new columns of `name`, if it has any.
    fn of(state: &SessionState, name: &str) -> Option<Arc<dyn TableProvider>> {
        let columns = state.config().get_extension::<Self>()?.0.get(name)?.clone();
        Some(Arc::new(EmptyTable::new(Arc::new(columns))))
    }
}

/// The schema `public`, which holds the tables and views of a manifest.
#[derive(Debug)]
struct StoredSchema {
    /// The state with which views are planned. Its catalog list is empty, to avoid a reference
    /// cycle.
    base: SessionState,
    context: Context,
    temporary: Option<Context>,
    is_planning: Arc<AtomicBool>,
}

#[async_trait]
impl SchemaProvider for StoredSchema {
    fn table_names(&self) -> Vec<String> {
        let manifest = &self.context.manifest;
        let built_in = is_built_in(manifest, DETAILS).then(|| DETAILS.into());
        let temporary = self.temporary.iter().flat_map(|context| context.manifest.tables.keys());
        let names = manifest.tables.keys().chain(manifest.views.keys()).chain(temporary);
        BTreeSet::from_iter(names.cloned().chain(built_in)).into_iter().collect()
    }

    fn table_exist(&self, name: &str) -> bool {
        temporary_table(self.temporary.as_ref(), name).is_some()
            || self.context.manifest.kind_of(name).is_some()
            || is_built_in(&self.context.manifest, name)
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        Ok(if temporary_table(self.temporary.as_ref(), name).is_some() {
            Some(TableType::Temporary)
        } else if self.context.manifest.tables.contains_key(name) {
            Some(TableType::Base)
        } else {
            self.table_exist(name).then_some(TableType::View)
        })
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let manifest = &self.context.manifest;
        if let Some(table) = NewColumns::of(&self.base, name) {
            return Ok(Some(table));
        } else if let Some((table, context)) = temporary_table(self.temporary.as_ref(), name) {
            return Ok(Some(Arc::new(StoredTable::open(name, table, context, true).await?)));
        } else if let Some(table) = manifest.tables.get(name) {
            return Ok(Some(Arc::new(StoredTable::open(name, table, &self.context, false).await?)));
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
