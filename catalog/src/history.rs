//! Lists the commits of a warehouse, and finds the tables of earlier versions.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use futures::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;

use crate::log::{check_version, from_json, manifest_path};
use crate::store::CONCURRENT_REQUESTS;
use crate::{DataFile, Error, Manifest, Result, Table, Warehouse};

/// The facts about one commit. Formats 1 to 3 record only its number.
#[derive(Debug, Clone, Deserialize)]
#[non_exhaustive]
pub struct Commit {
    format_version: u32,
    /// The number of the commit, which is the version of the warehouse after it.
    pub number: u64,
    /// The time of the commit, which is later than that of the previous one.
    pub committed_at: Option<DateTime<Utc>>,
    /// The start of the statement that made the commit.
    pub statement: Option<String>,
    /// The names of the tables, views, models and jobs that the commit changed.
    pub changed: Option<Vec<String>>,
}

impl Warehouse {
    /// Returns all the commits up to that of `newest`.
    pub async fn commits(&self, newest: &Manifest) -> Result<Vec<Commit>> {
        let reads = Vec::from_iter((1..=newest.number).map(|number| self.read_commit(number)));
        stream::iter(reads).buffered(CONCURRENT_REQUESTS).try_collect().await
    }

    /// Returns the version that was current at `time`. It is `None` if no commit up to that of
    /// `newest` is known to be so old.
    pub async fn version_at(&self, time: DateTime<Utc>, newest: &Manifest) -> Result<Option<u64>> {
        let mut found = None;
        let mut candidates = 1..newest.number + 1;
        while !candidates.is_empty() {
            let middle = candidates.start.midpoint(candidates.end);
            match self.read_commit(middle).await?.committed_at {
                Some(committed_at) if committed_at > time => candidates.end = middle,
                known => {
                    found = known.map(|_| middle);
                    candidates.start = middle + 1;
                }
            }
        }
        Ok(found)
    }

    /// Returns a table as it was at a version. Fails if `VACUUM` has removed any of its files.
    pub async fn table_at(&self, name: &str, version: u64, newest: &Manifest) -> Result<Table> {
        let lacks =
            |reason: &str| Error::NoVersion { name: name.into(), version, reason: reason.into() };
        let vacuumed = || lacks("VACUUM has removed it; VACUUM RETAIN keeps earlier versions");
        if version > newest.number {
            return Err(lacks(&format!("the latest version is {}", newest.number)));
        }
        let manifest = self.read_manifest(version).await?;
        let table = manifest.tables.get(name).ok_or_else(|| match manifest.kind_of(name) {
            _ if manifest.is_retired => vacuumed(),
            Some(kind) => lacks(&format!("it was a {kind}, and only tables keep their rows")),
            None => lacks("no table had that name; system.commits lists the changes"),
        })?;
        let current: HashSet<&str> = newest.paths().collect();
        let is_old = |file: &&DataFile| !current.contains(&*file.path);
        let checks = table.files.iter().filter(is_old).map(|file| self.store.exists(&file.path));
        let checks = stream::iter(Vec::from_iter(checks)).buffer_unordered(CONCURRENT_REQUESTS);
        if checks.try_collect::<Vec<bool>>().await?.contains(&false) {
            return Err(vacuumed());
        }
        Ok(Table { changed_in: table.changed_in.or(Some(version)), ..table.clone() })
    }

    async fn read_commit(&self, number: u64) -> Result<Commit> {
        let path = manifest_path(number);
        let json = self.store.get(&path).await?;
        let commit: Commit = from_json(&json, &self.place(&path))?;
        check_version(commit.format_version, &json, &self.place(&path))?;
        Ok(commit)
    }
}
