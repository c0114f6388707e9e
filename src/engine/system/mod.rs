//! Provides the tables of the schema `system`, which describe the warehouse.

mod columns;
mod commits;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Float64Array, ListArray, RecordBatch, StructArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::Field;
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use mordell_catalog::{ModelEntry, ObjectKind, Run};
use mordell_udfs::Context;

use crate::engine::outcome::rows_in_words;
use crate::engine::queries::Queries;
use crate::engine::staleness;
use columns::{Columns, counts, optional_counts, optional_texts, text_lists, texts, times};

type Describe = fn(&Tables) -> Columns;

/// The tables that are built from memory.
const TABLES: [(&str, Describe); 7] = [
    ("files", files),
    ("job_runs", job_runs),
    ("jobs", jobs),
    ("materialized_views", materialized_views),
    ("models", models),
    ("queries", queries),
    ("training_epochs", training_epochs),
];

const COMMITS: &str = "commits";

/// Returns the names of the system tables.
pub(crate) fn names() -> Vec<String> {
    [COMMITS].into_iter().chain(TABLES.map(|(name, _)| name)).map(Into::into).collect()
}

/// The schema `system`, as of the manifest of one statement.
pub(crate) struct Tables {
    context: Context,
    queries: Arc<Queries>,
}

impl Tables {
    pub fn new(state: &SessionState, context: &Context) -> Self {
        Self {
            context: context.clone(),
            queries: state.config().get_extension().unwrap_or_default(),
        }
    }
}

impl fmt::Debug for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tables").finish_non_exhaustive()
    }
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        names()
    }

    fn table_exist(&self, name: &str) -> bool {
        names().iter().any(|known| known == name)
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if name == COMMITS {
            return Ok(Some(Arc::new(commits::table(&self.context)?)));
        }
        let Some((_, columns)) = TABLES.iter().find(|(known, _)| *known == name) else {
            return Ok(None);
        };
        let rows = RecordBatch::try_from_iter(columns(self))?;
        Ok(Some(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)))
    }
}

fn files(Tables { context, .. }: &Tables) -> Columns {
    let tables = context.manifest.tables.iter();
    let files: Vec<_> =
        tables.flat_map(|(name, table)| table.files.iter().map(move |file| (name, file))).collect();
    vec![
        ("table_name", texts(files.iter().map(|(name, _)| name))),
        ("path", texts(files.iter().map(|(_, file)| context.warehouse.place(&file.path)))),
        ("row_count", counts(files.iter().map(|(_, file)| file.rows))),
        ("bytes", counts(files.iter().map(|(_, file)| file.bytes))),
    ]
}

fn models(Tables { context, .. }: &Tables) -> Columns {
    let models = || context.manifest.models.values();
    let features = models().map(|model| Some(model.features.iter().map(|(sql, _)| sql)));
    let labels = models().map(|model| Some(&model.labels).filter(|labels| !labels.is_empty()));
    vec![
        ("name", texts(context.manifest.models.keys())),
        ("kind", texts(models().map(|model| &model.kind))),
        ("label", texts(models().map(|model| &model.label))),
        ("features", text_lists(features)),
        ("options", texts(models().map(|model| model.options.to_string()))),
        ("training_rows", counts(models().map(|model| model.training_rows))),
        ("validation_rows", counts(models().map(|model| model.validation_rows))),
        (
            "validation_mcc",
            Arc::new(Float64Array::from_iter(models().map(|model| model.validation_mcc))),
        ),
        ("trained_at", times(models().map(|model| Some(model.trained_at)))),
        ("labels", text_lists(labels)),
        ("trained_on", table_versions(&Vec::from_iter(models()))),
    ]
}

/// Returns a list of structs for each model, with the name and the version of each table that it was
/// trained on.
fn table_versions(models: &[&ModelEntry]) -> ArrayRef {
    let lists = || models.iter().map(|model| model.trained_on.as_ref());
    let tables = || lists().flatten().flatten();
    let column = |name, values: ArrayRef| {
        (Arc::new(Field::new(name, values.data_type().clone(), true)), values)
    };
    let tables = StructArray::from(vec![
        column("name", texts(tables().map(|(name, _)| name))),
        column("version", optional_counts(tables().map(|&(_, version)| version))),
    ]);
    Arc::new(ListArray::new(
        Arc::new(Field::new_list_field(tables.data_type().clone(), true)),
        OffsetBuffer::from_lengths(lists().map(|list| list.map_or(0, |it| it.len()))),
        Arc::new(tables),
        Some(lists().map(|list| list.is_some()).collect()),
    ))
}

