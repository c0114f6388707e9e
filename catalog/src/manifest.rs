//! The manifest: everything in a warehouse at one moment, and the rules for changing it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::error::At;
use crate::warehouse::checksum;
use crate::{Checksum, Error, Job, Materialized, Result, Run};

/// Versions 1 and 2 lack some of the fields that have defaults, and the checksum.
const FORMAT_VERSION: u32 = 3;

/// From this version on, a manifest ends with [`CHECKSUM_FIELD`].
const FIRST_CHECKED_VERSION: u32 = 3;

/// How the last field starts. Its value is the CRC-32 of all the bytes before this.
const CHECKSUM_FIELD: &str = r#","manifest_crc32":"#;

/// The contents of a warehouse after one commit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    format_version: u32,
    /// Counts the commits. An empty warehouse has 0.
    pub(crate) number: u64,
    /// Random, so that a writer can recognise its own manifest after an unclear put.
    pub(crate) commit: String,
    /// The tables, by name.
    pub tables: BTreeMap<String, Table>,
    /// The views, by name. They share their names with the tables.
    pub views: BTreeMap<String, View>,
    /// The models, by name.
    pub models: BTreeMap<String, ModelEntry>,
    /// The tables that a load or a refresh has begun, by name.
    #[serde(rename = "drafts")]
    pub checkpoints: BTreeMap<String, Checkpoint>,
    /// The materialized views, by name. Their rows are among the tables.
    #[serde(default)]
    pub materialized: BTreeMap<String, Materialized>,
    /// The jobs, by name.
    #[serde(default)]
    pub jobs: BTreeMap<String, Job>,
    /// The latest runs of jobs, oldest first.
    #[serde(default)]
    pub runs: Vec<Run>,
    /// The leases that were found expired.
    #[serde(default)]
    pub(crate) revoked: BTreeSet<String>,
    /// Whether `VACUUM` has emptied it. The newest never is.
    #[serde(default)]
    pub(crate) is_retired: bool,
}

/// The things that a warehouse holds. The first three share their names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "the names say it")]
pub enum Kind {
    Table,
    View,
    Materialized,
    Model,
    Job,
}

/// A list of Parquet files with one schema. There is always at least one.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Table {
    /// Random. It stays through appends, and changes when the table is replaced.
    pub id: String,
    /// In the order of their rows.
    pub files: Vec<DataFile>,
    /// If its rows are predictions, the SQL of the label that the model learned.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub predicted_label: Option<String>,
}

/// An immutable Parquet file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DataFile {
    /// From the root of the warehouse.
    pub path: String,
    /// Its rows.
    pub rows: u64,
    /// Its size.
    pub bytes: u64,
    /// A file of table format 1 has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksum: Option<Checksum>,
}

/// A stored query.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct View {
    /// The whole `CREATE VIEW` statement, as it was written.
    pub sql: String,
    /// What the query names.
    pub reads: Reads,
}

/// The stored things that a query names.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Reads {
    /// Tables and views.
    pub relations: BTreeSet<String>,
    /// Models.
    pub models: BTreeSet<String>,
    /// The models that it stores.
    #[serde(default)]
    pub trains: BTreeSet<String>,
}

/// A model's file, and how a query feeds it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelEntry {
    /// From the root of the warehouse.
    pub path: String,
    /// The checksum of the file.
    pub crc32: u32,
    /// The `kind` that it was trained with.
    pub kind: String,
    /// The SQL expression of its label.
    pub label: String,
    /// The SQL expression of each feature, and how many numbers that gives.
    pub features: Vec<(String, usize)>,
    /// The options of its training.
    pub options: serde_json::Value,
    /// The rows that it learned from.
    pub training_rows: u64,
    /// The rows that were held out.
    pub validation_rows: u64,
    /// The MCC on those.
    pub validation_mcc: Option<f64>,
    /// When training ended.
    pub trained_at: DateTime<Utc>,
}

/// The finished parts of a long load, refresh or search. No query sees them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    /// Names the input and options. Only work with the same recipe goes on from here.
    pub recipe: String,
    /// How far it has come: the parts of a load, the rows that a refresh has read, or a sieve's pairs.
    pub parts: u64,
    /// Their rows.
    pub files: Vec<DataFile>,
}

impl Checkpoint {
    /// How the names start of the drafts that belong to a job or view, and go when it is dropped.
    pub fn prefix(kind: Kind, name: &str) -> String {
        format!("{kind} {name:?} ")
    }
}

impl Table {
    /// A new table of these files, of which there is at least one.
    pub fn new(files: Vec<DataFile>) -> Self {
        Self { id: Uuid::new_v4().to_string(), files, predicted_label: None }
    }

    /// The rows in all its files.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

impl fmt::Display for Kind {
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
    /// What a query would read under this name.
    pub fn kind_of(&self, name: &str) -> Option<Kind> {
        let kinds = [
            (Kind::Materialized, self.materialized.contains_key(name)),
            (Kind::Table, self.tables.contains_key(name)),
            (Kind::View, self.views.contains_key(name)),
        ];
        kinds.into_iter().find(|&(_, exists)| exists).map(|(kind, _)| kind)
    }

    /// Fails unless a `kind` can take this name: it is free, or `replace` and it is that kind's.
    pub fn check_name(&self, name: &str, kind: Kind, replace: bool) -> Result<()> {
        match self.kind_of(name) {
            Some(other) if other != kind || !replace => {
                Err(Error::Exists { kind: other, name: name.into() })
            }
            _ => Ok(()),
        }
    }

