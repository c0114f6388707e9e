//! Hands each kind of statement to the code that runs it.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err, not_impl_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{self, DdlStatement, LogicalPlan};
use mordell_catalog::Reads;
use mordell_udfs::{Context, Monitor};

use crate::engine::client_statement::ClientStatement;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::queries::Queries;
use crate::engine::scope::Scope;
use crate::engine::session::Session;
use crate::engine::settings;
use crate::engine::statement::{ParsedStatement, Statement, parse};
use crate::engine::statements::{changes, copy, create_job, modify, refresh, show_create, vacuum};

/// The summary of a statement that changes only its session.
const DONE: &str = "done";

impl Session {
    /// Runs a statement. A query is only started, and does its work as its rows are read.
    pub(crate) async fn start(&self, context: Context, parsed: ParsedStatement) -> Result<Outcome> {
        let (scope, parsed) = self.begin(context, parsed).await?;
        self.finish(scope, parsed).await
    }

    /// Runs a statement in the scope that [`Self::begin`] has returned.
    pub(super) async fn finish(&self, scope: Scope, parsed: ParsedStatement) -> Result<Outcome> {
        let outcome = self.run(scope, parsed).await?;
        if matches!(outcome, Outcome::Done { command, .. } if command.leaves_old_files()) {
            self.temporary.vacuum().await?;
        }
        Ok(outcome)
    }

    /// Starts a statement if it gives rows. Any other statement is not run.
    pub(crate) async fn start_if_query(
        &self,
        context: Context,
        parsed: ParsedStatement,
    ) -> Result<Option<SendableRecordBatchStream>> {
        let (scope, parsed) = self.begin(context, parsed).await?;
        let Some(plan) = plan_query(&scope, parsed.statement).await? else { return Ok(None) };
        match self.run_plan(&scope, plan, &parsed.text, Reads::default()).await? {
            Outcome::Rows(rows) => Ok(Some(rows)),
            Outcome::Done { .. } => Ok(None),
        }
    }

    /// Returns a plan that has the expressions of a statement, if there is one. Nothing is run.
    pub(crate) async fn plan_only(
        &self,
        statement: Statement,
        monitor: Arc<Monitor>,
    ) -> Result<Option<LogicalPlan>> {
        let scope = self.scope(self.context(monitor).await?).await?;
        match statement {
            Statement::Standard(syntax) | Statement::CreateTemporary(syntax) => {
                Ok(Some(scope.plan(syntax).await?.0))
            }
            Statement::Change(change) => Ok(modify::plan(&scope, &change).await?.0),
            Statement::Client(ClientStatement::Declare(cursor)) => {
                plan_query(&scope, parse(&cursor.query)?).await
            }
            other => plan_query(&scope, other).await,
        }
    }

    /// Returns the columns of a statement, if it gives rows.
    pub(crate) async fn describe(
        &self,
        parsed: ParsedStatement,
        monitor: Arc<Monitor>,
    ) -> Result<Option<SchemaRef>> {
        let scope = self.scope(self.context(monitor).await?).await?;
        let plan = plan_query(&scope, self.bind(parsed, &scope).await?.statement).await?;
        plan.map(|plan| scope.columns(&plan).map(Arc::new)).transpose()
    }

    /// Returns the scope of a statement and the statement to run in it. It lists the statement among
    /// those that are running, and starts the timer of its `statement_timeout`.
    pub(super) async fn begin(
        &self,
        context: Context,
        parsed: ParsedStatement,
    ) -> Result<(Scope, ParsedStatement)> {
        let scope = self.scope(context).await?;
        settings::timeout(&scope.state).inspect(|&time| scope.context.monitor.cancel_after(time));
        let parsed = self.bind(parsed, &scope).await?;
        if let Some(queries) = scope.state.config().get_extension::<Queries>() {
            queries.begin(&scope.context, &parsed.text);
        }
        Ok((scope, parsed))
    }

    /// Returns a scope in which a temporary table can be created.
    pub(super) async fn with_temporary_warehouse(&self, scope: Scope) -> Result<Scope> {
        if scope.temporary.is_some() {
            return Ok(scope);
        }
        self.temporary.create(scope.state.runtime_env())?;
        self.scope(scope.context).await
    }

    /// Replaces `EXECUTE` by the statement that was prepared.
    async fn bind(&self, parsed: ParsedStatement, scope: &Scope) -> Result<ParsedStatement> {
        match &parsed.statement {
            Statement::Execute { name, arguments } => {
                self.prepared.bind(name, arguments, scope).await
            }
            _ => Ok(parsed),
        }
    }

