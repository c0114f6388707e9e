//! The lease of one statement: it keeps the files that the statement reads and writes from VACUUM.
//!
//! It is the empty file `leases/NUMBER-ID`, renewed while the statement runs. It covers manifest
//! NUMBER and all later ones, and the files whose names begin with ID. Whoever finds it expired may
//! revoke it by a commit. After that its holder, which may only have been asleep, cannot commit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use tokio::sync::{OnceCell, oneshot};
use uuid::Uuid;

use crate::error::At;
use crate::store::io_runtime;
use crate::warehouse::{checksum, manifest_path};
use crate::{DataFile, Error, Manifest, Result, Warehouse};

const RENEW_EVERY: Duration = Duration::from_secs(10);

/// A renewal that stalls is given up after this, so that the next one comes in time.
const RENEW_WITHIN: Duration = Duration::from_secs(5);

/// A lease that has not been renewed for this long has expired. That outlasts a minute's outage of
/// the store, with a wait before it and a stalled renewal and a wait after it.
const TERM: Duration = Duration::from_secs(90);

/// A store that has gone away does not hold up the end of a statement for longer.
const RELEASE_WITHIN: Duration = Duration::from_secs(1);

/// The right to read one state of a warehouse, and to change it.
#[derive(Debug)]
pub struct Lease {
    pub(crate) warehouse: Arc<Warehouse>,
    id: String,
    path: String,
    renewal: OnceCell<Renewal>,
    /// Whether a commit may yet land. Then the lease is left to expire, so that its files stay.
    is_in_doubt: Arc<AtomicBool>,
    /// Whether it is another process's, which alone renews it and commits.
    is_borrowed: bool,
}

/// What lets another process read as a statement does, and write files for it to commit.
#[derive(Debug, Serialize, Deserialize)]
pub struct DelegatedLease {
    warehouse: String,
    id: String,
    path: String,
    /// Someone who may only read has no lease file, nor has a reader of an empty warehouse.
    is_held: bool,
    /// The number and commit id of the manifest that the statement reads.
    manifest: (u64, String),
}

/// The task that renews a lease, and removes it when this is dropped.
#[derive(Debug)]
struct Renewal(Option<oneshot::Sender<mpsc::Sender<()>>>);

/// Someone's lease, as a listing shows it.
#[derive(Debug)]
pub struct LeaseHolder {
    /// The lease's [`Lease::id`].
    pub id: String,
    /// Whether it has not been renewed in time.
    pub is_expired: bool,
    pub(crate) path: String,
    /// The oldest manifest that it may read.
    pub(crate) number: u64,
}

impl Lease {
    /// A lease, and the contents of the warehouse that it covers.
    pub async fn take(warehouse: Arc<Warehouse>) -> Result<(Self, Arc<Manifest>)> {
        let mut manifest = warehouse.snapshot().await?;
        let id = format!("{:016x}", random());
        let path = format!("leases/{:012}-{id}", manifest.number);
        let lease = Self::new(warehouse, id, path);
        // Someone who may only read goes on without. A VACUUM can then make the query fail.
        if manifest.number > 0 && lease.hold().await.is_ok() {
            // A VACUUM that missed the lease still keeps all that is current from here on.
            manifest = lease.warehouse.snapshot().await?;
        }
        Ok((lease, manifest))
    }

    /// The loan of this lease, for work on `manifest`. To lend it for writing, first [`Lease::begin_writing`].
    pub fn delegate(&self, manifest: &Manifest) -> DelegatedLease {
        DelegatedLease {
            warehouse: self.warehouse.place(""),
            id: self.id.clone(),
            path: self.path.clone(),
            is_held: self.renewal.initialized(),
            manifest: (manifest.number, manifest.commit.clone()),
        }
    }

    /// Another process's lease, and what it reads. It fails unless this process sees the very same warehouse.
    pub async fn borrow(delegated: &DelegatedLease) -> Result<(Self, Arc<Manifest>)> {
        let warehouse = Arc::new(Warehouse::open(&delegated.warehouse)?);
        let (store, (number, commit)) = (&warehouse.store, &delegated.manifest);
        let apart = || Error::NotShared(delegated.warehouse.clone());
        if delegated.is_held && !store.exists(&delegated.path).await? {
            return Err(apart());
        }
        let manifest = match *number {
            0 => Manifest::default(),
            _ if !store.exists(&manifest_path(*number)).await? => return Err(apart()),
            _ => warehouse.read_manifest(*number).await?,
        };
        if manifest.commit != *commit {
            return Err(apart());
        } else if manifest.is_retired {
            return Err(Error::Expired);
        }
        let lease = Self::new(warehouse, delegated.id.clone(), delegated.path.clone());
        Ok((Self { is_borrowed: true, ..lease }, Arc::new(manifest)))
    }

    fn new(warehouse: Arc<Warehouse>, id: String, path: String) -> Self {
        let (renewal, is_in_doubt) = <_>::default();
        Self { warehouse, id, path, renewal, is_in_doubt, is_borrowed: false }
    }

    /// What it is a lease on.
    pub fn warehouse(&self) -> &Arc<Warehouse> {
        &self.warehouse
    }