fn training_epochs(Tables { context, .. }: &Tables) -> Columns {
    let models = context.manifest.models.iter();
    let epochs: Vec<_> = models
        .flat_map(|(name, model)| {
            (1..).zip(&model.epochs).map(move |(number, epoch)| (name, number, epoch))
        })
        .collect();
    vec![
        ("model", texts(epochs.iter().map(|(name, ..)| name))),
        ("epoch", counts(epochs.iter().map(|&(_, number, _)| number))),
        (
            "loss",
            Arc::new(Float64Array::from_iter_values(epochs.iter().map(|(.., epoch)| epoch.loss))),
        ),
        (
            "validation_score",
            Arc::new(Float64Array::from_iter(
                epochs.iter().map(|(.., epoch)| epoch.validation_score),
            )),
        ),
    ]
}

fn materialized_views(Tables { context, .. }: &Tables) -> Columns {
    let manifest = &context.manifest;
    let names = || manifest.materialized.keys();
    let views = || manifest.materialized.values();
    let is_stale = |name: &String| {
        let needed = manifest.refresh_order(std::slice::from_ref(name));
        Some(needed.iter().any(|name| staleness::is_stale(manifest, &manifest.materialized[name])))
    };
    vec![
        ("name", texts(names())),
        ("row_count", counts(names().map(|name| manifest.version(ObjectKind::Table, name).rows))),
        ("is_stale", Arc::new(BooleanArray::from_iter(names().map(is_stale)))),
        ("refreshed_at", times(views().map(|view| Some(view.refreshed_at)))),
        ("rows_read", optional_counts(views().map(|view| view.rows_read))),
        ("statement", texts(views().map(|stored| &stored.view.sql))),
    ]
}

fn jobs(Tables { context, .. }: &Tables) -> Columns {
    let manifest = &context.manifest;
    let jobs = || manifest.jobs.values();
    let last_status =
        |name: &String| Some(manifest.runs.iter().rfind(|run| run.job == *name)?.status.name());
    vec![
        ("name", texts(manifest.jobs.keys())),
        ("schedule", texts(jobs().map(|job| &job.schedule))),
        ("time_zone", texts(jobs().map(|job| &job.time_zone))),
        ("next_run", times(jobs().map(|job| job.due_at.filter(|_| !job.is_paused)))),
        ("last_status", optional_texts(manifest.jobs.keys().map(last_status))),
        ("statement", texts(jobs().map(|job| &job.sql))),
        ("is_paused", Arc::new(BooleanArray::from_iter(jobs().map(|job| Some(job.is_paused))))),
    ]
}

fn job_runs(Tables { context, .. }: &Tables) -> Columns {
    let runs = || context.manifest.runs.iter();
    let writes = || runs().map(|run| run.writes.as_ref());
    let refreshed =
        writes().map(|it| Some(it?.iter().filter(|it| it.is_refresh).map(|it| &it.name)));
    let summary = |run: &Run| {
        let parts = run.writes.as_ref()?.iter();
        let parts = parts.map(|write| format!("{}: {}", write.name, rows_in_words(write.rows)));
        Some(Vec::from_iter(parts).join("; "))
    };
    vec![
        ("job", texts(runs().map(|run| &run.job))),
        ("attempt", counts(runs().map(|run| run.attempt.into()))),
        ("started_at", times(runs().map(|run| Some(run.started_at)))),
        ("finished_at", times(runs().map(|run| run.finished_at))),
        ("status", texts(runs().map(|run| run.status.name()))),
        ("error", optional_texts(runs().map(|run| run.error.as_ref()))),
        ("refreshed", text_lists(refreshed)),
        ("row_count", optional_counts(writes().map(|it| Some(it?.iter().map(|it| it.rows).sum())))),
        ("summary", optional_texts(runs().map(summary))),
    ]
}

fn queries(Tables { context, queries }: &Tables) -> Columns {
    let queries = queries.running();
    let job =
        |id: &str| context.manifest.runs.iter().rfind(|run| run.lease == id).map(|run| &run.job);
    let progress = Vec::from_iter(queries.iter().map(|query| query.monitor.upgrade()?.progress()));
    let progress = || progress.iter().map(Option::as_ref);
    vec![
        ("id", texts(queries.iter().map(|query| &query.id))),
        ("job", optional_texts(queries.iter().map(|query| job(&query.id)))),
        ("started_at", times(queries.iter().map(|query| Some(query.started_at)))),
        ("task", optional_texts(progress().map(|it| Some(&it?.label)))),
        ("progress", Arc::new(Float64Array::from_iter(progress().map(|it| Some(it?.fraction))))),
        ("statement", texts(queries.iter().map(|query| &query.text))),
    ]
}
