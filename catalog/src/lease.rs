//! The lease of a statement, which stops `VACUUM` from deleting the files that the statement reads
//! and writes.
//!
//! A lease is the empty file `leases/NUMBER-ID`, which is renewed while the statement runs. It
//! covers manifest NUMBER, all later manifests, and the files whose names begin with ID. Any
//! process that finds a lease expired may revoke it by a commit. After that the holder cannot
//! commit, even if it was only suspended.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use tokio::sync::{OnceCell, oneshot};
use uuid::Uuid;

use crate::error::At;
use crate::log::{Entry, Stored, manifest_path, to_json};
use crate::store::io_runtime;
use crate::warehouse::checksum;
use crate::{DataFile, Error, Manifest, Result, Warehouse};

const RENEW_INTERVAL: Duration = Duration::from_secs(10);

/// The time after which a stalled renewal is abandoned, so that the next one comes in time.
const RENEW_TIMEOUT: Duration = Duration::from_secs(5);

/// The time after its last renewal at which a lease expires. It outlasts a store outage of a
/// minute, plus one renewal interval before the outage, and a stalled renewal and another interval
/// after it.
const LEASE_TERM: Duration = Duration::from_secs(90);

/// The longest time for which a statement waits to release its lease, in case the store is
/// unreachable.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

/// The bound, in milliseconds, on the random wait after another writer has committed first.
const MAX_BACKOFF_MS: u64 = 256;

/// The number of characters of a table's or model's name that are kept in the name of its folder.
const MAX_FOLDER_NAME_CHARS: usize = 64;

/// The right to read one state of a warehouse, and to change it.
#[derive(Debug)]
pub struct Lease {
    pub(crate) warehouse: Arc<Warehouse>,
    id: String,
    path: String,
    renewal: OnceCell<Renewal>,
    /// Whether the outcome of a commit is unknown. If so, the lease is left to expire instead of
    /// being released, so that its files are kept.
    is_in_doubt: Arc<AtomicBool>,
    /// Whether the lease was delegated by another process. Only that process renews it and commits.
    is_delegated: bool,
    /// The text of the statement that is running, which its commits record.
    statement: Mutex<Option<Arc<str>>>,
}

/// A description of a statement's lease, with which another process can read the same snapshot and
/// write files for the statement to commit.
#[derive(Debug, Serialize, Deserialize)]
pub struct DelegatedLease {
    warehouse: String,
    id: String,
    path: String,
    /// Whether the lease file exists. A user without write permission has none, and neither does a
    /// reader of an empty warehouse.
    is_held: bool,
    /// The number and commit id of the manifest that the statement reads.
    manifest: (u64, String),
}

/// A handle on the task that renews a lease. When the handle is dropped, the task removes the lease
/// file.
#[derive(Debug)]
struct Renewal(Option<oneshot::Sender<mpsc::Sender<()>>>);

/// The lease of any process, as found by listing the lease files.
#[derive(Debug)]
pub struct LeaseHolder {
    /// The lease's [`Lease::id`].
    pub id: String,
    /// Whether the lease was not renewed in time.
    pub is_expired: bool,
    pub(crate) path: String,
    /// The number of the oldest manifest that the holder may read.
    pub(crate) number: u64,
}

impl Lease {
    /// Takes a lease, and returns it with the newest manifest, which it covers.
    pub async fn take(warehouse: Arc<Warehouse>) -> Result<(Self, Arc<Manifest>)> {
        let mut manifest = warehouse.snapshot().await?;
        let id = format!("{:016x}", random());
        let path = format!("leases/{:012}-{id}", manifest.number);
        let lease = Self::new(warehouse, id, path);
        // A user without write permission continues without a lease file, so a concurrent VACUUM
        // can make the query fail.
        if manifest.number > 0 && lease.hold().await.is_ok() {
            // The manifest is read again, because a VACUUM that did not see the lease keeps only
            // the files that are current from this point on.
            manifest = lease.warehouse.snapshot().await?;
        }
        Ok((lease, manifest))
    }

    /// Delegates this lease to another process, for work on `manifest`. If that process is to
    /// write, call [`Lease::begin_writing`] first.
    pub fn delegate(&self, manifest: &Manifest) -> DelegatedLease {
        DelegatedLease {
            warehouse: self.warehouse.place(""),
            id: self.id.clone(),
            path: self.path.clone(),
            is_held: self.renewal.initialized(),
            manifest: (manifest.number, manifest.commit.clone()),
        }
    }

