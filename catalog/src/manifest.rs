//! The manifest: everything in a warehouse at one moment, and the rules for changing it.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::error::At;
use crate::{Error, Result};

const FORMAT_VERSION: u32 = 1;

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
    /// The tables that a load has begun, by name.
    pub drafts: BTreeMap<String, Draft>,
}

/// A list of Parquet files with one schema. There is always at least one.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Table {
    /// Random. It stays through appends, and changes when the table is replaced.
    pub id: String,
    /// In the order of their rows.
    pub files: Vec<DataFile>,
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

/// The finished parts of a long load. No query sees them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Draft {
    /// Names the input and options. Only a load with the same recipe goes on from here.
    pub recipe: String,
    /// How many parts are finished.
    pub parts: u64,
    /// Their rows.
    pub files: Vec<DataFile>,
}

impl Table {
    /// The rows in all its files.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

impl Manifest {
    /// `"table"` or `"view"`, if something has this name.
    pub fn kind_of(&self, name: &str) -> Option<&'static str> {
        let kinds =
            [("table", self.tables.contains_key(name)), ("view", self.views.contains_key(name))];
        kinds.into_iter().find(|&(_, exists)| exists).map(|(kind, _)| kind)
    }

    /// Fails unless a `kind` can take this name: it is free, or `replace` and it is that kind's.
    pub fn check_name(&self, name: &str, kind: &str, replace: bool) -> Result<()> {
        match self.kind_of(name) {
            Some(other) if other != kind || !replace => {
                Err(Error::Exists { kind: other, name: name.into() })
            }
            _ => Ok(()),
        }
    }

    /// Makes `files`, of which there is at least one, the table `name`.
    pub fn create_table(&mut self, name: &str, files: Vec<DataFile>, replace: bool) -> Result<()> {
        self.check_name(name, "table", replace)?;
        self.tables.insert(name.into(), Table { id: Uuid::new_v4().to_string(), files });
        Ok(())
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
        self.check_name(name, "view", replace)?;
        let (mut pending, mut seen) = (Vec::from_iter(&view.reads.relations), BTreeSet::new());
        while let Some(read) = pending.pop() {
            if read == name {
                return Err(Error::Cycle(name.into()));
            }
            if let Some(view) = self.views.get(read).filter(|_| seen.insert(read)) {
                pending.extend(&view.reads.relations);
            }
        }
        self.views.insert(name.into(), view);
        Ok(())
    }

    /// Removes a `"table"`, `"view"` or `"model"` that no view reads.
    pub fn remove(&mut self, kind: &'static str, name: &str, if_exists: bool) -> Result<()> {
        let existed = match kind {
            "table" => self.tables.remove(name).is_some(),
            "view" => self.views.remove(name).is_some(),
            _ => self.models.remove(name).is_some(),
        };
        if !existed {
            return if if_exists {
                Ok(())
            } else {
                Err(Error::Missing { kind, name: name.into() })
            };
        }
        let reads = |view: &View| {
            if kind == "model" { &view.reads.models } else { &view.reads.relations }.contains(name)
        };
        let users = self.views.iter().filter(|(_, view)| reads(view)).map(|(user, _)| user.clone());
        match Vec::from_iter(users) {
            users if users.is_empty() => Ok(()),
            users => Err(Error::InUse { name: name.into(), users }),
        }
    }

    /// A copy to change and commit next.
    pub(crate) fn successor(&self) -> Self {
        let commit = Uuid::new_v4().to_string();
        Self { format_version: FORMAT_VERSION, number: self.number + 1, commit, ..self.clone() }
    }

    pub(crate) fn from_json(json: &[u8], place: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let damaged = format!("{place} is damaged");
        let found = serde_json::from_slice::<Versioned>(json).at(&damaged)?.format_version;
        if found > FORMAT_VERSION {
            return Err(Error::NewerFormat { place: place.into(), found, known: FORMAT_VERSION });
        }
        serde_json::from_slice(json).at(damaged)
    }
}
