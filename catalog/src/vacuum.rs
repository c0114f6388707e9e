//! Removes the files that no manifest in use refers to and that no running writer may still commit.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use futures::{StreamExt, TryStreamExt, stream};

use crate::error::At;
use crate::log::{Stored, manifest_path, retired};
use crate::store::{CONCURRENT_REQUESTS, ListedFile};
use crate::{Error, Lease, Manifest, Result};

/// An upper bound on the size of a retired manifest. Any larger manifest has not been retired.
const MAX_RETIRED_BYTES: u64 = 400;

impl Lease {
    /// Removes replaced and orphaned files, and returns their number and their total size in bytes.
    pub async fn vacuum(&self) -> Result<(u64, u64)> {
        self.vacuum_retaining(None).await
    }

    /// Does the same as [`Lease::vacuum`], but keeps every version that has been current `since` a
    /// time.
    ///
    /// The order of the steps makes this safe. The writer of a listed file took its lease before
    /// the files were listed. If that lease is gone or revoked, everything that the writer
    /// committed is in `newest`. A reader that took its lease after the leases were listed reads
    /// only manifests that the lease of this `VACUUM` covers.
    pub async fn vacuum_retaining(&self, since: Option<DateTime<Utc>>) -> Result<(u64, u64)> {
        let warehouse = &self.warehouse;
        let store = &self.warehouse.store;
        let mut files = Vec::new();
        for directory in ["tables", "models", "staging"] {
            files.extend(store.list(directory).await?);
        }
        let manifests = store.list("manifests").await?;
        let last = warehouse.snapshot().await?.number;
        let is_later =
            |file: &&ListedFile| file.path.ends_with(".json") && file.path > manifest_path(last);
        if let Some(later) = manifests.iter().find(is_later) {
            let cause =
                format!("the file is missing, though {} is there; nothing was removed", later.path);
            return Err(Error::at(store.place(&manifest_path(last + 1)), cause));
        } else if last == 0 {
            return Ok((0, 0));
        }
        self.begin_writing().await?;
        let (expired, live): (Vec<_>, Vec<_>) =
            self.holders().await?.into_iter().partition(|holder| holder.is_expired);
        if !expired.is_empty() {
            self.commit(|manifest| {
                expired.iter().for_each(|holder| manifest.revoke(&holder.id));
                Ok(())
            })
            .await?;
        }
        let newest = warehouse.snapshot().await?;
        self.check_nothing_is_missing(&newest, &files).await?;
        let mut oldest = live.iter().map(|holder| holder.number).min().unwrap_or(0);
        if let Some(since) = since {
            oldest = oldest.min(warehouse.version_at(since, &newest).await?.unwrap_or(0));
        }
        let needed = self.paths_from(oldest, &newest).await?;
        files.retain(|file| {
            let is_finished = |writer| live.iter().all(|holder| holder.id != writer);
            writer_lease_id(&file.path).is_some_and(is_finished) && !needed.contains(&file.path)
        });
        let paths =
            files.iter().map(|file| &file.path).chain(expired.iter().map(|holder| &holder.path));
        let deletions: Vec<_> = paths.map(|path| store.delete(path)).collect();
        stream::iter(deletions).buffer_unordered(CONCURRENT_REQUESTS).try_collect::<()>().await?;
        self.retire(manifests, oldest).await?;
        Ok((files.len() as u64, files.iter().map(|file| file.bytes).sum()))
    }

    /// Returns the paths in all the manifests from the number `oldest` up to `newest`.
    ///
    /// A file that has left a table never returns to it. So each such path is either in the oldest
    /// of these manifests, or is added by the entry of a later one.
    async fn paths_from(&self, oldest: u64, newest: &Manifest) -> Result<HashSet<String>> {
        let first = self.warehouse.read_manifest(oldest).await?;
        let mut paths: HashSet<_> = first.paths().chain(newest.paths()).map(String::from).collect();
        let reads = (oldest + 1..=newest.number).map(|number| self.warehouse.read_entry(number));
        let mut entries = stream::iter(Vec::from_iter(reads)).buffered(CONCURRENT_REQUESTS);
        while let Some(stored) = entries.try_next().await? {
            match stored {
                Stored::Whole(manifest) => paths.extend(manifest.paths().map(String::from)),
                Stored::Entry(entry) => {
                    paths.extend(entry.difference.added_paths().map(String::from))
                }
            }
        }
        Ok(paths)
    }

    /// Checks that every file in the newest manifest exists.
    ///
    /// A manifest of a format without checksums may contain a damaged path. The file that the path
    /// should name would then look like an orphan and be removed.
    async fn check_nothing_is_missing(
        &self,
        newest: &Manifest,
        files: &[ListedFile],
    ) -> Result<()> {
        let store = &self.warehouse.store;
        let listed: HashSet<&str> = files.iter().map(|file| file.path.as_str()).collect();
        let unlisted: Vec<&str> = newest.paths().filter(|path| !listed.contains(path)).collect();
        for path in unlisted {
            if !store.exists(path).await? {
                let cause = format!(
                    "{} names this file, which is missing, so nothing was removed; restore the \
                     file, or drop what it belongs to",
                    manifest_path(newest.number)
                );
                return Err(Error::at(store.place(path), cause));
            }
        }
        Ok(())
    }

    /// Empties the whole manifests of formats 1 to 3 before `oldest`. Their files are kept, because
    /// a slow writer could otherwise commit under the number of a deleted one.
    async fn retire(&self, manifests: Vec<ListedFile>, oldest: u64) -> Result<()> {
        let is_large = |file: &ListedFile| file.bytes > MAX_RETIRED_BYTES;
        let large: HashSet<_> =
            manifests.into_iter().filter(is_large).map(|file| file.path).collect();
        for number in (1..oldest).filter(|&number| large.contains(&manifest_path(number))) {
            let path = manifest_path(number);
            let Stored::Whole(manifest) = self.warehouse.read_entry(number).await? else { break };
            self.warehouse.store.put(&path, retired(&manifest).at(&path)?).await?;
        }
        Ok(())
    }
}

/// Returns the id of the lease under which a file was written, or `None` if mordell did not write
/// the file. The name of a file that mordell wrote has 32 hexadecimal digits.
fn writer_lease_id(path: &str) -> Option<&str> {
    let stem = path.rsplit('/').next()?.split(['.', '#']).next()?;
    let digits = stem.replace('-', "");
    let is_ours = digits.len() == 32 && digits.chars().all(|c| c.is_ascii_hexdigit());
    stem.split('-').next().filter(|_| is_ours)
}