    /// Makes `files`, of which there is at least one, the table `name`.
    pub fn create_table(&mut self, name: &str, files: Vec<DataFile>, replace: bool) -> Result<()> {
        self.check_name(name, Kind::Table, replace)?;
        self.tables.insert(name.into(), Table::new(files));
        Ok(())
    }

    /// Fails if a table has changed since `then`, when a statement that is to replace it read it.
    pub fn check_unchanged(&self, name: &str, then: &Self) -> Result<()> {
        match self.version(Kind::Table, name) == then.version(Kind::Table, name) {
            true => Ok(()),
            false => Err(Error::Conflict(name.into())),
        }
    }

    /// Notes that a table holds predictions of this label, if it holds any.
    pub fn note_predictions(&mut self, name: &str, label: Option<&String>) {
        if let (Some(table), Some(label)) = (self.tables.get_mut(name), label) {
            table.predicted_label = Some(label.clone());
        }
    }

    /// Adds `files` to a table, if it is still the one that they were written for.
    pub fn append(&mut self, name: &str, seen: &Table, files: &[DataFile]) -> Result<()> {
        let table = self.tables.get_mut(name).filter(|table| table.id == seen.id);
        let table = table.ok_or_else(|| Error::Conflict(name.into()))?;
        table.files.extend(files.iter().filter(|file| file.rows > 0).cloned());
        Ok(())
    }

    /// Stores a view.
    pub fn create_view(&mut self, name: &str, view: View, replace: bool) -> Result<()> {
        self.check_name(name, Kind::View, replace)?;
        self.check_reads(Some(name), &view.reads)?;
        self.views.insert(name.into(), view);
        Ok(())
    }

    /// Fails if a query reads something that is gone, or leads back to the `view` that it defines.
    pub fn check_reads(&self, view: Option<&str>, reads: &Reads) -> Result<()> {
        if let Some(name) = reads.models.iter().find(|&name| !self.models.contains_key(name)) {
            return Err(Error::Missing { kind: Kind::Model, name: name.clone() });
        }
        let (mut pending, mut seen) = (Vec::from_iter(&reads.relations), BTreeSet::new());
        while let Some(read) = pending.pop() {
            if Some(read.as_str()) == view {
                return Err(Error::Cycle(read.clone()));
            } else if self.kind_of(read).is_none() {
                return Err(Error::Missing { kind: Kind::Table, name: read.clone() });
            }
            let view = self.views.get(read).or(self.materialized.get(read).map(|it| &it.view));
            if let Some(view) = view.filter(|_| seen.insert(read)) {
                pending.extend(&view.reads.relations);
            }
        }
        Ok(())
    }

    /// Removes something that no view or job reads, and any unfinished rows of that name.
    pub fn remove(&mut self, kind: Kind, name: &str, if_exists: bool) -> Result<()> {
        let (checkpoints, prefix) = (self.checkpoints.len(), Checkpoint::prefix(kind, name));
        self.checkpoints.retain(|checkpoint, _| !checkpoint.starts_with(&prefix));
        let existed = match (kind, self.kind_of(name)) {
            (Kind::Job, _) => self.jobs.remove(name).is_some(),
            (Kind::Model, _) => self.models.remove(name).is_some(),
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
            Kind::Job => false,
            Kind::Model => reads.models.contains(name),
            _ => reads.relations.contains(name),
        });
        match Vec::from_iter(users.map(|(user, _)| user)) {
            users if users.is_empty() => Ok(()),
            users => Err(Error::InUse { name: name.into(), users }),
        }
    }

    /// Bars the holder of a lease from committing.
    pub fn revoke(&mut self, lease: &str) {
        self.revoked.insert(lease.into());
    }

    /// Every file that it names.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &str> {
        let tables = self.tables.values().flat_map(|table| &table.files);
        let rows = tables.chain(self.checkpoints.values().flat_map(|checkpoint| &checkpoint.files));
        rows.map(|file| &*file.path).chain(self.models.values().map(|model| &*model.path))
    }

    /// What stands in for it once nobody reads it.
    pub(crate) fn retired(self) -> Self {
        let Self { number, commit, .. } = self;
        Self { format_version: FORMAT_VERSION, number, commit, is_retired: true, ..Self::default() }
    }

    /// A copy to change and commit next.
    pub(crate) fn successor(&self) -> Self {
        let commit = Uuid::new_v4().to_string();
        Self { format_version: FORMAT_VERSION, number: self.number + 1, commit, ..self.clone() }
    }

    pub(crate) fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        let mut json = serde_json::to_vec(self)?;
        json.pop();
        json.extend(ending(&json).into_bytes());
        Ok(json)
    }

    pub(crate) fn from_json(json: &[u8], place: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let damaged = format!("{place} is damaged");
        // The checksum comes first, since damage can change the version too.
        let field = CHECKSUM_FIELD.as_bytes();
        let checked =
            json.windows(field.len()).rposition(|it| it == field).map(|end| json.split_at(end));
        if checked
            .is_some_and(|(contents, rest)| rest.trim_ascii_end() != ending(contents).as_bytes())
        {
            return Err(Error::at(damaged, "its checksum is wrong"));
        }
        let found = serde_json::from_slice::<Versioned>(json).at(&damaged)?.format_version;
        if found > FORMAT_VERSION {
            return Err(Error::NewerFormat { place: place.into(), found, known: FORMAT_VERSION });
        } else if found >= FIRST_CHECKED_VERSION && checked.is_none() {
            return Err(Error::at(damaged, "it has no checksum"));
        }
        serde_json::from_slice(json).at(damaged)
    }
}

/// The checksum field and the closing brace that follow the other contents of a manifest.
fn ending(contents: &[u8]) -> String {
    format!("{CHECKSUM_FIELD}{}}}", checksum(contents))
}
