//! Checks that replacing a table or view does not break the views that read it.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use mordell_catalog::View;

use crate::engine::error::Error;
use crate::engine::scope::{Replacement, Scope};
use crate::engine::statement::{Statement, parse};

impl Scope {
    /// Fails if a view or materialized view that works today would stop working once `name` has
    /// these columns.
    pub async fn check_dependents(&self, name: &str, columns: &Schema) -> Result<()> {
        let manifest = &self.context.manifest;
        let mut state = self.state.clone();
        state
            .config_mut()
            .set_extension(Arc::new(Replacement { name: name.into(), columns: columns.clone() }));
        let before = Self::new(self.state.clone(), self.context.clone())?;
        let after = Self::new(state, self.context.clone())?;
        let materialized =
            manifest.materialized.iter().map(|(dependent, it)| (dependent, &it.view));
        for (dependent, view) in manifest.views.iter().chain(materialized) {
            if manifest.transitive_reads(&view.reads).relations.contains(name)
                && let Err(cause) = after.check_view(view).await
                && before.check_view(view).await.is_ok()
            {
                return plan_err!(
                    "changing {name} in this way would break the view {dependent}, so drop or change that \
                     first: {}",
                    Error(cause)
                );
            }
        }
        Ok(())
    }

    /// Checks that a view can be planned, and its types settled, in this scope.
    async fn check_view(&self, view: &View) -> Result<()> {
        if let Statement::Standard(view) | Statement::Materialize { view, .. } = parse(&view.sql)?
            && let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), _) = self.plan(view).await?
        {
            self.columns(&view.input)?;
        }
        Ok(())
    }
}
