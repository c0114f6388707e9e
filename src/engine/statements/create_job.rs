//! Implements `CREATE JOB`.

use chrono::Utc;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use mordell_catalog::{Error, Job, Manifest, ObjectKind, Reads};

use super::refresh;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::schedule::Schedule;
use crate::engine::scope::Scope;
use crate::engine::settings;
use crate::engine::statement::{NewJob, Statement, parse};

/// Runs `CREATE JOB`. The job's statement is planned at once, so that a mistake in it is reported
/// to the user and does not wait for the first scheduled run.
pub(crate) async fn create(scope: &Scope, new: NewJob) -> Result<Outcome> {
    let NewJob { name, schedule, time_zone, sql, or_replace, if_not_exists } = new;
    let Some(due_at) = Schedule::new(&schedule, &time_zone)?.after(Utc::now()) else {
        return plan_err!("the schedule '{schedule}' has no time in the future");
    };
    let reads = match parse(&sql)? {
        Statement::Standard(statement) | Statement::Materialize { view: statement, .. } => {
            match scope.plan(statement).await? {
                (LogicalPlan::Statement(it), _) => {
                    return plan_err!("a job cannot run {}", it.name());
                }
                (_, reads) => reads,
            }
        }
        Statement::Refresh { names, .. } => {
            refresh::check_names(&scope.context.manifest, &names)?;
            Reads { relations: names.into_iter().collect(), ..Reads::default() }
        }
        Statement::SetTimeZone(_) | Statement::Reset(_) | Statement::Deallocate(_) => {
            return plan_err!("a job cannot change a setting");
        }
        Statement::Connection(statement) => return Err(statement.needs_a_connection()),
        Statement::CreateJob(_) => return plan_err!("a job cannot create a job"),
        Statement::Drop { .. } | Statement::Vacuum => Reads::default(),
    };
    let job = Job {
        schedule,
        time_zone,
        sql,
        reads,
        due_at: Some(due_at),
        failures: 0,
        settings: settings::to_save(&scope.state),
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
        manifest.jobs.insert(name.clone(), job.clone());
        Ok(format!("created the job {name}, first due at {due_at}; `mordell serve` runs it"))
    };
    scope.context.commit(store).await.map(|summary| Command::Create(ObjectKind::Job).done(summary))
}
