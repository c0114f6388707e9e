//! Implements `UPDATE`, `DELETE`, `TRUNCATE`, `ALTER TABLE`, `RESTORE` and `OPTIMIZE`.
//!
//! Each writes new files for the table as it was in one snapshot, and then commits once. If another
//! process has changed the table in a conflicting way, the statement starts again from that change.

mod alter;
mod changed_rows;
mod files;
mod rows;

use std::time::Duration;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::LogicalPlan;
use mordell_catalog::{ObjectKind, Reads, Table, TableWriter};
use mordell_udfs::{Context, external, suggestion};

use crate::engine::error::is_conflict;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::scope::Scope;
use crate::engine::table_change::{Action, TableChange};
use crate::engine::unknown_names::no_such_table;

/// The bound, in milliseconds, on the random wait before a statement starts again.
const MAX_BACKOFF_MS: u64 = 500;

/// Runs a change, as often as it takes to commit it.
pub(crate) async fn run(scope: &Scope, change: &TableChange) -> Result<Outcome> {
    let mut latest = None;
    let mut backoff_ms = 16;
    loop {
        match attempt(scope, latest.as_ref().unwrap_or(scope), change).await {
            Err(error) if is_conflict(&error) => {}
            outcome => return outcome,
        }
        tokio::time::sleep(Duration::from_millis(rand::random_range(0..backoff_ms))).await;
        backoff_ms = (2 * backoff_ms).min(MAX_BACKOFF_MS);
        latest = Some(scope.with_latest_manifest().await?);
    }
}

/// Checks a change without running it. It returns the query that finds the rows to change, if there
/// is one, and the objects that must exist for the change to work.
pub(crate) async fn plan(
    scope: &Scope,
    change: &TableChange,
) -> Result<(Option<LogicalPlan>, Reads)> {
    let (choice, values) = match &change.action {
        Action::Restore(_) | Action::Alter { .. } => return Ok((None, Reads::default())),
        Action::Update(choice, values) => (Some(choice), &values[..]),
        Action::Delete(choice) => (Some(choice), &[][..]),
        Action::Truncate | Action::Optimize => (None, &[][..]),
    };
    let target = Target::open(scope, change).await?;
    let (plan, mut reads) = match choice {
        Some(choice) => {
            rows::plan(&target, choice, values).await.map(|(it, reads)| (Some(it), reads))?
        }
        None => (None, Reads::default()),
    };
    reads.relations.insert(target.name.into());
    Ok((plan, reads))
}

/// Tries a change in `scope`. `first` is the scope in which the statement began.
async fn attempt(first: &Scope, scope: &Scope, change: &TableChange) -> Result<Outcome> {
    let (home, name) = scope.to_write(&change.table)?;
    let target = Target::open(scope, change);
    match &change.action {
        Action::Update(choice, values) => rows::update(&target.await?, choice, values).await,
        Action::Delete(choice) => rows::delete(&target.await?, choice).await,
        Action::Truncate => rows::truncate(&target.await?).await,
        Action::Alter { if_exists: true, .. } if !scope.has_relation(name) => {
            Ok(Command::Alter(ObjectKind::Table).done(format!("there is no table {name}")))
        }
        Action::Alter { operations, .. } => alter::alter(&target.await?, operations).await,
        // An expression such as max(version) - 1 must mean the same version in every attempt.
        Action::Restore(moment) => {
            files::restore(scope, home, name, first.version_at(moment).await?.0).await
        }
        Action::Optimize => files::optimize(&target.await?).await,
    }
}

/// The table that a statement changes, as it is in the statement's snapshot.
struct Target<'a> {
    scope: &'a Scope,
    /// The context of the warehouse that holds the table.
    home: &'a Context,
    name: &'a str,
    table: &'a Table,
    schema: SchemaRef,
}

impl<'a> Target<'a> {
    async fn open(scope: &'a Scope, change: &'a TableChange) -> Result<Self> {
        let (home, name) = scope.to_write(&change.table)?;
        let relations = scope.stored()?.table_names();
        let table = match (home.manifest.kind_of(name), &change.action) {
            (Some(ObjectKind::Table), _) | (Some(ObjectKind::Materialized), Action::Optimize) => {
                &home.manifest.tables[name]
            }
            (None, _) if !relations.iter().any(|it| it == name) => {
                return Err(no_such_table(name, &relations));
            }
            (kind, _) => {
                let kind = kind.unwrap_or(ObjectKind::View);
                return plan_err!("{name} is a {kind}, which only its query can change");
            }
        };
        let schema = home.warehouse.schema(table).await.map_err(external)?;
        Ok(Self { scope, home, name, table, schema })
    }

    fn writer(&self) -> TableWriter<'a> {
        TableWriter::new(&self.home.lease, self.name, self.schema.clone())
    }

    /// Returns the error for a column that the table lacks.
    fn no_such_column(&self, column: &str) -> DataFusionError {
        let guess = suggestion(column, self.schema.fields().iter().map(|field| field.name()));
        plan_datafusion_err!("{} has no column named {column}{guess}", self.name)
    }
}
