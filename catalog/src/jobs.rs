//! The jobs and the history of their runs, as the manifest stores them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::{Manifest, Reads};

/// The number of runs of one job that the history keeps. It is limited because every statement
/// reads the whole history.
const MAX_RUNS_PER_JOB: usize = 100;

/// The number of runs that the history keeps for all jobs together.
const MAX_RUNS: usize = 1000;

/// One or more statements that run on a schedule.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// The schedule, in cron syntax.
    pub schedule: String,
    /// The IANA name of the schedule's time zone.
    pub time_zone: String,
    /// The SQL text of the statement, or of the statements between `BEGIN` and `END`.
    pub sql: String,
    /// The tables, views and models that the statements refer to.
    pub reads: Reads,
    /// The time of the next run, whether scheduled or a retry, or `None` if the schedule has ended.
    pub due_at: Option<DateTime<Utc>>,
    /// The number of failed attempts since the job was last due by its schedule.
    pub failures: u32,
    /// The settings of the session that created the job, where they differ from the defaults.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
    /// The only folders whose files the job may name, if a client of a server has created it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allowed_folders: Option<Vec<PathBuf>>,
    /// Whether `ALTER JOB … PAUSE` keeps the job from running on its schedule.
    #[serde(default)]
    pub is_paused: bool,
    /// The index of the statement at which the next run starts. An earlier attempt has completed
    /// those before it.
    #[serde(default)]
    pub resume_at: usize,
    /// The first scheduled time after that attempt. From then on, a run starts at the first statement.
    #[serde(default)]
    pub resume_until: Option<DateTime<Utc>>,
}

/// One run of a job.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Run {
    /// The job's name.
    pub job: String,
    /// The id of the lease under which the job runs.
    pub lease: String,
    /// The number of the attempt, which is 1 for a scheduled run and higher for a retry.
    pub attempt: u32,
    /// The time at which the run began.
    pub started_at: DateTime<Utc>,
    /// The time at which the run ended, or at which its process was found to have died.
    pub finished_at: Option<DateTime<Utc>>,
    /// The state of the run.
    pub status: Status,
    /// The reason why the run did not succeed.
    pub error: Option<String>,
    /// Whether the current statement has committed its change. If so, it must not be repeated, even
    /// if the run fails later.
    pub has_written: bool,
    /// The index of the current statement among those of the job.
    #[serde(default)]
    pub statement: usize,
    /// The index of the job's last statement.
    #[serde(default)]
    pub last_statement: usize,
    /// The checksum of the job's text, which tells whether the job was replaced during the run.
    #[serde(default)]
    pub sql_crc32: u32,
    /// The changes of rows that the run has committed. Formats 2 and 3 lack them.
    #[serde(default)]
    pub writes: Option<Vec<Write>>,
}

/// A change of rows that a run has committed.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Write {
    /// The name of the table or materialized view.
    pub name: String,
    /// The number of rows that were computed, inserted, updated or deleted.
    pub rows: u64,
    /// Whether the change was the refresh of a materialized view.
    pub is_refresh: bool,
}

/// The state of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "the names say it")]
pub enum Status {
    Running,
    Succeeded,
    Failed,
    Interrupted,
}

impl Status {
    /// Returns the name of the status, as `system.job_runs` shows it.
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
    /// Returns the unfinished run of a job, if there is one.
    pub fn running(&self, job: &str) -> Option<&Run> {
        self.runs.iter().find(|run| run.job == job && run.status == Status::Running)
    }

    /// Returns the unfinished run that holds this lease, if the lease belongs to a job.
    pub fn run_with_lease(&mut self, lease: &str) -> Option<&mut Run> {
        self.runs.iter_mut().find(|run| run.lease == lease && run.status == Status::Running)
    }

    /// Records a change of rows in the run that holds this lease, if the lease belongs to a job.
    pub fn note_write(&mut self, lease: &str, write: Write) {
        if let Some(run) = self.run_with_lease(lease) {
            run.writes.get_or_insert_default().push(write);
        }
    }

    /// Adds a run, and forgets the oldest finished one if the history is full.
    pub fn add_run(&mut self, run: Run) {
        let is_full = self.runs.iter().filter(|old| old.job == run.job).count() >= MAX_RUNS_PER_JOB;
        let is_removable = |old: &Run| {
            old.status != Status::Running
                && if is_full { old.job == run.job } else { self.runs.len() >= MAX_RUNS }
        };
        if let Some(oldest) = self.runs.iter().position(is_removable) {
            self.runs.remove(oldest);
        }
        self.runs.push(run);
    }
}
