//! Implements `UPDATE`, `DELETE` and `TRUNCATE`.
//!
//! One query finds the position of each row to change, and its new values. So the condition is
//! evaluated once for each row, and the values only for the rows that meet it. The files that hold
//! those rows are then copied with the changes.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, interleave};
use datafusion::common::{
    DataFusionError, Result, SchemaError, exec_err, internal_datafusion_err, internal_err,
    plan_datafusion_err,
};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, Projection, cast, ident};
use datafusion::sql::sqlparser::ast::{Expr, Ident, SelectItem, TableFactor};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{DataFile, Manifest, Reads, Replacement, SOURCE_COLUMN};
use mordell_udfs::external;

use super::Target;
use super::changed_rows::{ChangedRows, Changes};
use crate::engine::outcome::{Command, Outcome, rows_in_words};
use crate::engine::scope::Scope;
use crate::engine::statements::changes::commit_statement;
use crate::engine::stored_table::{ROW_COLUMN, StoredTable};
use crate::engine::syntax;
use crate::engine::table_change::RowChoice;

/// The schema in which the query finds the table together with the positions of its rows.
const SCHEMA: &str = "to change";

pub(super) async fn update(
    target: &Target<'_>,
    choice: &RowChoice,
    values: &[(String, Expr)],
) -> Result<Outcome> {
    let (plan, _) = plan(target, choice, values).await?;
    let columns = values.iter().map(|(name, _)| target.schema.index_of(name));
    let columns = columns.collect::<std::result::Result<Vec<_>, _>>()?;
    let set_values = |rows: RecordBatch, changes: &Changes| {
        if changes.has_repeats {
            return exec_err!(
                "a row of {} matches several rows in FROM or unnest, so its new value is ambiguous",
                target.name
            );
        }
        let mut origins = Vec::from_iter((0..rows.num_rows()).map(|row| (0, row)));
        changes.rows.iter().enumerate().for_each(|(change, &row)| origins[row] = (1, change));
        let mut updated = rows.columns().to_vec();
        for (&column, new) in columns.iter().zip(&changes.values) {
            updated[column] = interleave(&[rows.column(column), new], &origins)?;
        }
        Ok(RecordBatch::try_new(rows.schema(), updated)?)
    };
    let rows = rewrite(target, &plan, set_values).await?;
    Ok(Command::Update { rows }.done(format!("updated {} of {}", rows_in_words(rows), target.name)))
}

pub(super) async fn delete(target: &Target<'_>, choice: &RowChoice) -> Result<Outcome> {
    let (plan, _) = plan(target, choice, &[]).await?;
    let remove_rows = |rows: RecordBatch, changes: &Changes| {
        let mut is_kept = vec![true; rows.num_rows()];
        changes.rows.iter().for_each(|&row| is_kept[row] = false);
        Ok(filter_record_batch(&rows, &BooleanArray::from(is_kept))?)
    };
    let rows = match choice.condition.is_none() && choice.tables.len() == 1 {
        true => remove_all(target).await?,
        false => rewrite(target, &plan, remove_rows).await?,
    };
    Ok(Command::Delete { rows }.done(format!(
        "deleted {} from {}",
        rows_in_words(rows),
        target.name
    )))
}

pub(super) async fn truncate(target: &Target<'_>) -> Result<Outcome> {
    let rows = remove_all(target).await?;
    Ok(Command::Truncate.done(format!("deleted {} from {}", rows_in_words(rows), target.name)))
}

/// Plans the query for [`ChangedRows`], and returns it with the objects that it reads.
pub(super) async fn plan(
    target: &Target<'_>,
    choice: &RowChoice,
    values: &[(String, Expr)],
) -> Result<(LogicalPlan, Reads)> {
    let Target { scope, home, name, table, schema } = target;
    let field = |(column, _): &(String, Expr)| {
        schema.field_with_name(column).map_err(|_| target.no_such_column(column))
    };
    let fields = values.iter().map(field).collect::<Result<Vec<_>>>()?;
    values.iter().try_for_each(|(_, value)| refuse_aggregates(value.clone(), scope))?;
    let provider = StoredTable::open(name, table, home, scope.is_temporary(name)).await?;
    scope.register(SCHEMA, name, Arc::new(provider.with_positions(true)))?;

    let mut tables = choice.tables.clone();
    if let TableFactor::Table { name, alias, .. } = &mut tables[0].relation {
        syntax::move_to_schema(name, alias, SCHEMA)?;
    }
    let position = [SOURCE_COLUMN, ROW_COLUMN];
    let position_items =
        position.map(|it| SelectItem::UnnamedExpr(Expr::Identifier(Ident::new(it))));
    let value_items = values.iter().map(|(column, value)| SelectItem::ExprWithAlias {
        expr: value.clone(),
        alias: Ident::with_quote('"', column),
    });
    let items = position_items.into_iter().chain(value_items).collect();
    let mut query = syntax::select(items, tables, choice.condition.clone())?;
    query.with = choice.with.clone();

    let (LogicalPlan::Projection(Projection { mut expr, input, .. }), reads) =
        scope.plan(syntax::statement(query)).await.map_err(without_position)?
    else {
        return internal_err!("the query of a change does not end with its columns");
    };
    for (value, field) in expr[position.len()..].iter_mut().zip(fields) {
        *value = cast(value.clone().unalias(), field.data_type().clone()).alias(field.name());
    }
    let projection = LogicalPlan::Projection(Projection::try_new(expr, input)?);
    Ok((LogicalPlanBuilder::from(projection).sort_by(position.map(ident))?.build()?, reads))
}

