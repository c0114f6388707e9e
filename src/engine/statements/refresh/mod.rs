//! Creates and refreshes materialized views.

mod reuse;
mod shape;

use std::sync::Arc;

use chrono::Utc;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err, not_impl_err, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser;
use mordell_arith::Progress;
use mordell_catalog::{
    Checkpoint, DataFile, Error, Manifest, Materialized, ObjectKind, RowGroup, Table, Version,
    View, Write,
};
use mordell_udfs::{LABEL_TABLE, external, located, predicted_label};

use crate::engine::error::is_conflict;
use crate::engine::namespace::name_to_write;
use crate::engine::outcome::{Command, Outcome, rows_in_words};
use crate::engine::scope::Scope;
use crate::engine::settings;
use crate::engine::staleness::{builtin_version, is_stale};
use crate::engine::statement::{Statement, parse};
use crate::engine::statements::changes::{describe_row_count, row_count, stored_schema};
use crate::engine::stored_table::StoredTable;
use reuse::Reuse;

/// The number of parts in which a row-by-row view is computed, within the limits on a part's rows.
/// A checkpoint is committed between parts.
const PARTS: u64 = 8;

/// The minimum size of a part. Fewer rows would not justify the cost of the trace tables of a pass.
const MIN_PART_ROWS: u64 = 1 << 15;

/// The maximum size of a part in one process. More rows would not fit into one pass.
const MAX_PART_ROWS: u64 = 1 << 20;

/// Runs `CREATE MATERIALIZED VIEW`. `view` is the syntax tree of the statement, and `sql` is its
/// text.
pub(crate) async fn create(
    scope: &Scope,
    view: parser::Statement,
    if_not_exists: bool,
    sql: &str,
) -> Result<Outcome> {
    let (refresh, or_replace) = Refresh::plan(scope, view, sql).await?;
    let name = &refresh.name;
    let manifest = &scope.context.manifest;
    if if_not_exists && manifest.materialized.contains_key(name) {
        return Ok(Command::Create(ObjectKind::Materialized)
            .done(format!("the materialized view {name} exists already")));
    }
    manifest.check_name(name, ObjectKind::Materialized, or_replace).map_err(external)?;
    scope.check_dependents(name, &refresh.schema).await?;
    Ok(Command::Create(ObjectKind::Materialized)
        .done(Refresh { is_creation: true, ..refresh }.run(None).await?))
}

/// Refreshes the named views, after the materialized views that they depend on. With `force`, the
/// named views are recomputed from scratch even if they are up to date.
pub(crate) async fn refresh(scope: &Scope, names: &[String], force: bool) -> Result<Outcome> {
    check_names(&scope.context.manifest, names)?;
    let mut done = Vec::new();
    for name in scope.context.manifest.refresh_order(names) {
        done.push(loop {
            match refresh_one(
                &scope.with_latest_manifest().await?,
                &name,
                force && names.contains(&name),
            )
            .await
            {
                // Another process has committed a part, so try again from its checkpoint.
                Err(error) if is_conflict(&error) => {}
                other => {
                    break other.map_err(|error| located(format!("refreshing {name}"), error))?;
                }
            }
        });
    }
    Ok(Command::Refresh.done(done.join("\n")))
}

