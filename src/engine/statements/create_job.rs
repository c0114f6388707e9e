//! Implements `CREATE JOB` and `ALTER JOB`.

use std::collections::BTreeSet;

use chrono::Utc;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast::{self, AlterTableOperation, RenameTableNameKind};
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use mordell_catalog::{Error, Job, Manifest, ObjectKind, Reads};
use mordell_udfs::located;

use super::{modify, refresh, vacuum};
use crate::engine::outcome::{Command, Outcome};
use crate::engine::schedule::{Schedule, next_time};
use crate::engine::scope::Scope;
use crate::engine::script::job_statements;
use crate::engine::statement::{NewJob, Statement, parse};
use crate::engine::syntax::reference;
use crate::engine::table_change::Action;
use crate::engine::{dialect, rewrite, settings};

/// Runs `CREATE JOB`. The job's statements are planned at once, so that a mistake in them is
/// reported to the user and does not wait for the first scheduled run.
pub(crate) async fn create(scope: &Scope, new: NewJob) -> Result<Outcome> {
    let NewJob { name, schedule, time_zone, sql, or_replace, if_not_exists } = new;
    let Some(due_at) = Schedule::new(&schedule, &time_zone)?.after(Utc::now()) else {
        return plan_err!("the schedule '{schedule}' has no time in the future");
    };
    let job = Job {
        reads: check_statements(scope, &job_statements(&sql)).await?,
        schedule,
        time_zone,
        sql,
        due_at: Some(due_at),
        failures: 0,
        settings: settings::to_save(&scope.state),
        allowed_folders: scope.context.access.folders.clone(),
        is_paused: false,
        resume_at: 0,
        resume_until: None,
    };
    let store = |manifest: &mut Manifest| {
        if !or_replace && manifest.jobs.contains_key(&name) {
            let exists = Error::Exists { kind: ObjectKind::Job, name: name.clone() };
            return if if_not_exists {
                Ok(format!("the job {name} exists already"))
            } else {
                Err(exists)
            };
        }
        manifest.check_reads(None, &job.reads)?;
        // A job is changed by replacing it, which must not set a paused one running.
        let is_paused = manifest.jobs.get(&name).is_some_and(|old| old.is_paused);
        manifest.jobs.insert(name.clone(), Job { is_paused, ..job.clone() });
        if is_paused {
            return Ok(format!("replaced the job {name}, which stays paused"));
        }
        Ok(format!("created the job {name}, first due at {due_at}; `mordell serve` runs it"))
    };
    scope.context.commit(store).await.map(|summary| Command::Create(ObjectKind::Job).done(summary))
}

/// Runs `ALTER JOB … PAUSE` or `RESUME`. A run in progress goes on. A resumed job forgets its
/// failures and the times that it has missed, and starts afresh at its next scheduled time.
pub(crate) async fn set_paused(scope: &Scope, name: &str, is_paused: bool) -> Result<Outcome> {
    let change = |manifest: &mut Manifest| {
        let missing = || Error::Missing { kind: ObjectKind::Job, name: name.into() };
        let job = manifest.jobs.get_mut(name).ok_or_else(missing)?;
        if job.is_paused && !is_paused {
            job.due_at = next_time(job, Utc::now());
            job.failures = 0;
            job.resume_at = 0;
        }
        job.is_paused = is_paused;
        Ok(match job.due_at {
            _ if is_paused => format!("the job {name} is paused"),
            Some(time) => format!("the job {name} is next due at {time}"),
            None => format!("the schedule of the job {name} has ended"),
        })
    };
    scope.context.commit(change).await.map(|summary| Command::Alter(ObjectKind::Job).done(summary))
}

/// Checks the statements of a job, and returns the objects that must exist for them to run.
///
/// A statement that mentions something which an earlier one creates, alters or drops cannot be
/// planned yet, so only its syntax is checked.
async fn check_statements(scope: &Scope, statements: &[&str]) -> Result<Reads> {
    if statements.is_empty() {
        return plan_err!("a job needs a statement between BEGIN and END");
    }
    let mut all = Reads::default();
    let mut redefined = BTreeSet::new();
    for (number, sql) in (1..).zip(statements) {
        let check = async {
            let statement = parse(sql)?;
            let is_plannable = !mentions(sql, &redefined);
            redefined.extend(redefined_names(&statement)?);
            check_statement(scope, statement, is_plannable).await
        };
        let reads = check.await.map_err(|error| match statements.len() {
            1 => error,
            _ => located(format!("statement {number} of the job"), error),
        })?;
        scope.check_lasting(ObjectKind::Job, &reads)?;
        all.relations.extend(reads.relations);
        all.models.extend(reads.models);
        all.trains.extend(reads.trains);
    }
    // A job that read what it drops would keep itself from dropping that.
    all.relations.retain(|name| statements.len() == 1 || !redefined.contains(name));
    all.models.retain(|name| statements.len() == 1 || !redefined.contains(name));
    Ok(all)
}

