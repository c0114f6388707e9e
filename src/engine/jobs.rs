//! Jobs: statements that run on a schedule, each in one process at a time.
//!
//! A run is claimed by a commit that names its lease, and its statement runs under that lease. So
//! another process can take over a dead run and revoke the lease in one step.

use std::sync::Arc;

use chrono::Utc;
use datafusion::common::{Result, exec_err};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{Error, Kind, Manifest, Run, Status};
use mordell_udfs::{Monitor, external};

use crate::engine::outcome::Outcome;
use crate::engine::schedule::plan_next;
use crate::engine::session::Session;
use crate::engine::statement::ParsedStatement;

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
        if let Outcome::Rows(mut rows) = session
            .with_settings(&job.settings)?
            .start(context, ParsedStatement::new(&job.sql)?)
            .await?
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
