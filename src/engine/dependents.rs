//! Refusing to replace a table or view with one that the views on it cannot read.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use mordell_catalog::View;

use crate::engine::error::Error;
use crate::engine::scope::{Replacement, Scope};
use crate::engine::statement::{Statement, parse};

impl Scope {
    /// Fails if a view or materialized view works now, and would not once `name` has these columns.
    pub async fn check_dependents(&self, name: &str, columns: &Schema) -> Result<()> {
        let manifest = &self.context.manifest;
        let mut state = self.state.clone();
        state
            .config_mut()
            .set_extension(Arc::new(Replacement { name: name.into(), columns: columns.clone() }));
        let after = Self::new(state, self.context.clone())?;
        let materialized = manifest.materialized.iter().map(|(user, it)| (user, &it.view));
        for (user, view) in manifest.views.iter().chain(materialized) {
            if manifest.through_views(&view.reads).relations.contains(name)
                && let Err(cause) = after.try_view(view).await
                && self.try_view(view).await.is_ok()
            {
                return plan_err!(
                    "replacing {name} would break the view {user}, so drop or change that first: {}",
                    Error(cause)
                );
            }
        }
        Ok(())
    }

    async fn try_view(&self, view: &View) -> Result<()> {
        if let Statement::Standard(view) | Statement::Materialize { view, .. } = parse(&view.sql)?
            && let (LogicalPlan::Ddl(DdlStatement::CreateView(view)), _) = self.plan(view).await?
        {
            self.columns(&view.input)?;
        }
        Ok(())
    }
}
