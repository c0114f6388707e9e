//! Implements `CREATE`, `DROP` and `INSERT`.
//!
//! A statement that writes rows first puts its new files in place, and then commits once.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    CreateMemoryTable, DdlStatement, DmlStatement, LogicalPlan, WriteOp,
};
use mordell_catalog::{DataFile, Manifest, ObjectKind, Reads, View, Write};
use mordell_udfs::{Context, Dependency, LABEL_TABLE, dependencies, external, predicted_label};

use crate::engine::namespace::name_to_write;
use crate::engine::outcome::{Command, Outcome, rows_in_words};
use crate::engine::scope::Scope;

/// Runs `CREATE` or `DROP` of a table or view. A view is stored as the text of its statement,
/// `sql`, and the objects that it `reads`.
pub(crate) async fn define(
    scope: &Scope,
    definition: DdlStatement,
    sql: &str,
    reads: Reads,
) -> Result<Outcome> {
    match definition {
        DdlStatement::CreateMemoryTable(table) => {
            let name = name_to_write(&table.name)?;
            if scope.is_temporary(name) {
                return plan_err!(
                    "{name} is a temporary table; write CREATE OR REPLACE TEMP TABLE to replace it, \
                     or drop it first"
                );
            }
            create_table(scope, &scope.context, table, &reads).await
        }
        DdlStatement::CreateView(view) if !view.temporary => {
            let name = name_to_write(&view.name)?;
            scope.context.access.check_write("this statement")?;
            scope.check_lasting(ObjectKind::View, &reads)?;
            check_columns(view.input.schema().as_arrow())?;
            scope.context.manifest.check_reads(Some(name), &reads).map_err(external)?;
            scope.check_dependents(name, &scope.columns(&view.input)?).await?;
            let stored = View { sql: sql.into(), reads };
            let create =
                |latest: &mut Manifest| latest.create_view(name, stored.clone(), view.or_replace);
            commit_statement(&scope.context, None, create).await?;
            Ok(Command::Create(ObjectKind::View).done(format!("created the view {name}")))
        }
        DdlStatement::DropTable(it) => {
            let (home, name) = scope.to_write(&it.name)?;
            remove(home, ObjectKind::Table, name, it.if_exists).await
        }
        DdlStatement::DropView(it) => {
            let (home, name) = scope.to_write(&it.name)?;
            remove(home, ObjectKind::View, name, it.if_exists).await
        }
        // `pandas.to_sql` creates an index by default. Only a unique one would change any result.
        DdlStatement::CreateIndex(index) if !index.unique => {
            scope.context.monitor.warn("mordell has no indexes, so none was created".into());
            Ok(Command::CreateIndex.done("created nothing"))
        }
        DdlStatement::CreateIndex(_) => not_impl_err!("unique indexes"),
        DdlStatement::CreateExternalTable(_) => {
            not_impl_err!("external tables; `mordell import` reads a file")
        }
        DdlStatement::CreateView(_) => not_impl_err!("temporary views"),
        other => not_impl_err!("{}", other.name()),
    }
}

/// Drops a table, view, materialized view, model or job.
pub(crate) async fn remove(
    home: &Context,
    kind: ObjectKind,
    name: &str,
    if_exists: bool,
) -> Result<Outcome> {
    commit_statement(home, None, |manifest| manifest.remove(kind, name, if_exists)).await?;
    Ok(Command::Drop(kind).done(format!("the {kind} {name} is gone")))
}

