//! Implements `PREPARE`, `EXECUTE` and `DEALLOCATE`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use datafusion::common::{DataFusionError, ParamValues, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{self, Execute, Expr, LogicalPlan, cast};

use crate::engine::scope::Scope;
use crate::engine::settle_types::constant_value;
use crate::engine::threads::lock;

/// The text of each `PREPARE` statement, by name. Every `EXECUTE` plans the text again, against the
/// current tables.
#[derive(Default)]
pub(crate) struct Prepared(Mutex<HashMap<String, String>>);

impl Prepared {
    pub fn add(&self, name: String, sql: &str) -> Result<()> {
        let mut statements = lock(&self.0);
        if statements.contains_key(&name) {
            return plan_err!("there is already a prepared statement named {name}");
        }
        statements.insert(name, sql.into());
        Ok(())
    }

    /// Removes the named prepared statement, or all of them if `name` is `None`.
    pub fn remove(&self, name: Option<&str>) -> Result<()> {
        let mut statements = lock(&self.0);
        match name {
            Some(name) => drop(statements.remove(name).ok_or_else(|| unprepared(name))?),
            None => statements.clear(),
        }
        Ok(())
    }

    /// Returns the plan of a prepared statement, with its parameters filled in.
    pub async fn bind(&self, call: Execute, scope: &Scope) -> Result<LogicalPlan> {
        let sql = lock(&self.0).get(&call.name).cloned().ok_or_else(|| unprepared(&call.name))?;
        let LogicalPlan::Statement(logical_expr::Statement::Prepare(prepare)) =
            scope.plan_text(&sql).await?
        else {
            return Err(unprepared(&call.name));
        };
        let expected = prepare.input.get_parameter_names()?.len();
        if call.parameters.len() != expected {
            return plan_err!(
                "{} takes {expected} parameter(s), found {}",
                call.name,
                call.parameters.len()
            );
        }
        let value = |(i, expr): (usize, Expr)| {
            let expr = match prepare.fields.get(i) {
                Some(field) => cast(expr, field.data_type().clone()),
                None => expr,
            };
            let value = constant_value(expr.clone(), scope.state.config_options())?;
            value
                .ok_or_else(|| plan_datafusion_err!("a parameter must be a constant, found {expr}"))
        };
        let values =
            call.parameters.into_iter().enumerate().map(value).collect::<Result<Vec<_>>>()?;
        Arc::unwrap_or_clone(prepare.input).replace_params_with_values(&ParamValues::from(values))
    }
}

fn unprepared(name: &str) -> DataFusionError {
    plan_datafusion_err!("there is no prepared statement named {name}")
}