    async fn run(
        &self,
        scope: Scope,
        ParsedStatement { text, statement }: ParsedStatement,
    ) -> Result<Outcome> {
        let writable_scope = || scope.context.access.check_write("this statement").map(|()| &scope);
        match statement {
            Statement::Standard(statement) => {
                let (plan, reads) = scope.plan(statement).await?;
                self.run_plan(&scope, plan, &text, reads).await
            }
            Statement::CreateTemporary(statement) => {
                let scope = self.with_temporary_warehouse(scope).await?;
                match (scope.plan(statement).await?, &scope.temporary) {
                    (
                        (LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)), reads),
                        Some(home),
                    ) => changes::create_table(&scope, home, table, &reads).await,
                    _ => internal_err!("a temporary table was planned as something else"),
                }
            }
            Statement::Change(change) => modify::run(&scope, &change).await,
            Statement::Materialize { view, if_not_exists } => {
                refresh::create(writable_scope()?, view, if_not_exists, &text).await
            }
            Statement::Refresh { names, force } => {
                refresh::refresh(writable_scope()?, &names, force).await
            }
            Statement::CreateJob(job) => create_job::create(writable_scope()?, job).await,
            Statement::AlterJob { name, is_paused } => {
                create_job::set_paused(writable_scope()?, &name, is_paused).await
            }
            Statement::ShowCreate { kind, object } => {
                scope.run(&show_create::plan(&scope, kind, &object).await?).await.map(Outcome::Rows)
            }
            Statement::Drop { kind, name, if_exists } => {
                changes::remove(&writable_scope()?.context, kind, &name, if_exists).await
            }
            Statement::Vacuum { retain } => {
                vacuum::vacuum(&writable_scope()?.context, retain.as_deref()).await
            }
            Statement::SetTimeZone(zone) => {
                self.set(settings::TIME_ZONE, &zone).map(|()| Command::Set.done(DONE))
            }
            Statement::Reset(name) => {
                self.reset(name.as_deref()).map(|()| Command::Reset.done(DONE))
            }
            Statement::Prepare(prepare) => {
                self.prepared.add(prepare, &scope).await.map(|()| Command::Prepare.done(DONE))
            }
            Statement::Execute { name, .. } => internal_err!("EXECUTE {name} has not been bound"),
            Statement::Deallocate(name) => {
                self.prepared.remove(name.as_deref()).map(|()| Command::Deallocate.done(DONE))
            }
            Statement::Connection(statement) => Err(statement.needs_a_connection()),
            Statement::Client(statement) => Err(statement.needs_a_connection()),
        }
    }

    async fn run_plan(
        &self,
        scope: &Scope,
        plan: LogicalPlan,
        text: &str,
        reads: Reads,
    ) -> Result<Outcome> {
        match plan {
            LogicalPlan::Ddl(definition) => changes::define(scope, definition, text, reads).await,
            LogicalPlan::Dml(change) => changes::insert(scope, change).await,
            LogicalPlan::Copy(copy) => copy::copy(scope, copy).await,
            LogicalPlan::Analyze(plan) if matches!(*plan.input, LogicalPlan::Copy(_)) => {
                copy::analyze(scope, plan).await
            }
            LogicalPlan::Statement(logical_expr::Statement::SetVariable(set)) => {
                self.set(&set.variable, &set.value).map(|()| Command::Set.done(DONE))
            }
            LogicalPlan::Statement(other) => not_impl_err!("{}", other.name()),
            query => scope.run(&query).await.map(Outcome::Rows),
        }
    }
}

/// Returns the plan of a statement if the statement gives rows.
async fn plan_query(scope: &Scope, statement: Statement) -> Result<Option<LogicalPlan>> {
    match statement {
        Statement::Standard(statement) => {
            Ok(Some(scope.plan(statement).await?.0).filter(gives_rows))
        }
        Statement::ShowCreate { kind, object } => {
            show_create::plan(scope, kind, &object).await.map(Some)
        }
        Statement::Materialize { .. }
        | Statement::CreateTemporary(_)
        | Statement::Change(_)
        | Statement::Refresh { .. }
        | Statement::CreateJob(_)
        | Statement::AlterJob { .. }
        | Statement::Drop { .. }
        | Statement::Vacuum { .. }
        | Statement::Prepare(_)
        | Statement::Execute { .. }
        | Statement::SetTimeZone(_)
        | Statement::Reset(_)
        | Statement::Deallocate(_)
        | Statement::Connection(_)
        | Statement::Client(_) => Ok(None),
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