/// Creates a table in the warehouse of `home`, which may be that of the temporary tables.
pub(crate) async fn create_table(
    scope: &Scope,
    home: &Context,
    table: CreateMemoryTable,
    reads: &Reads,
) -> Result<Outcome> {
    home.access.check_write("this statement")?;
    let name = name_to_write(&table.name)?;
    let manifest = &home.manifest;
    if !table.constraints.is_empty() || !table.column_defaults.is_empty() {
        return not_impl_err!("keys and defaults");
    } else if table.if_not_exists && manifest.tables.contains_key(name) {
        return Ok(
            Command::Create(ObjectKind::Table).done(format!("the table {name} exists already"))
        );
    }
    manifest.check_name(name, ObjectKind::Table, table.or_replace).map_err(external)?;
    let is_declared = matches!(*table.input, LogicalPlan::EmptyRelation(_));
    if manifest.tables.contains_key(name) && !scope.is_temporary(name) {
        scope.check_dependents(name, &scope.columns(&table.input)?).await?;
    }
    let label = predicted_label(&table.input, &scope.context)?;
    let files =
        scope.store(home, &table.input, name, |rows| stored_schema(rows, is_declared)).await?;
    let reads_itself = manifest.transitive_reads(reads).relations.contains(name)
        || name == LABEL_TABLE && dependencies(&table.input)?.contains(&Dependency::Labels);
    let replace = |latest: &mut Manifest| {
        if reads_itself {
            latest.check_unchanged(name, manifest)?;
        }
        latest.create_table(name, files.clone(), table.or_replace)?;
        latest.note_predictions(name, label.as_ref());
        Ok(())
    };
    commit_statement(home, Some((name, row_count(&files))), replace).await?;
    let is_stored = Arc::ptr_eq(&home.warehouse, &scope.context.warehouse);
    let kind = if is_stored { "table" } else { "temporary table" };
    Ok(Command::Create(ObjectKind::Table)
        .done(format!("created the {kind} {name} with {}", describe_row_count(&files))))
}

/// Runs `INSERT`.
pub(crate) async fn insert(scope: &Scope, change: DmlStatement) -> Result<Outcome> {
    if change.op != WriteOp::Insert(InsertOp::Append) {
        return not_impl_err!(
            "MERGE, REPLACE and INSERT OVERWRITE; write INSERT, UPDATE or DELETE"
        );
    }
    let (home, name) = scope.to_write(&change.table_name)?;
    let manifest = &home.manifest;
    let table = match manifest.kind_of(name) {
        Some(ObjectKind::Table) => &manifest.tables[name],
        kind => {
            return plan_err!(
                "{name} is a {}, so it takes no rows",
                kind.unwrap_or(ObjectKind::View)
            );
        }
    };
    let files = scope.store(home, &change.input, name, |_| Ok(change.target.schema())).await?;
    let label = predicted_label(&change.input, &scope.context)?.filter(|_| table.rows() == 0);
    let append = |latest: &mut Manifest| {
        latest.append(name, table, &files)?;
        latest.note_predictions(name, label.as_ref());
        Ok(())
    };
    let rows = row_count(&files);
    commit_statement(home, Some((name, rows)), append).await?;
    Ok(Command::Insert { rows }.done(format!("added {} to {name}", describe_row_count(&files))))
}

/// Makes the commit that completes a statement. `written` has the table and the number of rows
/// that it changes, if it changes rows.
///
/// In a job, the same commit records that the statement is complete, so that no retry repeats it.
pub(crate) async fn commit_statement(
    home: &Context,
    written: Option<(&str, u64)>,
    change: impl Fn(&mut Manifest) -> mordell_catalog::Result<()>,
) -> Result<()> {
    let lease = home.lease.id();
    let change_and_record = |manifest: &mut Manifest| {
        manifest.run_with_lease(lease).into_iter().for_each(|run| run.has_written = true);
        if let Some((name, rows)) = written {
            manifest.note_write(lease, Write { name: name.into(), rows, is_refresh: false });
        }
        change(manifest)
    };
    home.commit(change_and_record).await
}

/// Returns the schema under which a table with these columns is stored.
///
/// The columns of a query all become nullable, because a query that happens to return no NULL must
/// not forbid one later. Columns that the user has declared keep their `NOT NULL`.
pub(crate) fn stored_schema(columns: &Schema, is_declared: bool) -> Result<SchemaRef> {
    check_columns(columns)?;
    let field = |field: &Arc<Field>| {
        Field::new(field.name(), field.data_type().clone(), !is_declared || field.is_nullable())
    };
    Ok(Arc::new(Schema::new(columns.fields().iter().map(field).collect::<Vec<_>>())))
}

fn check_columns(schema: &Schema) -> Result<()> {
    let mut seen = HashSet::new();
    match schema.fields().iter().find(|field| !seen.insert(field.name())) {
        Some(field) => plan_err!("two columns are named {}; rename one with AS", field.name()),
        None if seen.is_empty() => plan_err!("a table needs at least one column"),
        None => Ok(()),
    }
}

/// Returns the number of rows in these files as text, such as "1,000 rows".
pub(crate) fn describe_row_count(files: &[DataFile]) -> String {
    rows_in_words(row_count(files))
}

pub(crate) fn row_count(files: &[DataFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}
