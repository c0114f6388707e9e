//! Hands each kind of statement to the code that runs it.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{self, LogicalPlan};
use datafusion::sql::parser;
use mordell_catalog::Reads;
use mordell_udfs::{Context, Monitor};

use crate::engine::outcome::{Command, Outcome};
use crate::engine::scope::Scope;
use crate::engine::session::Session;
use crate::engine::settings;
use crate::engine::statement::{ParsedStatement, Statement};
use crate::engine::statements::{changes, copy, create_job, refresh};

/// The summary of a statement that changes only its session.
const DONE: &str = "done";

impl Session {
    /// Runs a statement. A query is only started, and does its work as its rows are read.
    pub(crate) async fn start(&self, context: Context, parsed: ParsedStatement) -> Result<Outcome> {
        let ParsedStatement { text, statement } = parsed;
        let scope = self.timed_scope(context)?;
        let writable_scope = || scope.context.access.check_write("this statement").map(|()| &scope);
        match statement {
            Statement::Standard(statement) => {
                let (plan, reads) = self.plan(&scope, statement).await?;
                self.run_plan(&scope, plan, &text, reads).await
            }
            Statement::Materialize { view, if_not_exists } => {
                refresh::create(writable_scope()?, view, if_not_exists, &text).await
            }
            Statement::Refresh { names, force } => {
                refresh::refresh(writable_scope()?, &names, force).await
            }
            Statement::CreateJob(job) => create_job::create(writable_scope()?, job).await,
            Statement::Drop { kind, name, if_exists } => {
                changes::remove(writable_scope()?, kind, &name, if_exists).await
            }
            Statement::Vacuum => changes::vacuum(writable_scope()?).await,
            Statement::SetTimeZone(zone) => {
                self.set(settings::TIME_ZONE, &zone).map(|()| Command::Set.done(DONE))
            }
            Statement::Reset(name) => {
                self.reset(name.as_deref()).map(|()| Command::Reset.done(DONE))
            }
            Statement::Deallocate(name) => {
                self.prepared.remove(name.as_deref()).map(|()| Command::Deallocate.done(DONE))
            }
            Statement::Connection(statement) => Err(statement.needs_a_connection()),
        }
    }

    /// Starts a statement if it gives rows. Any other statement is not run.
    pub(crate) async fn start_if_query(
        &self,
        context: Context,
        parsed: ParsedStatement,
    ) -> Result<Option<SendableRecordBatchStream>> {
        let Some(statement) = syntax_to_plan(parsed.statement) else { return Ok(None) };
        let scope = self.timed_scope(context)?;
        let (plan, reads) = self.plan(&scope, statement).await?;
        if !gives_rows(&plan) {
            return Ok(None);
        }
        match self.run_plan(&scope, plan, &parsed.text, reads).await? {
            Outcome::Rows(rows) => Ok(Some(rows)),
            Outcome::Done { .. } => Ok(None),
        }
    }

    /// Returns the scope and the plan of a statement, if it has a plan. The statement is not run.
    pub(crate) async fn plan_only(
        &self,
        statement: Statement,
        monitor: Arc<Monitor>,
    ) -> Result<Option<(Scope, LogicalPlan)>> {
        let Some(statement) = syntax_to_plan(statement) else { return Ok(None) };
        let scope = self.scope(self.context(monitor).await?)?;
        let (plan, _) = self.plan(&scope, statement).await?;
        Ok(Some((scope, plan)))
    }

    /// Returns the columns of a statement, if it gives rows.
    pub(crate) async fn describe(
        &self,
        statement: Statement,
        monitor: Arc<Monitor>,
    ) -> Result<Option<SchemaRef>> {
        let planned =
            self.plan_only(statement, monitor).await?.filter(|(_, plan)| gives_rows(plan));
        planned.map(|(scope, plan)| scope.columns(&plan).map(Arc::new)).transpose()
    }

    /// Returns the scope of a statement, and starts the timer of its `statement_timeout`.
    fn timed_scope(&self, context: Context) -> Result<Scope> {
        let scope = self.scope(context)?;
        settings::timeout(&scope.state).inspect(|&time| scope.context.monitor.cancel_after(time));
        Ok(scope)
    }

    /// Plans a statement. `EXECUTE` becomes the plan of the statement that was prepared.
    async fn plan(
        &self,
        scope: &Scope,
        statement: parser::Statement,
    ) -> Result<(LogicalPlan, Reads)> {
        match scope.plan(statement).await? {
            (LogicalPlan::Statement(logical_expr::Statement::Execute(call)), reads) => {
                Ok((self.prepared.bind(call, scope).await?, reads))
            }
            planned => Ok(planned),
        }
    }

    async fn run_plan(
        &self,
        scope: &Scope,
        plan: LogicalPlan,
        text: &str,
        reads: Reads,
    ) -> Result<Outcome> {
        use logical_expr::Statement::{Prepare, SetVariable};
        let writable_scope = || scope.context.access.check_write("this statement").map(|()| scope);
        match plan {
            LogicalPlan::Ddl(definition) => {
                changes::define(writable_scope()?, definition, text, reads).await
            }
            LogicalPlan::Dml(change) => changes::insert(writable_scope()?, change).await,
            LogicalPlan::Copy(copy) => copy::copy(scope, copy).await,
            LogicalPlan::Analyze(plan) if matches!(*plan.input, LogicalPlan::Copy(_)) => {
                copy::analyze(scope, plan).await
            }
            LogicalPlan::Statement(SetVariable(set)) => {
                self.set(&set.variable, &set.value).map(|()| Command::Set.done(DONE))
            }
            LogicalPlan::Statement(Prepare(prepare)) => {
                self.prepared.add(prepare.name, text).map(|()| Command::Prepare.done(DONE))
            }
            LogicalPlan::Statement(other) => not_impl_err!("{}", other.name()),
            query => scope.run(&query).await.map(Outcome::Rows),
        }
    }
}

/// Returns the syntax tree for DataFusion to plan, or `None` if the engine runs this kind of
/// statement without a plan.
fn syntax_to_plan(statement: Statement) -> Option<parser::Statement> {
    match statement {
        Statement::Standard(statement) => Some(statement),
        Statement::Materialize { .. }
        | Statement::Refresh { .. }
        | Statement::CreateJob(_)
        | Statement::Drop { .. }
        | Statement::Vacuum
        | Statement::SetTimeZone(_)
        | Statement::Reset(_)
        | Statement::Deallocate(_)
        | Statement::Connection(_) => None,
    }
}

fn gives_rows(plan: &LogicalPlan) -> bool {
    !matches!(
        plan,
        LogicalPlan::Ddl(_)
            | LogicalPlan::Dml(_)
            | LogicalPlan::Copy(_)
            | LogicalPlan::Statement(_)
    )
}
