//! Provides the tables of the schema `system`, which describe the warehouse.

use std::sync::Arc;

use async_trait::async_trait;
use chrono::{DateTime, Utc};
use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, ListBuilder, RecordBatch, StringArray,
    StringBuilder, TimestampMillisecondArray,
};
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::Result;
use mordell_catalog::ObjectKind;
use mordell_udfs::Context;

use crate::engine::staleness;

type Columns = Vec<(&'static str, ArrayRef)>;
type Describe = fn(&Context) -> Columns;

const TABLES: [(&str, Describe); 6] = [
    ("files", files),
    ("job_runs", job_runs),
    ("jobs", jobs),
    ("materialized_views", materialized_views),
    ("models", models),
    ("training_epochs", training_epochs),
];

/// Returns the names of the system tables.
pub(crate) fn names() -> Vec<String> {
    TABLES.map(|(name, _)| name.into()).into()
}

/// The schema `system`, as of the manifest of one statement.
#[derive(Debug)]
pub(crate) struct Tables(pub Context);

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        names()
    }

    fn table_exist(&self, name: &str) -> bool {
        TABLES.iter().any(|(known, _)| *known == name)
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Some((_, columns)) = TABLES.iter().find(|(known, _)| *known == name) else {
            return Ok(None);
        };
        let rows = RecordBatch::try_from_iter(columns(&self.0))?;
        Ok(Some(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)))
    }
}

fn files(context: &Context) -> Columns {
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

fn models(context: &Context) -> Columns {
    let models = || context.manifest.models.values();
    let mut features = ListBuilder::new(StringBuilder::new());
    models()
        .for_each(|model| features.append_value(model.features.iter().map(|(sql, _)| Some(sql))));
    let mut labels = ListBuilder::new(StringBuilder::new());
    for model in models() {
        labels.append_option((!model.labels.is_empty()).then(|| model.labels.iter().map(Some)));
    }
    vec![
        ("name", texts(context.manifest.models.keys())),
        ("kind", texts(models().map(|model| &model.kind))),
        ("label", texts(models().map(|model| &model.label))),
        ("features", Arc::new(features.finish())),
        ("options", texts(models().map(|model| model.options.to_string()))),
        ("training_rows", counts(models().map(|model| model.training_rows))),
        ("validation_rows", counts(models().map(|model| model.validation_rows))),
        (
            "validation_mcc",
            Arc::new(Float64Array::from_iter(models().map(|model| model.validation_mcc))),
        ),
        ("trained_at", times(models().map(|model| Some(model.trained_at)))),
        ("labels", Arc::new(labels.finish())),
    ]
}

fn training_epochs(context: &Context) -> Columns {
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

fn materialized_views(context: &Context) -> Columns {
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
        (
            "rows_read",
            Arc::new(Int64Array::from_iter(views().map(|view| Some(view.rows_read? as i64)))),
        ),
        ("statement", texts(views().map(|stored| &stored.view.sql))),
    ]
}

fn jobs(context: &Context) -> Columns {
    let manifest = &context.manifest;
    let jobs = || manifest.jobs.values();
    let last_status =
        |name: &String| Some(manifest.runs.iter().rfind(|run| run.job == *name)?.status.name());
    vec![
        ("name", texts(manifest.jobs.keys())),
        ("schedule", texts(jobs().map(|job| &job.schedule))),
        ("time_zone", texts(jobs().map(|job| &job.time_zone))),
        ("next_run", times(jobs().map(|job| job.due_at))),
        ("last_status", Arc::new(StringArray::from_iter(manifest.jobs.keys().map(last_status)))),
        ("statement", texts(jobs().map(|job| &job.sql))),
    ]
}

fn job_runs(context: &Context) -> Columns {
    let runs = || context.manifest.runs.iter();
    vec![
        ("job", texts(runs().map(|run| &run.job))),
        ("attempt", counts(runs().map(|run| run.attempt.into()))),
        ("started_at", times(runs().map(|run| Some(run.started_at)))),
        ("finished_at", times(runs().map(|run| run.finished_at))),
        ("status", texts(runs().map(|run| run.status.name()))),
        ("error", Arc::new(StringArray::from_iter(runs().map(|run| run.error.as_ref())))),
    ]
}

fn times(cells: impl Iterator<Item = Option<DateTime<Utc>>>) -> ArrayRef {
    let milliseconds = cells.map(|time| Some(time?.timestamp_millis()));
    Arc::new(TimestampMillisecondArray::from_iter(milliseconds).with_timezone_utc())
}

fn texts(cells: impl Iterator<Item: AsRef<str>>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(cells))
}

fn counts(cells: impl Iterator<Item = u64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(cells.map(|count| count as i64)))
}