    /// Opens a lease that another process has delegated, and returns it with the manifest to read.
    /// Fails unless both processes see the same warehouse.
    pub async fn from_delegated(delegated: &DelegatedLease) -> Result<(Self, Arc<Manifest>)> {
        let warehouse = Arc::new(Warehouse::open(&delegated.warehouse)?);
        let store = &warehouse.store;
        let (number, commit) = &delegated.manifest;
        let not_shared = || Error::NotShared(delegated.warehouse.clone());
        if delegated.is_held && !store.exists(&delegated.path).await? {
            return Err(not_shared());
        }
        let manifest = match *number {
            0 => Arc::default(),
            _ if !store.exists(&manifest_path(*number)).await? => return Err(not_shared()),
            _ => warehouse.read_manifest(*number).await?,
        };
        if manifest.commit != *commit {
            return Err(not_shared());
        } else if manifest.is_retired {
            return Err(Error::Expired);
        }
        let lease = Self::new(warehouse, delegated.id.clone(), delegated.path.clone());
        Ok((Self { is_delegated: true, ..lease }, manifest))
    }

    fn new(warehouse: Arc<Warehouse>, id: String, path: String) -> Self {
        let renewal = OnceCell::new();
        let is_in_doubt = Arc::new(AtomicBool::new(false));
        Self {
            warehouse,
            id,
            path,
            renewal,
            is_in_doubt,
            is_delegated: false,
            statement: Mutex::default(),
        }
    }

    /// Returns the warehouse that the lease is on.
    pub fn warehouse(&self) -> &Arc<Warehouse> {
        &self.warehouse
    }

    /// Returns the random id of the lease.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Records the text of the statement that runs under this lease from now on.
    pub fn set_statement(&self, text: &str) {
        *self.statement.lock().unwrap_or_else(PoisonError::into_inner) = Some(text.into());
    }