async fn check_statement(scope: &Scope, statement: Statement, is_plannable: bool) -> Result<Reads> {
    match statement {
        Statement::SetTimeZone(_) | Statement::Reset(_) | Statement::Deallocate(_) => {
            plan_err!("a job cannot change a setting")
        }
        Statement::Standard(parser::Statement::Statement(it))
            if matches!(*it, ast::Statement::Set(_)) =>
        {
            plan_err!("a job cannot change a setting")
        }
        Statement::Prepare(_) | Statement::Execute { .. } => {
            plan_err!("a job cannot run PREPARE or EXECUTE")
        }
        Statement::CreateTemporary(_) => {
            plan_err!("a job cannot create a temporary table, because a retry would not have it")
        }
        Statement::Connection(statement) => Err(statement.needs_a_connection()),
        Statement::Client(statement) => Err(statement.needs_a_connection()),
        Statement::CreateJob(_) => plan_err!("a job cannot create a job"),
        Statement::Vacuum { retain } => {
            retain.as_deref().map(vacuum::start_of_retention).transpose().map(|_| Reads::default())
        }
        Statement::Drop { .. } | Statement::AlterJob { .. } | Statement::ShowCreate { .. } => {
            Ok(Reads::default())
        }
        Statement::Standard(_)
        | Statement::Materialize { .. }
        | Statement::Change(_)
        | Statement::Refresh { .. }
            if !is_plannable =>
        {
            Ok(Reads::default())
        }
        Statement::Standard(statement) | Statement::Materialize { view: statement, .. } => {
            match scope.plan(statement).await? {
                (LogicalPlan::Statement(it), _) => plan_err!("a job cannot run {}", it.name()),
                (_, reads) => Ok(reads),
            }
        }
        Statement::Change(change) => Ok(modify::plan(scope, &change).await?.1),
        Statement::Refresh { names, .. } => {
            refresh::check_names(&scope.context.manifest, &names)?;
            Ok(Reads { relations: names.into_iter().collect(), ..Reads::default() })
        }
    }
}

/// Returns whether a statement has one of these names as a word or as a string.
fn mentions(sql: &str, names: &BTreeSet<String>) -> bool {
    let tokens = Tokenizer::new(&dialect::Dialect, sql).tokenize().unwrap_or_default();
    tokens.iter().any(|token| match token {
        Token::Word(word) => {
            names.contains(&word.value) || names.contains(&word.value.to_lowercase())
        }
        Token::SingleQuotedString(text) => names.contains(text),
        _ => false,
    })
}

/// Returns the names of the tables, views and models that a statement creates, alters or drops.
fn redefined_names(statement: &Statement) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let mut objects = Vec::new();
    match statement {
        Statement::Drop { name, .. } => names.push(name.clone()),
        Statement::Change(change)
            if matches!(change.action, Action::Alter { .. } | Action::Restore(_)) =>
        {
            names.push(change.table.table().into());
            if let Action::Alter { operations, .. } = &change.action
                && let [AlterTableOperation::RenameTable { table_name }] = &operations[..]
            {
                let (RenameTableNameKind::To(new) | RenameTableNameKind::As(new)) = table_name;
                objects.push(new);
            }
        }
        Statement::Standard(syntax) | Statement::Materialize { view: syntax, .. } => {
            names.extend(rewrite::prepare(&mut syntax.clone())?.reads.trains);
            if let parser::Statement::Statement(syntax) = syntax {
                match &**syntax {
                    ast::Statement::CreateTable(table) => objects.push(&table.name),
                    ast::Statement::CreateView(view) => objects.push(&view.name),
                    ast::Statement::Drop { names, .. } => objects.extend(names),
                    _ => {}
                }
            }
        }
        _ => {}
    }
    for object in objects {
        names.push(reference(object)?.table().into());
    }
    Ok(names)
}
