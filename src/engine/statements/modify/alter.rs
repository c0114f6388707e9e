//! Implements `ALTER TABLE`.
//!
//! A change of columns rewrites every file, so that other programs can still read the files alone.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Result, internal_err, not_impl_err, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::sqlparser::ast::{
    AlterTableOperation, ColumnDef, DropBehavior, Ident, RenameTableNameKind,
};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{Manifest, ObjectKind, TableWriter};
use mordell_udfs::external;

use super::Target;
use crate::engine::namespace::name_to_write;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::statements::changes::{commit_statement, stored_schema};
use crate::engine::syntax::{normalized, reference};

/// A column of the altered table, with the index of the old column that fills it, if any does.
type Column = (Field, Option<usize>);

pub(super) async fn alter(
    target: &Target<'_>,
    operations: &[AlterTableOperation],
) -> Result<Outcome> {
    let Target { scope, home, name, table, schema } = target;
    let done = |summary| Ok(Command::Alter(ObjectKind::Table).done(summary));
    if let [AlterTableOperation::RenameTable { table_name }] = operations {
        let (RenameTableNameKind::To(new) | RenameTableNameKind::As(new)) = table_name;
        let new = reference(new)?;
        let new = name_to_write(&new)?;
        commit_statement(home, None, |latest| latest.rename_table(name, new)).await?;
        return done(format!("renamed {name} to {new}"));
    }
    let old = schema.fields().iter().enumerate();
    let old: Vec<Column> = old.map(|(index, field)| (Field::clone(field), Some(index))).collect();
    let mut columns = old.clone();
    for operation in operations {
        apply(target, operation, &mut columns).await?;
    }
    if columns == old {
        return done(format!("{name} has those columns already"));
    }
    let fields = Vec::from_iter(columns.iter().map(|(field, _)| field.clone()));
    let new_schema = stored_schema(&Schema::new(fields), true)?;
    if !scope.is_temporary(name) {
        scope.check_dependents(name, &new_schema).await?;
    }

    let task = home.monitor.begin(format!("rewriting {name}"), table.rows());
    let mut writer = TableWriter::new(&home.lease, name, Arc::clone(&new_schema));
    let mut batches = home.warehouse.stream(&table.files, schema);
    while let Some(rows) = batches.try_next().await.map_err(external)? {
        task.check().map_err(external)?;
        task.advance(rows.num_rows() as f64);
        let values = columns.iter().map(|(field, old)| match old {
            Some(index) => Arc::clone(rows.column(*index)),
            None => new_null_array(field.data_type(), rows.num_rows()),
        });
        let rows = RecordBatch::try_new(Arc::clone(&new_schema), values.collect())?;
        writer.write(&rows).await.map_err(external)?;
    }
    let files = writer.finish().await.map_err(external)?;
    let replace = |latest: &mut Manifest| {
        latest.check_unchanged(name, &home.manifest)?;
        latest.create_table(name, files.clone(), true)?;
        latest.note_predictions(name, table.predicted_label.as_ref());
        Ok(())
    };
    commit_statement(home, None, replace).await?;
    done(format!("changed the columns of {name}"))
}

/// Applies one operation to the list of columns.
async fn apply(
    target: &Target<'_>,
    operation: &AlterTableOperation,
    columns: &mut Vec<Column>,
) -> Result<()> {
    use AlterTableOperation::{AddColumn, DropColumn, RenameColumn};
    let find = |columns: &[Column], name: &Ident| {
        columns.iter().position(|(field, _)| *field.name() == normalized(name))
    };
    let taken = |name: &Ident| plan_err!("{} already has a column named {name}", target.name);
    match operation {
        AddColumn { column_def, if_not_exists, column_position: None, .. } => {
            match find(columns, &column_def.name) {
                None => columns.push((declared_field(target, column_def).await?, None)),
                Some(_) if *if_not_exists => {}
                Some(_) => return taken(&column_def.name),
            }
        }
        DropColumn {
            column_names,
            if_exists,
            drop_behavior: None | Some(DropBehavior::Restrict),
            ..
        } => {
            for name in column_names {
                match find(columns, name) {
                    Some(index) => drop(columns.remove(index)),
                    None if *if_exists => {}
                    None => return Err(target.no_such_column(&normalized(name))),
                }
            }
        }
        RenameColumn { old_column_name: old, new_column_name: new } => {
            let index =
                find(columns, old).ok_or_else(|| target.no_such_column(&normalized(old)))?;
            if find(columns, new).is_some() {
                return taken(new);
            }
            columns[index].0.set_name(normalized(new));
        }
        other => {
            return not_impl_err!(
                "{other}; ALTER TABLE can ADD, DROP and RENAME columns, or do RENAME TO by itself"
            );
        }
    }
    Ok(())
}

/// Returns the field that a column's definition declares, by the rules of `CREATE TABLE`.
async fn declared_field(target: &Target<'_>, definition: &ColumnDef) -> Result<Field> {
    let LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) =
        target.scope.plan_text(&format!("CREATE TABLE t ({definition})")).await?
    else {
        return internal_err!("a table was planned as something else");
    };
    let field = Field::clone(table.input.schema().field(0));
    if !field.is_nullable() && target.table.rows() > 0 {
        return plan_err!(
            "the new column {} cannot be NOT NULL, since it starts as NULL in each row",
            field.name()
        );
    }
    Ok(field)
}
