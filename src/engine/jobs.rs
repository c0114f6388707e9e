//! Runs jobs, which are scheduled statements. Each job runs in only one process at a time.
//!
//! A process claims a run with a commit that names its lease, and runs the statements under that
//! lease. If the process dies, another can take over the job and revoke the lease in one commit.

use std::sync::Arc;

use chrono::Utc;
use datafusion::common::{Result, exec_err};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{Error, Job, Manifest, ObjectKind, Run, Status, checksum};
use mordell_udfs::{Access, Context, Monitor, external, located};

use crate::engine::outcome::Outcome;
use crate::engine::schedule::{next_time, reschedule};
use crate::engine::script::job_statements;
use crate::engine::session::Session;
use crate::engine::statement::ParsedStatement;

/// Returns the jobs that are due or have an unfinished run, whose process may have died. The most
/// overdue job comes first.
pub(crate) fn due(manifest: &Manifest) -> Vec<String> {
    let mut jobs: Vec<_> =
        manifest.jobs.iter().filter(|(name, _)| is_due(manifest, name)).collect();
    jobs.sort_by_key(|(_, job)| job.due_at);
    jobs.into_iter().map(|(name, _)| name.clone()).collect()
}

fn is_due(manifest: &Manifest, name: &str) -> bool {
    let due_at = manifest.jobs.get(name).filter(|job| !job.is_paused).and_then(|job| job.due_at);
    due_at.is_some_and(|time| time <= Utc::now()) || manifest.running(name).is_some()
}

/// Runs a job, and records and returns the run.
///
/// Without `force`, it returns `None` if the job is not due or another process is running it. With
/// `force`, the job need not be due, and a run in another process is an error.
pub(crate) async fn run(
    session: &Session,
    name: &str,
    force: bool,
    monitor: Arc<Monitor>,
) -> Result<Option<Run>> {
    let context = session.context(Arc::clone(&monitor)).await?;
    context.access.check_write("a job")?;
    let lease = &context.lease;
    lease.set_statement(&format!("the job {name} starts"));
    let unfinished_run = context.manifest.running(name);
    let holders = lease.holders().await.map_err(external)?;
    let is_alive = |run: &Run| holders.iter().any(|it| it.id == run.lease && !it.is_expired);
    let dead_lease = unfinished_run.filter(|run| !is_alive(run)).map(|run| &run.lease);
    let claim = |manifest: &mut Manifest| {
        if let Some(dead_lease) = dead_lease {
            manifest.revoke(dead_lease);
            finish(
                manifest,
                dead_lease,
                Status::Failed,
                Some("its process died or lost its connection to the warehouse".into()),
            );
        }
        let missing = || Error::Missing { kind: ObjectKind::Job, name: name.into() };
        let mut job = manifest.jobs.get(name).ok_or_else(missing)?.clone();
        if job.resume_until.is_some_and(|time| time <= Utc::now()) {
            job.resume_at = 0;
        }
        if manifest.running(name).is_some() {
            return Err(Error::Conflict(name.into()));
        } else if !force && !is_due(manifest, name) {
            return if dead_lease.is_some() { Ok(None) } else { Err(Error::Conflict(name.into())) };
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
            statement: job.resume_at,
            last_statement: job_statements(&job.sql).len().saturating_sub(1),
            sql_crc32: checksum(job.sql.as_bytes()),
            writes: Some(Vec::new()),
        });
        Ok(Some(job))
    };
    let job = match lease.commit(claim).await {
        Ok(Some(job)) => job,
        Err(Error::Conflict(_)) if force => {
            return exec_err!("the job {name} is running already");
        }
        Ok(None) | Err(Error::Conflict(_) | Error::Missing { .. }) if !force => return Ok(None),
        other => return other.map(|_| None).map_err(external),
    };

    let result: Result<()> = tokio::select! {
        biased;
        result = run_statements(session, &context, name, &job) => result,
        () = monitor.stopped() => exec_err!("cancelled"),
    };
    let (status, error) = match result {
        Ok(()) => (Status::Succeeded, None),
        Err(_) if monitor.cancelled() => (Status::Interrupted, Some("it was told to stop".into())),
        Err(error) => (Status::Failed, Some(crate::Error(error).to_string())),
    };
    lease.set_statement(&format!("the job {name} ends"));
    lease
        .commit(|manifest| Ok(finish(manifest, lease.id(), status, error.clone())))
        .await
        .map_err(external)
}

/// Runs the statements of a job that no earlier attempt has completed.
async fn run_statements(session: &Session, context: &Context, name: &str, job: &Job) -> Result<()> {
    let session = session.with_settings(&job.settings)?;
    // The job keeps the limits of its creator, since not every statement could be checked then.
    let mut context = context.clone();
    context.access = Arc::new(Access {
        folders: job.allowed_folders.clone(),
        forbidden_folder: context.warehouse.folder().map(Into::into),
        ..Access::clone(&context.access)
    });
    let statements = job_statements(&job.sql);
    for (index, sql) in statements.iter().enumerate().skip(job.resume_at) {
        let run = async {
            let latest = context.with_latest_manifest().await?.owned_by(ObjectKind::Job, name);
            if let Outcome::Rows(mut rows) =
                session.start(latest, ParsedStatement::new(sql)?).await?
            {
                while rows.try_next().await?.is_some() {}
            }
            Ok(())
        };
        run.await.map_err(|error| match statements.len() {
            1 => error,
            _ => located(format!("statement {}", index + 1), error),
        })?;
        if index + 1 < statements.len() {
            let advance = |manifest: &mut Manifest| {
                if let Some(run) = manifest.run_with_lease(context.lease.id()) {
                    run.statement = index + 1;
                    run.has_written = false;
                }
                Ok(())
            };
            context.lease.set_statement(&format!("the job {name} goes on"));
            context.commit(advance).await?;
        }
    }
    Ok(())
}

/// Records the end of the run that holds `lease`, and schedules the job's next run.
///
/// A run whose last statement has committed counts as a success, whatever happened afterwards. An
/// interrupted job stays due. It goes on after the statements that are complete, as a retry does.
fn finish(
    manifest: &mut Manifest,
    lease: &str,
    status: Status,
    error: Option<String>,
) -> Option<Run> {
    let run = manifest.run_with_lease(lease)?;
    let now = Utc::now();
    let completed = run.statement + usize::from(run.has_written);
    (run.status, run.error) =
        if completed > run.last_statement { (Status::Succeeded, None) } else { (status, error) };
    run.finished_at = Some(now);
    let run = run.clone();
    if run.status == Status::Succeeded {
        manifest.remove_checkpoints(ObjectKind::Job, &run.job);
    }
    if let Some(job) = manifest.jobs.get_mut(&run.job) {
        if run.status != Status::Interrupted {
            reschedule(job, run.started_at, (run.status == Status::Failed).then_some(now));
        }
        let goes_on = run.status == Status::Interrupted || job.failures > 0;
        let is_same_job = run.sql_crc32 == checksum(job.sql.as_bytes());
        job.resume_at = if goes_on && is_same_job { completed } else { 0 };
        job.resume_until = next_time(job, run.started_at);
    }
    Some(run)
}
