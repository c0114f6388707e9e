//! Implements `SHOW CREATE`, which gives a statement that would create an object again.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{Field, Fields};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use mordell_catalog::{Error, Job, ModelEntry, ObjectKind};
use mordell_udfs::external;
use serde_json::Value;

use crate::engine::namespace::{CATALOG, SCHEMA, stored_name};
use crate::engine::scope::Scope;
use crate::engine::syntax::{identifier, quote};
use crate::engine::type_names::sql_name;
use crate::engine::unknown_names::no_such_table;

/// Returns the plan of one row, with the columns of `information_schema.views`. Tables, views and
/// materialized views share their names, so any of these kinds finds the others too.
pub(crate) async fn plan(
    scope: &Scope,
    kind: ObjectKind,
    object: &TableReference,
) -> Result<LogicalPlan> {
    let manifest = &scope.context.manifest;
    let name = object.table();
    let missing = || external(Error::Missing { kind, name: name.into() });
    let definition = match kind {
        ObjectKind::Job => job(name, manifest.jobs.get(name).ok_or_else(missing)?),
        ObjectKind::Model => model(name, manifest.models.get(name).ok_or_else(missing)?),
        ObjectKind::Table | ObjectKind::View | ObjectKind::Materialized => {
            relation(scope, object).await?
        }
    };
    let row = [
        lit(CATALOG).alias("table_catalog"),
        lit(object.schema().unwrap_or(SCHEMA)).alias("table_schema"),
        lit(name).alias("table_name"),
        lit(definition).alias("definition"),
    ];
    LogicalPlanBuilder::empty(true).project(row)?.build()
}

async fn relation(scope: &Scope, object: &TableReference) -> Result<String> {
    let manifest = &scope.context.manifest;
    let name = object.table();
    let is_temporary = scope.is_temporary(name);
    let materialized =
        manifest.materialized.get(name).map(|it| with_settings(&it.settings, &it.view.sql));
    let view = manifest.views.get(name).map(|view| view.sql.clone()).or(materialized);
    if let Some(view) = view.filter(|_| stored_name(object).is_some() && !is_temporary) {
        return Ok(view);
    }
    let schema = scope.state.schema_for_ref(object.clone())?;
    let Some(table) = schema.table(name).await? else {
        return match stored_name(object) {
            Some(name) => Err(no_such_table(name, &schema.table_names())),
            None => plan_err!("there is no table named {object}"),
        };
    };
    let command = if is_temporary { "CREATE TEMP TABLE" } else { "CREATE TABLE" };
    let created = || format!("{command} {} {}", identifier(name), columns(table.schema().fields()));
    Ok(table.get_table_definition().map_or_else(created, String::from))
}

/// Returns the columns of `CREATE TABLE`. If some type has no name in SQL, they are written as an
/// empty query instead.
fn columns(fields: &Fields) -> String {
    let declare = |field: &Field| {
        let constraint = if field.is_nullable() { "" } else { " NOT NULL" };
        Some(format!("{} {}{constraint}", identifier(field.name()), sql_name(field.data_type())?))
    };
    let select = |field: &Field| {
        let data_type = quote(&field.data_type().to_string());
        format!("arrow_cast(NULL, {data_type}) AS {}", identifier(field.name()))
    };
    match fields.iter().map(|field| declare(field)).collect::<Option<Vec<_>>>() {
        Some(declared) => format!("({})", declared.join(", ")),
        None => {
            let selected = Vec::from_iter(fields.iter().map(|field| select(field)));
            format!("AS SELECT {} WHERE false", selected.join(", "))
        }
    }
}

fn job(name: &str, job: &Job) -> String {
    let schedule = quote(&job.schedule);
    let zone = quote(&job.time_zone);
    let name = identifier(name);
    with_settings(
        &job.settings,
        &format!("CREATE JOB {name} SCHEDULE {schedule} TIME ZONE {zone} AS {}", job.sql),
    )
}

/// Returns a statement after those that restore the settings under which it ran.
fn with_settings(settings: &BTreeMap<String, String>, sql: &str) -> String {
    let changes = settings.iter().map(|(name, value)| format!("SET {name} = {}; ", quote(value)));
    String::from_iter(changes) + sql
}

/// Returns the statement that stored a model. If that is not recorded, it returns a call of `train`
/// with the model's options, in which the input is the parameter `$1`.
fn model(name: &str, model: &ModelEntry) -> String {
    fn literal(value: &Value) -> String {
        match value {
            Value::String(text) => quote(text),
            Value::Array(items) => {
                format!("[{}]", Vec::from_iter(items.iter().map(literal)).join(", "))
            }
            other => other.to_string(),
        }
    }
    model.statement.clone().unwrap_or_else(|| {
        let mut options = model.options.as_object().cloned().unwrap_or_default();
        options.retain(|_, value| !value.is_null());
        options.insert("kind".into(), model.kind.as_str().into());
        options.insert("label".into(), model.label.as_str().into());
        if ["mlp", "rectangles"].contains(&model.kind.as_str()) {
            let features = model.features.iter().map(|(sql, _)| sql.as_str());
            options.insert("features".into(), features.collect());
        }
        let options =
            options.iter().map(|(option, value)| format!(", {option} => {}", literal(value)));
        format!("SELECT * FROM train({}, $1{})", quote(name), String::from_iter(options))
    })
}
