//! Materialized views: making their rows, and bringing them up to date.

mod shape;

use std::sync::Arc;

use chrono::Utc;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, internal_err, not_impl_err, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser;
use mordell_arith::Progress;
use mordell_catalog::{
    Checkpoint, DataFile, Error, Kind, Manifest, Materialized, RowGroup, Table, Version, View,
};
use mordell_udfs::{LABEL_TABLE, external, located, predicted_label};

use crate::engine::namespace::name_to_write;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::scope::Scope;
use crate::engine::settings;
use crate::engine::staleness::{builtin_version, is_stale};
use crate::engine::statement::{Statement, parse};
use crate::engine::statements::changes::{count, stored_schema};
use crate::engine::stored_table::StoredTable;

/// A row-by-row view is made in this many parts, each committed to a draft.
const PARTS: u64 = 8;

/// But fewer rows would not repay the tables of a pass, and more would not fit one.
const PART_ROWS: (u64, u64) = (1 << 15, 1 << 20);

/// `CREATE MATERIALIZED VIEW`, of which `view` is the syntax and `sql` the text.
pub(crate) async fn create(
    scope: &Scope,
    view: parser::Statement,
    if_not_exists: bool,
    sql: &str,
) -> Result<Outcome> {
    let (refresh, or_replace) = Refresh::plan(scope, view, sql).await?;
    let (name, manifest) = (&refresh.name, &scope.context.manifest);
    if if_not_exists && manifest.materialized.contains_key(name) {
        return Ok(Command::Create(Kind::Materialized)
            .done(format!("the materialized view {name} exists already")));
    }
    manifest.check_name(name, Kind::Materialized, or_replace).map_err(external)?;
    scope.check_dependents(name, &refresh.schema).await?;
    Ok(Command::Create(Kind::Materialized).done(refresh.run(None).await?))
}

/// Refreshes some views after all that they depend on. `force` makes the named ones anew.
pub(crate) async fn refresh(scope: &Scope, names: &[String], force: bool) -> Result<Outcome> {
    check_names(&scope.context.manifest, names)?;
    let mut done = Vec::new();
    for name in scope.context.manifest.refresh_order(names) {
        done.push(loop {
            match refresh_one(&scope.later().await?, &name, force && names.contains(&name)).await {
                // Another process has done a part, so go on from there.
                Err(error) if is_conflict(&error) => {}
                other => {
                    break other.map_err(|error| located(format!("refreshing {name}"), error))?;
                }
            }
        });
    }
    Ok(Command::Refresh.done(done.join("\n")))
}

pub(crate) fn check_names(manifest: &Manifest, names: &[String]) -> Result<()> {
    names.iter().try_for_each(|name| match manifest.kind_of(name) {
        Some(Kind::Materialized) => Ok(()),
        Some(kind) => plan_err!("{name} is a {kind}, not a materialized view"),
        None => Err(external(Error::Missing { kind: Kind::Materialized, name: name.clone() })),
    })
}

async fn refresh_one(scope: &Scope, name: &str, force: bool) -> Result<String> {
    let manifest = &scope.context.manifest;
    check_names(manifest, &[name.into()])?;
    let stored = &manifest.materialized[name];
    if !force && !is_stale(manifest, stored) {
        return Ok(format!("{name} is up to date"));
    }
    let Statement::Materialize { view, .. } = parse(&stored.view.sql)? else {
        return internal_err!("the materialized view {name} is stored as something else");
    };
    let scope = &scope.with_settings(&stored.settings)?;
    Refresh::plan(scope, view, &stored.view.sql).await?.0.run(Some(stored).filter(|_| !force)).await
}

fn is_conflict(error: &DataFusionError) -> bool {
    let DataFusionError::External(cause) = error else { return false };
    matches!(cause.downcast_ref(), Some(Error::Conflict(_)))
}

/// The making of one view's rows, from one state of the warehouse.
struct Refresh<'a> {
    scope: &'a Scope,
    name: String,
    view: View,
    plan: LogicalPlan,
    schema: SchemaRef,
    shape: shape::PlanShape,
    sources: Vec<Version>,
}