    /// Random.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Makes a change visible in one step. If another writer comes first, `change` runs again.
    pub async fn commit<T>(&self, change: impl Fn(&mut Manifest) -> Result<T>) -> Result<T> {
        if self.is_borrowed {
            return Err(Error::at(
                self.warehouse.place(""),
                "only a statement's own process commits",
            ));
        }
        self.begin_writing().await?;
        let store = &self.warehouse.store;
        let mut patience = 2;
        loop {
            let mut next = self.warehouse.snapshot().await?.successor();
            if next.revoked.contains(&self.id) {
                return Err(Error::Expired);
            }
            let result = change(&mut next)?;
            let path = manifest_path(next.number);
            let (json, spare) = (next.to_json().at(&path)?, self.fresh_path("staging", "", "json"));
            self.is_in_doubt.store(true, Relaxed);
            let put = store.put_if_absent(&path, json, &spare).await;
            // A put can fail and still land. Only the manifest itself tells whose it is.
            let landed = async {
                Ok(matches!(put, Ok(true))
                    || store.exists(&path).await?
                        && self.warehouse.read_manifest(next.number).await?.commit == next.commit)
            };
            if landed.await.map_err(|cause| Error::InDoubt(Box::new(cause)))? {
                self.is_in_doubt.store(false, Relaxed);
                return Ok(result);
            }
            put?;
            self.is_in_doubt.store(false, Relaxed);
            tokio::time::sleep(Duration::from_millis(random() % patience)).await;
            patience = (2 * patience).min(256);
        }
    }

    /// Writes a model's file, and returns its path and checksum.
    pub async fn put_model(&self, name: &str, bytes: Vec<u8>) -> Result<(String, u32)> {
        let crc32 = checksum(&bytes);
        Ok((self.put("models", name, "safetensors", bytes).await?, crc32))
    }

    /// Removes files that were written under this lease, and will never be committed.
    pub async fn discard(&self, files: &[DataFile]) -> Result<()> {
        for file in files {
            self.warehouse.store.delete(&file.path).await?;
        }
        Ok(())
    }

    /// All leases on the warehouse.
    pub async fn holders(&self) -> Result<Vec<LeaseHolder>> {
        let files = self.warehouse.store.list("leases").await?;
        // The newest renewal, such as our own, tells the store's time.
        let now =
            files.iter().find(|file| file.path == self.path).map_or(Utc::now(), |own| own.modified);
        let holders = files.into_iter().filter_map(|file| {
            let (number, id) = file.path.strip_prefix("leases/")?.split_once('-')?;
            let is_expired = (now - file.modified).to_std().is_ok_and(|age| age > TERM);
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
        area: &str,
        name: &str,
        extension: &str,
        bytes: Vec<u8>,
    ) -> Result<String> {
        self.begin_writing().await?;
        let path = self.fresh_path(area, name, extension);
        self.warehouse.store.put(&path, bytes).await?;
        Ok(path)
    }

    /// Makes sure that `VACUUM` will spare new files.
    pub async fn begin_writing(&self) -> Result<()> {
        if self.is_borrowed {
            let is_held = self.warehouse.store.exists(&self.path).await?;
            return if is_held { Ok(()) } else { Err(Error::Expired) };
        }
        self.hold().await?;
        self.warehouse.store.check_put_if_absent(&self.path).await
    }

    /// Of the name, only what is safe in any path is kept.
    fn fresh_path(&self, area: &str, name: &str, extension: &str) -> String {
        let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
        let folder: String =
            name.chars().take(64).map(safe).chain((!name.is_empty()).then_some('/')).collect();
        format!("{area}/{folder}{}-{:016x}.{extension}", self.id, random())
    }

    async fn hold(&self) -> Result<()> {
        let start = async || {
            let (warehouse, path) = (Arc::clone(&self.warehouse), self.path.clone());
            let is_in_doubt = Arc::clone(&self.is_in_doubt);
            warehouse.store.touch(&path).await?;
            let (release, mut released) = oneshot::channel::<mpsc::Sender<()>>();
            io_runtime()?.spawn(async move {
                let _waiting = loop {
                    match tokio::time::timeout(RENEW_EVERY, &mut released).await {
                        Ok(waiting) => break waiting,
                        // If renewals keep failing, the lease expires, and a commit says so.
                        Err(_) => drop(
                            tokio::time::timeout(RENEW_WITHIN, warehouse.store.touch(&path)).await,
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
            // The process may end next.
            finished.recv_timeout(RELEASE_WITHIN).ok();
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
    async fn a_borrower_writes_while_the_lease_is_held_and_never_commits() {
        let folder = tempfile::tempdir().unwrap();
        let warehouse = Arc::new(Warehouse::open(folder.path().to_str().unwrap()).unwrap());
        let (lease, manifest) = Lease::take(warehouse).await.unwrap();
        lease.begin_writing().await.unwrap();
        let (borrowed, _) = Lease::borrow(&lease.delegate(&manifest)).await.unwrap();
        assert!(borrowed.put_model("m", vec![1]).await.unwrap().0.contains(lease.id()));
        assert!(borrowed.commit(|_| Ok(())).await.is_err());
        std::fs::remove_file(folder.path().join(&lease.path)).unwrap();
        assert!(matches!(borrowed.put_model("m", vec![1]).await, Err(Error::Expired)));
    }
}
