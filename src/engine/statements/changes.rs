//! Implements `CREATE`, `DROP`, `INSERT` and `VACUUM`.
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
use mordell_catalog::{DataFile, Manifest, ObjectKind, Reads, View};
use mordell_udfs::{Dependency, LABEL_TABLE, dependencies, external, predicted_label};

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
        DdlStatement::CreateMemoryTable(table) => create_table(scope, table, &reads).await,
        DdlStatement::CreateView(view) if !view.temporary => {
            let name = name_to_write(&view.name)?;
            check_columns(view.input.schema().as_arrow())?;
            scope.context.manifest.check_reads(Some(name), &reads).map_err(external)?;
            scope.check_dependents(name, &scope.columns(&view.input)?).await?;
            let stored = View { sql: sql.into(), reads };
            scope
                .context
                .commit(|manifest| manifest.create_view(name, stored.clone(), view.or_replace))
                .await?;
            Ok(Command::Create(ObjectKind::View).done(format!("created the view {name}")))
        }
        DdlStatement::DropTable(it) => {
            remove(scope, ObjectKind::Table, name_to_write(&it.name)?, it.if_exists).await
        }
        DdlStatement::DropView(it) => {
            remove(scope, ObjectKind::View, name_to_write(&it.name)?, it.if_exists).await
        }
        DdlStatement::CreateExternalTable(_) => {
            not_impl_err!("external tables; `mordell import` reads a file")
        }
        DdlStatement::CreateView(_) => not_impl_err!("temporary views"),
        other => not_impl_err!("{}", other.name()),
    }
}

/// Drops a table, view, materialized view, model or job.
pub(crate) async fn remove(
    scope: &Scope,
    kind: ObjectKind,
    name: &str,
    if_exists: bool,
) -> Result<Outcome> {
    scope.context.commit(|manifest| manifest.remove(kind, name, if_exists)).await?;
    Ok(Command::Drop(kind).done(format!("the {kind} {name} is gone")))
}

async fn create_table(scope: &Scope, table: CreateMemoryTable, reads: &Reads) -> Result<Outcome> {
    let name = name_to_write(&table.name)?;
    let manifest = &scope.context.manifest;
    if table.temporary || !table.constraints.is_empty() || !table.column_defaults.is_empty() {
        return not_impl_err!("temporary tables, keys and defaults");
    } else if table.if_not_exists && manifest.tables.contains_key(name) {
        return Ok(
            Command::Create(ObjectKind::Table).done(format!("the table {name} exists already"))
        );
    }
    manifest.check_name(name, ObjectKind::Table, table.or_replace).map_err(external)?;
    let is_declared = matches!(*table.input, LogicalPlan::EmptyRelation(_));
    if manifest.tables.contains_key(name) {
        scope.check_dependents(name, &scope.columns(&table.input)?).await?;
    }
    let label = predicted_label(&table.input, manifest)?;
    let files = scope.store(&table.input, name, |rows| stored_schema(rows, is_declared)).await?;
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
    commit_rows(scope, replace).await?;
    Ok(Command::Create(ObjectKind::Table)
        .done(format!("created the table {name} with {}", describe_row_count(&files))))
}

/// Runs `INSERT`. Other changes of rows, such as `UPDATE` and `DELETE`, are not supported.
pub(crate) async fn insert(scope: &Scope, change: DmlStatement) -> Result<Outcome> {
    if change.op != WriteOp::Insert(InsertOp::Append) {
        return not_impl_err!(
            "{}; rewrite the table with CREATE OR REPLACE TABLE … AS",
            change.op.name().to_uppercase()
        );
    }
    let name = name_to_write(&change.table_name)?;
    let manifest = &scope.context.manifest;
    let table = match manifest.kind_of(name) {
        Some(ObjectKind::Table) => &manifest.tables[name],
        kind => {
            return plan_err!(
                "{name} is a {}, so it takes no rows",
                kind.unwrap_or(ObjectKind::View)
            );
        }
    };
    let files = scope.store(&change.input, name, |_| Ok(change.target.schema())).await?;
    let label = predicted_label(&change.input, manifest)?.filter(|_| table.rows() == 0);
    let append = |latest: &mut Manifest| {
        latest.append(name, table, &files)?;
        latest.note_predictions(name, label.as_ref());
        Ok(())
    };
    commit_rows(scope, append).await?;
    let rows = files.iter().map(|file| file.rows).sum();
    Ok(Command::Insert { rows }.done(format!("added {} to {name}", describe_row_count(&files))))
}

/// Runs `VACUUM`.
pub(crate) async fn vacuum(scope: &Scope) -> Result<Outcome> {
    let (files, bytes) = scope.context.lease.vacuum().await.map_err(external)?;
    Ok(Command::Vacuum.done(format!("removed {files} file(s), {}", indicatif::DecimalBytes(bytes))))
}

/// Commits a change of rows. In a job, the same commit records that the run has written its rows,
/// so that no retry writes them again.
async fn commit_rows(
    scope: &Scope,
    change: impl Fn(&mut Manifest) -> mordell_catalog::Result<()>,
) -> Result<()> {
    let change_and_record = |manifest: &mut Manifest| {
        manifest
            .run_with_lease(scope.context.lease.id())
            .into_iter()
            .for_each(|run| run.has_written = true);
        change(manifest)
    };
    scope.context.commit(change_and_record).await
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
    rows_in_words(files.iter().map(|file| file.rows).sum())
}
