//! Checks that replacing a table or view does not break the views that read it.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use mordell_catalog::View;

use crate::engine::error::Error;
use crate::engine::scope::{NewColumns, Scope};
use crate::engine::statement::{Statement, parse};

impl Scope {
    /// Fails if a view or materialized view that works today would stop working once `name` has
    /// these columns.
    pub async fn check_dependents(&self, name: &str, columns: &Schema) -> Result<()> {
        let manifest = &self.context.manifest;
        let before = Self::new(self.state.clone(), self.context.clone())?;
        let mut changed = NewColumns([(name.into(), columns.clone())].into());
        // A materialized view gets new columns at its next refresh, which its own readers will see.
        let order = manifest.refresh_order(&Vec::from_iter(manifest.materialized.keys().cloned()));
        let materialized = order.iter().map(|it| (it, &manifest.materialized[it].view));
        for (dependent, view) in materialized.chain(&manifest.views) {
            let reads = manifest.transitive_reads(&view.reads).relations;
            if !changed.0.keys().any(|name| reads.contains(name)) {
                continue;
            }
            let mut state = self.state.clone();
            state.config_mut().set_extension(Arc::new(changed.clone()));
            match Self::new(state, self.context.clone())?.view_columns(view).await {
                Ok(columns) => drop(changed.0.insert(dependent.clone(), columns)),
                Err(cause) if before.view_columns(view).await.is_ok() => {
                    return plan_err!(
                        "changing {name} in this way would break the view {dependent}, so drop or \
                         change that first: {}",
                        Error(cause)
                    );
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Plans a view in this scope, and returns its columns with their final types.
    async fn view_columns(&self, view: &View) -> Result<Schema> {
        if let Statement::Standard(view) | Statement::Materialize { view, .. } = parse(&view.sql)?
            && let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), _) = self.plan(view).await?
        {
            return self.columns(&view.input);
        }
        internal_err!("a view is stored as something else")
    }
}