impl<'a> Refresh<'a> {
    /// The work, and whether the statement says `OR REPLACE`.
    async fn plan(scope: &'a Scope, view: parser::Statement, sql: &str) -> Result<(Self, bool)> {
        let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), reads) = scope.plan(view).await?
        else {
            return internal_err!("a view was planned as something else");
        };
        if view.temporary {
            return not_impl_err!("temporary views");
        }
        let (name, manifest) = (name_to_write(&view.name)?.to_owned(), &scope.context.manifest);
        manifest.check_reads(Some(&name), &reads).map_err(external)?;
        let plan = Arc::unwrap_or_clone(view.input);
        let (shape, mut sources) = (shape::of(&plan)?, manifest.versions(&reads));
        let labels = manifest.version(Kind::Table, LABEL_TABLE);
        if shape.reads_labels && name != labels.name && !sources.contains(&labels) {
            sources.push(labels);
        }
        if shape.asks_builtin {
            sources.push(builtin_version());
        }
        let (schema, stored) =
            (stored_schema(&scope.columns(&plan)?, false)?, View { sql: sql.into(), reads });
        Ok((Self { scope, name, view: stored, plan, schema, shape, sources }, view.or_replace))
    }

    /// Makes the rows and commits them. It adds to those of `old`, if it can.
    async fn run(&self, old: Option<&Materialized>) -> Result<String> {
        let Some(source) = &self.shape.row_by_row else {
            let files = self.compute(&self.plan).await?;
            return self.publish(&files, None, None).await;
        };
        let context = &self.scope.context;
        let (table, kept) = (&context.manifest.tables[source], self.kept(source, old).await?);
        // A draft is good for any number of rows that have come since, and for nothing else new.
        let timeless = |version: &Version| Version {
            rows: if version.name == *source { 0 } else { version.rows },
            ..version.clone()
        };
        let recipe = format!(
            "mordell {}, {:?} under {:?} on {:?} after {:?}",
            env!("CARGO_PKG_VERSION"),
            self.view.sql.trim_end_matches(';'),
            settings::to_keep(&self.scope.state),
            self.sources.iter().map(timeless).collect::<Vec<_>>(),
            kept.map(|(rows, read)| (&rows.id, read)),
        );
        let start = kept.map_or(0, |(_, read)| read);
        let checkpoint_of = |manifest: &Manifest| {
            let found = manifest
                .checkpoints
                .get(&self.name)
                .filter(|checkpoint| checkpoint.recipe == recipe)
                .cloned();
            found.unwrap_or_else(|| Checkpoint {
                recipe: recipe.clone(),
                parts: start,
                files: Vec::new(),
            })
        };
        let mut checkpoint = checkpoint_of(&context.manifest);
        let to_read = table.rows() - checkpoint.parts;
        let row_groups =
            context.warehouse.row_groups(&table.files, checkpoint.parts).await.map_err(external)?;
        let task = context.monitor.begin(format!("refreshing {}", self.name), to_read);
        let (least, most) = match self.scope.cluster().await?.map(|it| it.cluster_size().slots) {
            // A part ends with its slowest task, so each slot should have a few row groups of it.
            Some(slots) => (slots * PART_ROWS.1 / 4, slots * PART_ROWS.1),
            None => PART_ROWS,
        };
        let mut parts = parts(&row_groups, (to_read / PARTS).clamp(least, most)).peekable();
        while let Some(part) = parts.next() {
            let (before, rows) =
                (checkpoint.parts, part.iter().map(|row_group| row_group.rows).sum::<u64>());
            let plan = StoredTable::restrict(self.plan.clone(), part, &context.warehouse)?;
            checkpoint.files.extend(self.compute(&plan).await?);
            checkpoint.parts += rows;
            task.advance(rows as f64);
            let save = |manifest: &mut Manifest| {
                self.check_untouched(manifest)?;
                if checkpoint_of(manifest).parts != before {
                    return Err(Error::Conflict(self.name.clone()));
                }
                manifest.checkpoints.insert(self.name.clone(), checkpoint.clone());
                Ok(())
            };
            if parts.peek().is_some() {
                context.commit(save).await?;
            }
        }
        self.publish(&checkpoint.files, kept.map(|(rows, _)| rows), Some(to_read)).await
    }

    /// The rows of `old` and how many of `source` they cover, if that table's growth is all that is new.
    async fn kept(
        &self,
        source: &str,
        old: Option<&Materialized>,
    ) -> Result<Option<(&'a Table, u64)>> {
        let context = &self.scope.context;
        let (Some(old), Some(rows)) = (old, context.manifest.tables.get(&self.name)) else {
            return Ok(None);
        };
        let is_source = |version: &Version| version.kind == Kind::Table && version.name == source;
        let has_grown_at_most = |(then, now): (&Version, &Version)| {
            then == now || is_source(then) && is_source(now) && then.id == now.id
        };
        let can_add = !old.is_volatile
            && old.sources.len() == self.sources.len()
            && old.sources.iter().zip(&self.sources).all(has_grown_at_most)
            && context.warehouse.schema(rows).await.map_err(external)? == self.schema;
        Ok(old.sources.iter().find(|then| can_add && is_source(then)).map(|then| (rows, then.rows)))
    }

    async fn compute(&self, plan: &LogicalPlan) -> Result<Vec<DataFile>> {
        self.scope
            .owned_by(&self.name)?
            .store(plan, &self.name, |_| Ok(Arc::clone(&self.schema)))
            .await
    }

    /// Shows readers the new `files`, after the `kept` rows or in place of all.
    async fn publish(
        &self,
        files: &[DataFile],
        kept: Option<&Table>,
        rows_read: Option<u64>,
    ) -> Result<String> {
        let (name, label) =
            (&self.name, predicted_label(&self.plan, &self.scope.context.manifest)?);
        let commit = |manifest: &mut Manifest| {
            self.check_untouched(manifest)?;
            manifest.check_reads(Some(name), &self.view.reads)?;
            match kept {
                Some(kept) => manifest.append(name, kept, files)?,
                None => drop(manifest.tables.insert(name.clone(), Table::new(files.into()))),
            }
            manifest.note_predictions(name, label.as_ref());
            // If someone replaces a model that the query trained, it is trained again.
            let trained = manifest.through_views(&self.view.reads).trains;
            let trained = trained.iter().map(|model| manifest.version(Kind::Model, model));
            let stored = Materialized {
                view: self.view.clone(),
                sources: self.sources.iter().cloned().chain(trained).collect(),
                is_volatile: self.shape.is_volatile,
                refreshed_at: Utc::now(),
                rows_read,
                settings: settings::to_keep(&self.scope.state),
            };
            manifest.checkpoints.remove(name);
            manifest.materialized.insert(name.clone(), stored);
            Ok(())
        };
        self.scope.context.commit(commit).await?;
        let rows = count(files);
        Ok(if kept.is_some() {
            format!("added {rows} to {name}")
        } else {
            format!("{name} now has {rows}")
        })
    }

    /// Fails if another process has made, refreshed or dropped something of this name meanwhile.
    fn check_untouched(&self, now: &Manifest) -> mordell_catalog::Result<()> {
        let state = |manifest: &Manifest| {
            let refreshed = manifest.materialized.get(&self.name).map(|it| it.refreshed_at);
            (manifest.kind_of(&self.name), manifest.version(Kind::Table, &self.name), refreshed)
        };
        let is_same = state(now) == state(&self.scope.context.manifest);
        if is_same { Ok(()) } else { Err(Error::Conflict(self.name.clone())) }
    }
}

/// Runs of pieces with about `rows` rows each. Without pieces there is one, to give the schema.
fn parts(mut row_groups: &[RowGroup], rows: u64) -> impl Iterator<Item = &[RowGroup]> {
    let mut is_first = true;
    std::iter::from_fn(move || {
        let mut total = 0;
        let has_room = |row_group: &&RowGroup| {
            total += row_group.rows;
            total - row_group.rows < rows
        };
        let part = row_groups.split_off(..row_groups.iter().take_while(has_room).count())?;
        (std::mem::take(&mut is_first) || !part.is_empty()).then_some(part)
    })
}
