//! The manifest, which lists everything in a warehouse after one commit, and the rules for changing
//! it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::{DataFile, Error, Job, Materialized, Result, Run, Table};

/// The contents of a warehouse after one commit.
///
/// Formats 1 to 3 store each manifest whole. Later formats store its changes, as `log.rs` describes.
#[derive(Debug, Clone, Default, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    /// The number of commits so far, which is 0 for an empty warehouse.
    pub(crate) number: u64,
    /// A random commit id, by which a writer recognises its own commit if the outcome of its put
    /// is unknown.
    pub(crate) commit: String,
    /// The time of the commit. Formats 1 to 3 do not record it.
    #[serde(skip)]
    pub(crate) committed_at: Option<DateTime<Utc>>,
    /// The tables, by name.
    pub tables: BTreeMap<String, Table>,
    /// The views, by name. Views and tables share one namespace.
    pub views: BTreeMap<String, View>,
    /// The models, by name.
    pub models: BTreeMap<String, ModelEntry>,
    /// The checkpoints of unfinished loads, refreshes and searches, by name.
    #[serde(rename = "drafts")]
    pub checkpoints: BTreeMap<String, Checkpoint>,
    /// The materialized views, by name. The rows of each are in the table of the same name.
    #[serde(default)]
    pub materialized: BTreeMap<String, Materialized>,
    /// The jobs, by name.
    #[serde(default)]
    pub jobs: BTreeMap<String, Job>,
    /// The latest runs of jobs, oldest first.
    #[serde(default)]
    pub runs: Vec<Run>,
    /// The ids of the leases that were revoked after they expired.
    #[serde(default)]
    pub(crate) revoked: BTreeSet<String>,
    /// Whether `VACUUM` has emptied this manifest, which it does only in formats 1 to 3. The newest
    /// manifest is never retired.
    #[serde(default)]
    pub(crate) is_retired: bool,
}

/// The kind of an object in a warehouse. Tables, views and materialized views share one namespace.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "the names say it")]
pub enum ObjectKind {
    Table,
    View,
    Materialized,
    Model,
    Job,
}

/// A stored query.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct View {
    /// The whole `CREATE VIEW` statement, as it was written.
    pub sql: String,
    /// The tables, views and models that the query refers to.
    pub reads: Reads,
}

/// The stored objects that a query refers to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Reads {
    /// The names of the tables and views that the query reads.
    pub relations: BTreeSet<String>,
    /// The names of the models that the query reads.
    pub models: BTreeSet<String>,
    /// The names of the models that the query trains and stores.
    #[serde(default)]
    pub trains: BTreeSet<String>,
}

/// A stored model: its file, the expressions that compute its inputs, and facts about its training.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ModelEntry {
    /// The path of the model's file, relative to the root of the warehouse.
    pub path: String,
    /// The checksum of the file.
    pub crc32: u32,
    /// The `kind` option with which the model was trained.
    pub kind: String,
    /// The SQL expression of the label.
    pub label: String,
    /// The SQL expression of each feature, with the number of values that it yields, or 0 if that
    /// is not known.
    pub features: Vec<(String, usize)>,
    /// The options with which the model was trained.
    pub options: serde_json::Value,
    /// The number of rows on which the model was trained.
    pub training_rows: u64,
    /// The number of rows that were held out for validation.
    pub validation_rows: u64,
    /// The Matthews correlation coefficient on the validation rows.
    pub validation_mcc: Option<f64>,
    /// The time at which training ended.
    pub trained_at: DateTime<Utc>,
    /// The text of each class's label. A regression has none, and formats 1 and 2 lack them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
    /// The results of the epochs of a network's training. Formats 1 and 2 lack them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub epochs: Vec<EpochEntry>,
    /// The name and the version of each table that training read. A temporary table has no version.
    /// Formats 1 to 3 lack this list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trained_on: Option<BTreeSet<(String, Option<u64>)>>,
    /// The statement that stored the model. Formats 1 to 3 lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub statement: Option<String>,
}

/// The result of one pass over a model's training rows.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct EpochEntry {
    /// The mean loss on the training rows.
    pub loss: f64,
    /// The score on the validation rows, if there were any.
    pub validation_score: Option<f64>,
}

/// The finished parts of a long load, refresh or search. No query sees them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// A description of the input and the options. Only work with the same recipe resumes from this
    /// checkpoint.
    pub recipe: String,
    /// The progress so far: the number of parts that a load has finished, of rows that a refresh
    /// has read, of pairs that a sieve has covered, or of quartics that have been searched.
    pub parts: u64,
    /// The files that hold the rows of the finished parts.
    pub files: Vec<DataFile>,
}

impl Checkpoint {
    /// Returns the prefix of the names of the checkpoints that belong to a job or view. They are
    /// removed when the job has succeeded or the view is refreshed, and when either is dropped.
    pub fn prefix(kind: ObjectKind, name: &str) -> String {
        format!("{kind} {name:?} ")
    }
}

impl fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Table => "table",
            Self::View => "view",
            Self::Materialized => "materialized view",
            Self::Model => "model",
            Self::Job => "job",
        })
    }
}

impl Manifest {
    /// Returns the number of the commit that made this manifest, which is its version.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Returns the kind of the table, view or materialized view with this name, if there is one.
    pub fn kind_of(&self, name: &str) -> Option<ObjectKind> {
        let kinds = [
            (ObjectKind::Materialized, self.materialized.contains_key(name)),
            (ObjectKind::Table, self.tables.contains_key(name)),
            (ObjectKind::View, self.views.contains_key(name)),
        ];
        kinds.into_iter().find(|&(_, exists)| exists).map(|(kind, _)| kind)
    }