    /// Returns the text that [`Lease::set_statement`] has recorded.
    pub fn statement(&self) -> Option<Arc<str>> {
        self.statement.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Commits a change atomically. If another writer commits first, `change` runs again on the
    /// newer manifest.
    pub async fn commit<T>(&self, change: impl Fn(&mut Manifest) -> Result<T>) -> Result<T> {
        if self.is_delegated {
            return Err(Error::at(
                self.warehouse.place(""),
                "a delegated lease cannot commit; only the process that runs the statement can",
            ));
        }
        self.begin_writing().await?;
        let store = &self.warehouse.store;
        let mut backoff_ms = 2;
        loop {
            let chain = self.warehouse.newest_chain().await?;
            let mut next = chain.last().map(|newest| Manifest::clone(newest)).unwrap_or_default();
            if next.revoked.contains(&self.id) {
                return Err(Error::Expired);
            }
            let result = change(&mut next)?;
            let (entry, chain) = Entry::after(&chain, next, self.statement().as_deref());
            let path = manifest_path(entry.number);
            let json = to_json(&entry).at(&path)?;
            let staging_path = self.fresh_path("staging", "", "json");
            self.is_in_doubt.store(true, Relaxed);
            let put = store.put_if_absent(&path, json, &staging_path).await;
            // A put can report a failure although it succeeded. Only the commit id in the stored
            // entry tells which writer created it.
            let is_committed = async {
                Ok(matches!(put, Ok(true))
                    || store.exists(&path).await?
                        && matches!(
                            self.warehouse.read_entry(entry.number).await?,
                            Stored::Entry(stored) if stored.commit == entry.commit
                        ))
            };
            if is_committed.await.map_err(|cause| Error::InDoubt(Box::new(cause)))? {
                self.is_in_doubt.store(false, Relaxed);
                self.warehouse.remember(chain).await;
                return Ok(result);
            }
            put?;
            self.is_in_doubt.store(false, Relaxed);
            tokio::time::sleep(Duration::from_millis(random() % backoff_ms)).await;
            backoff_ms = (2 * backoff_ms).min(MAX_BACKOFF_MS);
        }
    }

    /// Writes a model's file, and returns its path and checksum.
    pub async fn put_model(&self, name: &str, bytes: Vec<u8>) -> Result<(String, u32)> {
        let crc32 = checksum(&bytes);
        Ok((self.put("models", name, "safetensors", bytes).await?, crc32))
    }

    /// Copies a file of an earlier version to a new file of the table `name`. The old file itself
    /// cannot be committed again, because a `VACUUM` may be about to remove it.
    pub async fn copy(&self, file: &DataFile, name: &str) -> Result<DataFile> {
        self.begin_writing().await?;
        let path = self.fresh_path("tables", name, "parquet");
        self.warehouse.store.copy(&file.path, &path).await?;
        Ok(DataFile { path, source: None, ..file.clone() })
    }

    /// Removes files that were written under this lease and will never be committed.
    pub async fn discard(&self, files: &[DataFile]) -> Result<()> {
        for file in files {
            self.warehouse.store.delete(&file.path).await?;
        }
        Ok(())
    }

    /// Returns all the leases on the warehouse.
    pub async fn holders(&self) -> Result<Vec<LeaseHolder>> {
        let files = self.warehouse.store.list("leases").await?;
        // The last renewal of this lease gives the time by the store's clock. Without a lease file,
        // the local clock is used.
        let now =
            files.iter().find(|file| file.path == self.path).map_or(Utc::now(), |own| own.modified);
        let holders = files.into_iter().filter_map(|file| {
            let (number, id) = file.path.strip_prefix("leases/")?.split_once('-')?;
            let is_expired = (now - file.modified).to_std().is_ok_and(|age| age > LEASE_TERM);
            Some(LeaseHolder {
                id: id.into(),
                number: number.parse().ok()?,
                is_expired,
                path: file.path,
            })
        });
        Ok(holders.collect())
    }

    /// Writes a new file of the table or model `name`, and returns its path.
    pub(crate) async fn put(
        &self,
        directory: &str,
        name: &str,
        extension: &str,
        bytes: Vec<u8>,
    ) -> Result<String> {
        self.begin_writing().await?;
        let path = self.fresh_path(directory, name, extension);
        self.warehouse.store.put(&path, bytes).await?;
        Ok(path)
    }

    /// Prepares the lease for writing, so that `VACUUM` keeps the files that are written under it.
    pub async fn begin_writing(&self) -> Result<()> {
        if self.is_delegated {
            let is_held = self.warehouse.store.exists(&self.path).await?;
            return if is_held { Ok(()) } else { Err(Error::Expired) };
        }
        self.hold().await?;
        self.warehouse.store.check_put_if_absent(&self.path).await
    }

    /// Returns an unused path for a file of the table or model `name`. Characters of the name that
    /// are not safe in every path are replaced.
    fn fresh_path(&self, directory: &str, name: &str, extension: &str) -> String {
        let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
        let folder: String = name
            .chars()
            .take(MAX_FOLDER_NAME_CHARS)
            .map(safe)
            .chain((!name.is_empty()).then_some('/'))
            .collect();
        format!("{directory}/{folder}{}-{:016x}.{extension}", self.id, random())
    }

    /// Creates the lease file and starts the task that renews it, unless that has already been
    /// done.
    async fn hold(&self) -> Result<()> {
        let start = async || {
            let warehouse = Arc::clone(&self.warehouse);
            let path = self.path.clone();
            let is_in_doubt = Arc::clone(&self.is_in_doubt);
            warehouse.store.touch(&path).await?;
            let (release, mut released) = oneshot::channel::<mpsc::Sender<()>>();
            io_runtime()?.spawn(async move {
                let _waiting = loop {
                    match tokio::time::timeout(RENEW_INTERVAL, &mut released).await {
                        Ok(waiting) => break waiting,
                        // If renewals keep failing, the lease expires, and a commit fails once the
                        // lease has been revoked.
                        Err(_) => drop(
                            tokio::time::timeout(RENEW_TIMEOUT, warehouse.store.touch(&path)).await,
                        ),
                    }
                };
                if !is_in_doubt.load(Relaxed) {
                    warehouse.store.delete(&path).await.ok();
                }
            });
            Ok(Renewal(Some(release)))
        };
        self.renewal.get_or_try_init(start).await.map(drop)
    }
}

impl Drop for Renewal {
    fn drop(&mut self) {
        let (waiting, finished) = mpsc::channel();
        if self.0.take().is_some_and(|release| release.send(waiting).is_ok()) {
            // The process may exit next, so this waits for the task to remove the lease file.
            finished.recv_timeout(RELEASE_TIMEOUT).ok();
        }
    }
}

fn random() -> u64 {
    let (high, low) = Uuid::new_v4().as_u64_pair();
    high ^ low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_delegated_lease_writes_while_the_lease_is_held_and_never_commits() {
        let folder = tempfile::tempdir().unwrap();
        let warehouse = Arc::new(Warehouse::open(folder.path().to_str().unwrap()).unwrap());
        let (lease, manifest) = Lease::take(warehouse).await.unwrap();
        lease.begin_writing().await.unwrap();
        let (delegated_lease, _) = Lease::from_delegated(&lease.delegate(&manifest)).await.unwrap();
        assert!(delegated_lease.put_model("m", vec![1]).await.unwrap().0.contains(lease.id()));
        assert!(delegated_lease.commit(|_| Ok(())).await.is_err());
        std::fs::remove_file(folder.path().join(&lease.path)).unwrap();
        assert!(matches!(delegated_lease.put_model("m", vec![1]).await, Err(Error::Expired)));
    }
}