/// Checks that each name is that of a materialized view.
pub(crate) fn check_names(manifest: &Manifest, names: &[String]) -> Result<()> {
    names.iter().try_for_each(|name| match manifest.kind_of(name) {
        Some(ObjectKind::Materialized) => Ok(()),
        Some(kind) => plan_err!("{name} is a {kind}, not a materialized view"),
        None => {
            Err(external(Error::Missing { kind: ObjectKind::Materialized, name: name.clone() }))
        }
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

/// The computation of one view's rows from one snapshot of the warehouse.
struct Refresh<'a> {
    scope: &'a Scope,
    name: String,
    view: View,
    plan: LogicalPlan,
    schema: SchemaRef,
    shape: shape::PlanShape,
    sources: Vec<Version>,
    /// The table of labels, if it is not among `sources` but becomes one once a row gives a label.
    possible_source: Option<Version>,
    /// Whether the statement creates the view, and is therefore complete once the rows are committed.
    is_creation: bool,
}

impl<'a> Refresh<'a> {
    /// Plans a refresh, and also returns whether the statement says `OR REPLACE`.
    async fn plan(scope: &'a Scope, view: parser::Statement, sql: &str) -> Result<(Self, bool)> {
        let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), reads) = scope.plan(view).await?
        else {
            return internal_err!("a view was planned as something else");
        };
        if view.temporary {
            return not_impl_err!("temporary views");
        }
        let name = name_to_write(&view.name)?.to_owned();
        let manifest = &scope.context.manifest;
        scope.check_lasting(ObjectKind::Materialized, &reads)?;
        manifest.check_reads(Some(&name), &reads).map_err(external)?;
        let plan = Arc::unwrap_or_clone(view.input);
        let shape = shape::of(&plan)?;
        let mut sources = manifest.versions(&reads);
        let labels = manifest.version(ObjectKind::Table, LABEL_TABLE);
        let mut labels =
            Some(labels).filter(|labels| name != labels.name && !sources.contains(labels));
        sources.extend(labels.take_if(|_| shape.reads_labels));
        let possible_source = labels.filter(|_| shape.may_read_labels);
        if shape.uses_builtin_model {
            sources.push(builtin_version());
        }
        let schema = stored_schema(&scope.columns(&plan)?, false)?;
        let stored = View { sql: sql.into(), reads };
        Ok((
            Self {
                scope,
                name,
                view: stored,
                plan,
                schema,
                shape,
                sources,
                possible_source,
                is_creation: false,
            },
            view.or_replace,
        ))
    }

    /// Computes the rows and commits them. Where the rows of `old` are still valid, they are kept.
    async fn run(&self, old: Option<&Materialized>) -> Result<String> {
        let Some(source) = &self.shape.row_by_row_source else {
            let files = self.compute(&self.plan).await?;
            let computed = row_count(&files);
            return self.publish(Table::new(files), computed, None, false).await;
        };
        let context = &self.scope.context;
        let table = &context.manifest.tables[source];
        let reuse = self.reuse(source, old).await?;
        let is_unread = |file: &&DataFile| reuse.as_ref().is_none_or(|it| !it.has_read(file));
        let unread = Vec::from_iter(table.files.iter().filter(is_unread).cloned());
        // The recipe ends with the files to read. A checkpoint is valid if its recipe is the start
        // of this one, so it survives when files are appended to the source.
        let others = self.sources.iter().chain(&self.possible_source);
        let recipe = format!(
            "mordell {} refreshes {:?} under {:?} with {:?} after {:?} from {}",
            env!("CARGO_PKG_VERSION"),
            self.view.sql.trim_end_matches(';'),
            settings::to_save(&self.scope.state),
            Vec::from_iter(others.filter(|version| !is_table(version, source))),
            reuse.as_ref().map(|_| context.manifest.version(ObjectKind::Table, &self.name)),
            String::from_iter(unread.iter().map(|file| format!("{:016x} ", file.id()))),
        );
        // In the checkpoint of a refresh, `parts` counts the rows of those files that have been read.
        let checkpoint_of = |manifest: &Manifest| {
            let found =
                manifest.checkpoints.get(&self.name).filter(|it| recipe.starts_with(&it.recipe));
            let (parts, files) = found.map(|it| (it.parts, it.files.clone())).unwrap_or_default();
            Checkpoint { recipe: recipe.clone(), parts, files }
        };
        let mut checkpoint = checkpoint_of(&context.manifest);
        // Nothing records whether the parts of a checkpoint have looked up labels.
        let kept_sources = old.filter(|_| reuse.is_some()).into_iter().flat_map(|old| &old.sources);
        let had_labels = checkpoint.parts > 0 && context.manifest.tables.contains_key(LABEL_TABLE)
            || { kept_sources }.any(|version| Some(version) == self.possible_source.as_ref());
        let to_read = row_count(&unread) - checkpoint.parts;
        let row_groups =
            context.warehouse.row_groups(&unread, checkpoint.parts).await.map_err(external)?;
        let task = context.monitor.begin(format!("refreshing {}", self.name), to_read);
        let (min_rows, max_rows) =
            match self.scope.cluster().await?.map(|it| it.cluster_size().slots) {
                // A part takes as long as its slowest task, so give each slot a few row groups.
                Some(slots) => (slots * MAX_PART_ROWS / 4, slots * MAX_PART_ROWS),
                None => (MIN_PART_ROWS, MAX_PART_ROWS),
            };
        let mut parts = parts(&row_groups, (to_read / PARTS).clamp(min_rows, max_rows)).peekable();
        while let Some(part) = parts.next() {
            let before = checkpoint.parts;
            let rows = part.iter().map(|row_group| row_group.rows).sum::<u64>();
            let plan = StoredTable::restrict(self.plan.clone(), part)?;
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
        let computed = row_count(&checkpoint.files);
        let rows = reuse::combine(reuse, checkpoint.files, table);
        self.publish(rows, computed, Some(to_read), had_labels).await
    }

    /// Returns the rows that can be kept from the last refresh, `old`. There are none if anything
    /// but the rows of `source` has changed since.
    async fn reuse(&self, source: &str, old: Option<&Materialized>) -> Result<Option<Reuse<'a>>> {
        let context = &self.scope.context;
        let (Some(old), Some(rows)) = (old, context.manifest.tables.get(&self.name)) else {
            return Ok(None);
        };
        let is_same = |(recorded, current): (&Version, &Version)| {
            recorded == current || is_table(recorded, source) && is_table(current, source)
        };
        let certain = old.sources.iter().filter(|&it| Some(it) != self.possible_source.as_ref());
        // A label in one row of the table of labels may refer to a row that has changed.
        let reads_other_rows = old.has_read_labels && source == LABEL_TABLE;
        let is_valid = !old.is_volatile
            && !reads_other_rows
            && certain.clone().count() == self.sources.len()
            && certain.zip(&self.sources).all(is_same)
            && context.warehouse.schema(rows).await.map_err(external)? == self.schema;
        let recorded = old.sources.iter().find(|recorded| is_valid && is_table(recorded, source));
        Ok(recorded
            .and_then(|recorded| Reuse::find(rows, recorded, &context.manifest.tables[source])))
    }

    async fn compute(&self, plan: &LogicalPlan) -> Result<Vec<DataFile>> {
        let mut scope = self.scope.owned_by(&self.name)?;
        // Parallel scans would mix the rows of different files, and each change of file begins a
        // new file of the view.
        scope.state.config_mut().options_mut().optimizer.repartition_file_scans &=
            self.shape.row_by_row_source.is_none();
        scope.store(&scope.context, plan, &self.name, |_| Ok(Arc::clone(&self.schema))).await
    }

    /// Commits the view's new `rows`, of which this refresh has `computed` some. `had_labels` tells
    /// whether an earlier run may have looked up labels for any of the rows.
    async fn publish(
        &self,
        rows: Table,
        computed: u64,
        rows_read: Option<u64>,
        had_labels: bool,
    ) -> Result<String> {
        let context = &self.scope.context;
        // The executors of a cluster do not report whether they have looked up labels.
        let is_unknown = self.scope.cluster().await?.is_some()
            && context.manifest.tables.contains_key(LABEL_TABLE);
        let has_labels = had_labels || is_unknown || context.has_read_labels();
        let sources = self.sources.iter().chain(self.possible_source.iter().filter(|_| has_labels));
        let name = &self.name;
        let label = predicted_label(&self.plan, context)?;
        let commit = |manifest: &mut Manifest| {
            self.check_untouched(manifest)?;
            manifest.check_reads(Some(name), &self.view.reads)?;
            manifest.tables.insert(name.clone(), rows.clone());
            let write = Write { name: name.clone(), rows: computed, is_refresh: true };
            manifest.note_write(context.lease.id(), write);
            if let Some(run) = manifest.run_with_lease(context.lease.id()) {
                run.has_written |= self.is_creation;
            }
            manifest.note_predictions(name, label.as_ref());
            // The models that the query trained count as sources, so that if someone replaces one,
            // the next refresh trains it again.
            let trained = manifest.transitive_reads(&self.view.reads).trains;
            let trained = trained.iter().map(|model| manifest.version(ObjectKind::Model, model));
            let stored = Materialized {
                view: self.view.clone(),
                sources: sources.clone().cloned().chain(trained).collect(),
                is_volatile: self.shape.is_volatile,
                has_read_labels: has_labels && self.shape.may_read_labels,
                refreshed_at: Utc::now(),
                rows_read,
                settings: settings::to_save(&self.scope.state),
            };
            manifest.checkpoints.remove(name);
            manifest.remove_checkpoints(ObjectKind::Materialized, name);
            manifest.materialized.insert(name.clone(), stored);
            Ok(())
        };
        self.scope.context.commit(commit).await?;
        let old = context.manifest.version(ObjectKind::Table, name);
        Ok(if old.id == rows.id && old.revision == rows.revision {
            format!("added {} to {name}", rows_in_words(computed))
        } else {
            format!("{name} now has {}", describe_row_count(&rows.files))
        })
    }

    /// Fails if another process has created, changed or dropped an object of this name since the
    /// refresh began.
    fn check_untouched(&self, latest: &Manifest) -> mordell_catalog::Result<()> {
        let state = |manifest: &Manifest| {
            let refreshed = manifest.materialized.get(&self.name).map(|it| it.refreshed_at);
            (
                manifest.kind_of(&self.name),
                manifest.tables.get(&self.name).map(|rows| rows.changed_in),
                refreshed,
            )
        };
        let is_same = state(latest) == state(&self.scope.context.manifest);
        if is_same { Ok(()) } else { Err(Error::Conflict(self.name.clone())) }
    }
}

fn is_table(version: &Version, name: &str) -> bool {
    version.kind == ObjectKind::Table && version.name == name
}

/// Splits row groups into consecutive parts of about `rows` rows each. If there are no row groups,
/// it yields one empty part, so that a file with the view's schema is still written.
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
