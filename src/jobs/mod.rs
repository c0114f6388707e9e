//! Jobs: statements that run on a schedule, each in one process at a time.
//!
//! A run is claimed by a commit that names its lease, and its statement runs under that lease. So
//! another process can take over a dead run and revoke the lease in one step.

mod schedule;

use std::sync::Arc;

use chrono::Utc;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{Error, Job, Kind, Manifest, Reads, Run, Status};
use mordell_udfs::{Monitor, external};

use crate::session::Outcome;
use crate::statement::{NewJob, Statement, parse};
use crate::tables::Scope;
use crate::{Session, refresh, settings};
use schedule::{Schedule, plan_next};

/// `CREATE JOB`. The statement is planned now, so that a slip shows today and not at night.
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
        Statement::SetTimeZone(_) | Statement::Reset(_) => {
            return plan_err!("a job cannot change a setting");
        }
        _ => Reads::default(),
    };
    let job = Job {
        schedule,
        time_zone,
        sql,
        reads,
        due_at: Some(due_at),
        failures: 0,
        settings: settings::to_keep(&scope.state),
    };
    let store = |manifest: &mut Manifest| {
        if !or_replace && manifest.jobs.contains_key(&name) {
            let exists = Error::Exists { kind: Kind::Job, name: name.clone() };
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
    scope.context.commit(store).await.map(Outcome::Done)
}

/// The jobs that are due, or have a run that may be dead, the longest due first.
pub(crate) fn due(manifest: &Manifest) -> Vec<String> {
    let mut jobs: Vec<_> =
        manifest.jobs.iter().filter(|(name, _)| is_due(manifest, name)).collect();
    jobs.sort_by_key(|(_, job)| job.due_at);
    jobs.into_iter().map(|(name, _)| name.clone()).collect()
}

fn is_due(manifest: &Manifest, name: &str) -> bool {
    let due_at = manifest.jobs.get(name).and_then(|job| job.due_at);
    due_at.is_some_and(|time| time <= Utc::now()) || manifest.running(name).is_some()
}

/// Runs a job and records how it went. Unless `at_once`, only if it is due and no other process has it.
pub(crate) async fn run(
    session: &Session,
    name: &str,
    at_once: bool,
    monitor: Arc<Monitor>,
) -> Result<Option<Run>> {
    let context = session.context(Arc::clone(&monitor)).await?;
    context.access.check_write("a job")?;
    let (lease, seen) = (&context.lease, context.manifest.running(name));
    let holders = lease.holders().await.map_err(external)?;
    let is_alive = |run: &Run| holders.iter().any(|it| it.id == run.lease && !it.is_expired);
    let dead = seen.filter(|run| !is_alive(run)).map(|run| &run.lease);
    let claim = |manifest: &mut Manifest| {
        if let Some(dead) = dead {
            manifest.revoke(dead);
            finish(
                manifest,
                dead,
                Status::Failed,
                Some("its process died or lost the store".into()),
            );
        }
        let missing = || Error::Missing { kind: Kind::Job, name: name.into() };
        let job = manifest.jobs.get(name).ok_or_else(missing)?.clone();
        if manifest.running(name).is_some() {
            return Err(Error::Conflict(name.into()));
        } else if !at_once && !is_due(manifest, name) {
            return if dead.is_some() { Ok(None) } else { Err(Error::Conflict(name.into())) };
        }
        manifest.add_run(Run {
            job: name.into(),
            lease: lease.id().into(),
            attempt: job.failures + 1,
            started_at: Utc::now(),
            finished_at: None,
            status: Status::Running,
            error: None,
            has_written: false,
        });
        Ok(Some(job))
    };
    let job = match lease.commit(claim).await {
        Ok(Some(job)) => job,
        Err(Error::Conflict(_)) if at_once => {
            return exec_err!("the job {name} is running already");
        }
        Ok(None) | Err(Error::Conflict(_) | Error::Missing { .. }) if !at_once => return Ok(None),
        other => return other.map(|_| None).map_err(external),
    };

    let statement = async {
        let context = context.later().await?.owned_by(Kind::Job, name);
        if let Outcome::Rows(mut rows) =
            session.with_settings(&job.settings)?.start(context, &job.sql, false).await?
        {
            while rows.try_next().await?.is_some() {}
        }
        Ok(())
    };
    let result: Result<()> = tokio::select! {
        biased;
        result = statement => result,
        () = monitor.stopped() => exec_err!("cancelled"),
    };
    let (status, error) = match result {
        Ok(()) => (Status::Succeeded, None),
        Err(_) if monitor.cancelled() => (Status::Interrupted, Some("it was told to stop".into())),
        Err(error) => (Status::Failed, Some(crate::Error(error).to_string())),
    };
    lease
        .commit(|manifest| Ok(finish(manifest, lease.id(), status, error.clone())))
        .await
        .map_err(external)
}

/// Ends the run under a lease. An interrupted job stays due.
fn finish(
    manifest: &mut Manifest,
    lease: &str,
    status: Status,
    error: Option<String>,
) -> Option<Run> {
    let (run, now) = (manifest.run_under(lease)?, Utc::now());
    (run.status, run.error) =
        if run.has_written { (Status::Succeeded, None) } else { (status, error) };
    run.finished_at = Some(now);
    let run = run.clone();
    if let Some(job) = manifest.jobs.get_mut(&run.job).filter(|_| run.status != Status::Interrupted)
    {
        plan_next(job, run.started_at, (run.status == Status::Failed).then_some(now));
    }
    Some(run)
}