fn refuse_aggregates(mut value: Expr, scope: &Scope) -> Result<()> {
    let aggregates = scope.state.aggregate_functions();
    let visit = syntax::visit_own_expressions(&mut value, |part| match part {
        Expr::Function(call)
            if call.over.is_none()
                && aggregates.contains_key(&call.name.to_string().to_lowercase()) =>
        {
            ControlFlow::Break(plan_datafusion_err!(
                "SET cannot use the aggregate {call}, except in a subquery"
            ))
        }
        _ => ControlFlow::Continue(()),
    });
    visit.break_value().map_or(Ok(()), Err)
}

/// Leaves the columns of a row's position out of an error that lists the known columns.
fn without_position(error: DataFusionError) -> DataFusionError {
    let DataFusionError::SchemaError(cause, _) = error.find_root() else { return error };
    let SchemaError::FieldNotFound { field, valid_fields } = &**cause else { return error };
    let known = valid_fields.iter().filter(|it| ![SOURCE_COLUMN, ROW_COLUMN].contains(&it.name()));
    let cause =
        SchemaError::FieldNotFound { field: field.clone(), valid_fields: known.cloned().collect() };
    DataFusionError::SchemaError(Box::new(cause), Box::new(None))
}

/// Copies each file that has rows to change, passes each batch with such rows through `apply`, and
/// commits the copies. It returns the number of changed rows.
async fn rewrite(
    target: &Target<'_>,
    plan: &LogicalPlan,
    apply: impl Fn(RecordBatch, &Changes) -> Result<RecordBatch>,
) -> Result<u64> {
    let Target { scope, home, name, table, schema } = target;
    let files: HashMap<u64, &DataFile> = table.files.iter().map(|file| (file.id(), file)).collect();
    let mut changed = ChangedRows::new(scope.run(plan).await?);
    let mut replacements = Vec::new();
    let mut count = 0;
    while let Some(id) = changed.next_file().await? {
        let file =
            files.get(&id).ok_or_else(|| internal_datafusion_err!("{name} has no file {id}"))?;
        let task = home.monitor.begin(format!("rewriting a file of {name}"), file.rows);
        let mut batches = home.warehouse.stream(std::slice::from_ref(file), schema);
        let mut writer = target.writer();
        let mut start = 0;
        while let Some(rows) = batches.try_next().await.map_err(external)? {
            task.check().map_err(external)?;
            task.advance(rows.num_rows() as f64);
            let end = start + rows.num_rows();
            let changes = changed.take(id, start..end).await?;
            count += changes.rows.len() as u64;
            let rows = if changes.rows.is_empty() { rows } else { apply(rows, &changes)? };
            writer.write(&rows).await.map_err(external)?;
            start = end;
        }
        if changed.next_file().await? == Some(id) {
            return internal_err!("a row to change lies beyond the end of {}", file.path);
        }
        replacements
            .push(Replacement { old: vec![id], new: writer.finish().await.map_err(external)? });
    }
    commit(target, &replacements, count).await
}

/// Deletes all the rows without reading them, and returns their number.
async fn remove_all(target: &Target<'_>) -> Result<u64> {
    let old = target.table.files.iter().map(DataFile::id).collect();
    let new = target.writer().finish().await.map_err(external)?;
    commit(target, &[Replacement { old, new }], target.table.rows()).await
}

/// Commits the new files, unless the number of changed `rows` is 0. It returns that number.
async fn commit(target: &Target<'_>, replacements: &[Replacement], rows: u64) -> Result<u64> {
    let Target { home, name, table, .. } = target;
    if rows > 0 {
        let change = |latest: &mut Manifest| latest.change_rows(name, table, replacements);
        commit_statement(home, Some((name, rows)), change).await?;
    }
    Ok(rows)
}
