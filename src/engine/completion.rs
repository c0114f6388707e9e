//! Lists the names that a statement can use, for completion in the shell.

use mordell_udfs::builtin;

use crate::engine::scope::Scope;
use crate::engine::unknown_names::function_names;

/// The candidates for completion, by kind.
pub(crate) struct Names {
    pub tables: Vec<String>,
    pub columns: Vec<String>,
    pub functions: Vec<String>,
    pub models: Vec<String>,
    pub jobs: Vec<String>,
}

impl Scope {
    /// Returns the names that could complete `sql`. The columns are those of the tables and views
    /// that `sql` mentions, or of all stored tables if it mentions none.
    pub async fn names(&self, sql: &str) -> Names {
        let manifest = &self.context.manifest;
        let lowercase = sql.to_lowercase();
        let words: Vec<&str> =
            lowercase.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let tables = self.stored().map(|schema| schema.table_names()).unwrap_or_default();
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
        Names {
            tables,
            columns,
            functions: function_names(&self.state).into_iter().map(Into::into).collect(),
            models,
            jobs: manifest.jobs.keys().cloned().collect(),
        }
    }
}