    /// Checks that an object of `kind` can be created under `name`. The name must be free, unless
    /// `replace` is set and the existing object is of the same kind.
    pub fn check_name(&self, name: &str, kind: ObjectKind, replace: bool) -> Result<()> {
        match self.kind_of(name) {
            Some(other) if other != kind || !replace => {
                Err(Error::Exists { kind: other, name: name.into() })
            }
            _ => Ok(()),
        }
    }

    /// Creates the table `name` from `files`, which must not be empty.
    pub fn create_table(&mut self, name: &str, files: Vec<DataFile>, replace: bool) -> Result<()> {
        self.check_name(name, ObjectKind::Table, replace)?;
        self.tables.insert(name.into(), Table::new(files));
        Ok(())
    }

    /// Checks that a table has not changed since the manifest `earlier`. A statement that replaces
    /// a table that it has read would otherwise lose the change.
    pub fn check_unchanged(&self, name: &str, earlier: &Self) -> Result<()> {
        match self.version(ObjectKind::Table, name) == earlier.version(ObjectKind::Table, name) {
            true => Ok(()),
            false => Err(Error::Conflict(name.into())),
        }
    }

    /// Records that a table holds predictions of `label`, unless `label` is `None`.
    pub fn note_predictions(&mut self, name: &str, label: Option<&String>) {
        if let (Some(table), Some(label)) = (self.tables.get_mut(name), label) {
            table.predicted_label = Some(label.clone());
        }
    }

    /// Appends `files` to a table. Fails if the table is not `seen`, the one for which the files
    /// were written, because it has been replaced or dropped.
    pub fn append(&mut self, name: &str, seen: &Table, files: &[DataFile]) -> Result<()> {
        let table = self.tables.get_mut(name).filter(|table| table.id == seen.id);
        let table = table.ok_or_else(|| Error::Conflict(name.into()))?;
        Arc::make_mut(&mut table.files).extend(files.iter().filter(|file| file.rows > 0).cloned());
        Ok(())
    }

    /// Stores a view.
    pub fn create_view(&mut self, name: &str, view: View, replace: bool) -> Result<()> {
        self.check_name(name, ObjectKind::View, replace)?;
        self.check_reads(Some(name), &view.reads)?;
        self.views.insert(name.into(), view);
        Ok(())
    }

    /// Checks that everything that a query reads exists, and that the query does not depend on the
    /// `view` that it defines.
    pub fn check_reads(&self, view: Option<&str>, reads: &Reads) -> Result<()> {
        if let Some(name) = reads.models.iter().find(|&name| !self.models.contains_key(name)) {
            return Err(Error::Missing { kind: ObjectKind::Model, name: name.clone() });
        }
        let mut pending = Vec::from_iter(&reads.relations);
        let mut seen = BTreeSet::new();
        while let Some(read) = pending.pop() {
            if Some(read.as_str()) == view {
                return Err(Error::Cycle(read.clone()));
            } else if self.kind_of(read).is_none() {
                return Err(Error::Missing { kind: ObjectKind::Table, name: read.clone() });
            }
            let view = self.views.get(read).or(self.materialized.get(read).map(|it| &it.view));
            if let Some(view) = view.filter(|_| seen.insert(read)) {
                pending.extend(&view.reads.relations);
            }
        }
        Ok(())
    }

    /// Removes the checkpoints of the searches in a job or a materialized view.
    pub fn remove_checkpoints(&mut self, kind: ObjectKind, name: &str) {
        let prefix = Checkpoint::prefix(kind, name);
        self.checkpoints.retain(|checkpoint, _| !checkpoint.starts_with(&prefix));
    }

    /// Removes an object and its checkpoints. Fails if a view or a job reads the object.
    pub fn remove(&mut self, kind: ObjectKind, name: &str, if_exists: bool) -> Result<()> {
        let checkpoints = self.checkpoints.len();
        self.remove_checkpoints(kind, name);
        let existed = match (kind, self.kind_of(name)) {
            (ObjectKind::Job, _) => self.jobs.remove(name).is_some(),
            (ObjectKind::Model, _) => self.models.remove(name).is_some(),
            (_, Some(found)) if found != kind => {
                return Err(Error::OtherKind { kind: found, name: name.into() });
            }
            (_, found) => {
                self.tables.remove(name);
                self.views.remove(name);
                self.materialized.remove(name);
                self.checkpoints.remove(name).is_some() || found.is_some()
            }
        };
        if !existed && self.checkpoints.len() == checkpoints {
            return if if_exists {
                Ok(())
            } else {
                Err(Error::Missing { kind, name: name.into() })
            };
        }
        let views = self.views.iter().map(|(user, view)| (user.clone(), &view.reads));
        let materialized =
            self.materialized.iter().map(|(user, it)| (user.clone(), &it.view.reads));
        let jobs = self.jobs.iter().map(|(user, job)| (format!("the job {user}"), &job.reads));
        let users = views.chain(materialized).chain(jobs).filter(|(_, reads)| match kind {
            ObjectKind::Job => false,
            ObjectKind::Model => reads.models.contains(name),
            _ => reads.relations.contains(name),
        });
        match Vec::from_iter(users.map(|(user, _)| user)) {
            users if users.is_empty() => Ok(()),
            users => Err(Error::InUse { name: name.into(), users }),
        }
    }

    /// Revokes a lease, so that its holder cannot commit.
    pub fn revoke(&mut self, lease: &str) {
        self.revoked.insert(lease.into());
    }

    /// Returns the paths of all the files that the manifest refers to.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &str> {
        let tables = self.tables.values().flat_map(|table| &*table.files);
        let rows = tables.chain(self.checkpoints.values().flat_map(|checkpoint| &checkpoint.files));
        rows.map(|file| &*file.path).chain(self.models.values().map(|model| &*model.path))
    }
}
