//! The names that a statement can use, for completion and for suggestions.

use datafusion::common::{DataFusionError, SchemaError, plan_datafusion_err};
use mordell_udfs::{builtin, suggestion};

use crate::tables::{SCHEMA, Scope};

pub(crate) struct Names {
    pub tables: Vec<String>,
    pub columns: Vec<String>,
    pub functions: Vec<String>,
    pub models: Vec<String>,
}

impl Scope {
    /// The columns are those of the tables that `sql` names, or of all stored tables if it names none.
    pub async fn names(&self, sql: &str) -> Names {
        let (manifest, words) = (&self.context.manifest, sql.to_lowercase());
        let words: Vec<&str> = words.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let tables: Vec<String> =
            manifest.tables.keys().chain(manifest.views.keys()).cloned().collect();
        let named: Vec<&String> =
            tables.iter().filter(|name| words.contains(&name.as_str())).collect();
        let mut columns = Vec::new();
        for name in if named.is_empty() { manifest.tables.keys().collect() } else { named } {
            if let Ok(plan) =
                self.plan_text(&format!("SELECT * FROM \"{}\"", name.replace('"', "\"\""))).await
            {
                columns.extend(plan.schema().fields().iter().map(|field| field.name().clone()));
            }
        }
        let models = manifest.models.keys().cloned().chain([builtin::NAME.into()]).collect();
        Names { tables, columns, functions: self.functions(), models }
    }

    /// A planning error in our words, with a guess, if it is about an unknown name.
    pub fn misspelling(&self, error: DataFusionError, absent_tables: &[&str]) -> DataFusionError {
        let (text, manifest) = (error.to_string(), &self.context.manifest);
        let quoted_after =
            |start: &str| text.split_once(start).and_then(|(_, rest)| rest.split('\'').next());
        if let Some(name) =
            absent_tables.iter().find(|name| text.contains(&format!("{SCHEMA}.{name}' not found")))
        {
            let guess = suggestion(name, manifest.tables.keys().chain(manifest.views.keys()));
            let hint = if guess.is_empty() { "; SHOW TABLES lists them" } else { &guess };
            match *name {
                "lmfdb" | "balakrishnan" => plan_datafusion_err!(
                    "the table {name} is not loaded yet; run `mordell load {name}`"
                ),
                _ => plan_datafusion_err!("there is no table or view named {name}{hint}"),
            }
        } else if let Some(name) = quoted_after("table function '") {
            let [_, known] = mordell_udfs::manual();
            let known = known.iter().map(|entry| entry.name()).chain(["generate_series", "range"]);
            plan_datafusion_err!(
                "there is no table function named {name}{}",
                suggestion(name, known)
            )
        } else if let Some(name) = quoted_after("Invalid function '") {
            plan_datafusion_err!(
                "there is no function named {name}{}",
                suggestion(name, self.functions())
            )
        } else if let (DataFusionError::SchemaError(cause, _), false) =
            (error.find_root(), matches!(error, DataFusionError::Context(..)))
            && let SchemaError::FieldNotFound { field, valid_fields } = &**cause
            && let guess = suggestion(&field.name, valid_fields.iter().map(|known| &known.name))
            && !guess.is_empty()
            && valid_fields.iter().all(|known| known.name != field.name)
        {
            plan_datafusion_err!("there is no column named {field}{guess}")
        } else {
            error
        }
    }
}
