//! What the warehouse remembers of jobs and their runs.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::{Manifest, Reads};

/// Every commit writes the whole history, so it keeps this many runs of each job.
const RUNS_OF_A_JOB: usize = 100;

/// And this many in all.
const RUNS: usize = 1000;

/// A statement that runs on a schedule.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    /// In cron's syntax.
    pub schedule: String,
    /// The IANA name of the schedule's time zone.
    pub time_zone: String,
    /// The statement.
    pub sql: String,
    /// What the statement names.
    pub reads: Reads,
    /// When it runs next, on schedule or as a retry. `None` if the schedule has ended.
    pub due_at: Option<DateTime<Utc>>,
    /// How often it has failed since it was last due by its schedule.
    pub failures: u32,
    /// The settings of the session that created it, where they were not the defaults.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
}

/// One run of a job.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Run {
    /// The job's name.
    pub job: String,
    /// The id of the lease under which it runs.
    pub lease: String,
    /// 1, or more for a retry.
    pub attempt: u32,
    /// When it began.
    pub started_at: DateTime<Utc>,
    /// When it ended, or was found dead.
    pub finished_at: Option<DateTime<Utc>>,
    /// How it stands.
    pub status: Status,
    /// Why it did not succeed.
    pub error: Option<String>,
    /// Whether its rows are committed, so that it must not be repeated whatever happens next.
    pub has_written: bool,
}

/// How a run stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "the names say it")]
pub enum Status {
    Running,
    Succeeded,
    Failed,
    Interrupted,
}

impl Status {
    /// As `system.job_runs` shows it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Interrupted => "interrupted",
        }
    }
}

impl Manifest {
    /// The run of this job that has not ended.
    pub fn running(&self, job: &str) -> Option<&Run> {
        self.runs.iter().find(|run| run.job == job && run.status == Status::Running)
    }

    /// The unfinished run under this lease, if the lease is a job's.
    pub fn run_under(&mut self, lease: &str) -> Option<&mut Run> {
        self.runs.iter_mut().find(|run| run.lease == lease && run.status == Status::Running)
    }

    /// Adds a run, and forgets the oldest finished one if the history is full.
    pub fn add_run(&mut self, run: Run) {
        let is_full = self.runs.iter().filter(|old| old.job == run.job).count() >= RUNS_OF_A_JOB;
        let can_go = |old: &Run| {
            old.status != Status::Running
                && if is_full { old.job == run.job } else { self.runs.len() >= RUNS }
        };
        if let Some(oldest) = self.runs.iter().position(can_go) {
            self.runs.remove(oldest);
        }
        self.runs.push(run);
    }
}
