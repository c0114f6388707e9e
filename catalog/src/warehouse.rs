//! A warehouse: immutable files, and a numbered series of manifests that say which of them count.

use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use object_store::path::Path;
use tokio::sync::Mutex;

use crate::store::Store;
use crate::verified::VerifiedStore;
use crate::{DataFile, Error, Manifest, ModelEntry, Result};

/// A handle on a warehouse. Any number of processes may read and write one at once.
#[derive(Debug)]
pub struct Warehouse {
    pub(crate) store: Store,
    verified: Arc<VerifiedStore>,
    /// The newest manifest seen so far.
    newest: Mutex<Arc<Manifest>>,
}

impl Warehouse {
    /// The warehouse in a folder or under an `s3://` address. Nothing is created until a write.
    pub fn open(location: &str) -> Result<Self> {
        let store = Store::open(location)?;
        let verified = Arc::new(VerifiedStore::new(Arc::clone(&store.objects)));
        Ok(Self { store, verified, newest: Mutex::default() })
    }

    /// The contents after the latest commit. Only a [`Lease`](crate::Lease) keeps its files there.
    pub async fn snapshot(&self) -> Result<Arc<Manifest>> {
        let mut newest = self.newest.lock().await;
        let mut number = self.last_number(newest.number).await?;
        while number > newest.number {
            let manifest = self.read_manifest(number).await?;
            if !manifest.is_retired {
                *newest = Arc::new(manifest);
                break;
            }
            // A commit and a VACUUM came between finding and reading it.
            let retired = number;
            number = self.last_number(retired).await?;
            if number == retired {
                return Err(Error::at(
                    self.place(&manifest_path(number + 1)),
                    "the file is missing",
                ));
            }
        }
        if number == 0 {
            self.store.check_home().await?;
        }
        Ok(Arc::clone(&newest))
    }

    /// Reads a model's file.
    pub async fn get_model(&self, entry: &ModelEntry) -> Result<Bytes> {
        let bytes = self.store.get(&entry.path).await?;
        if checksum(&bytes) != entry.crc32 {
            return Err(Error::at(
                self.place(&entry.path),
                "the file is damaged: its checksum is wrong",
            ));
        }
        Ok(bytes)
    }

    /// The store from which the files of tables are read. It checks their checksums.
    pub fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.verified.clone()
    }

    /// Where a file lies in [`Warehouse::object_store`].
    pub fn object(&self, file: &DataFile) -> Path {
        VerifiedStore::address(file, &self.store.object(&file.path))
    }

    /// The folder of the warehouse, without links, unless it is in a bucket.
    pub fn folder(&self) -> Option<&std::path::Path> {
        self.store.folder()
    }

    /// Where a path of the manifest lies for other programs.
    pub fn place(&self, path: &str) -> String {
        self.store.place(path)
    }

    /// The numbers have no gaps, so gallop and bisect from a known one instead of listing them all.
    async fn last_number(&self, mut number: u64) -> Result<u64> {
        let (mut stride, mut is_rising) = (1, true);
        while stride > 0 {
            let exists = self.store.exists(&manifest_path(number + stride)).await?;
            number += if exists { stride } else { 0 };
            is_rising &= exists;
            stride = if is_rising { stride * 2 } else { stride / 2 };
        }
        Ok(number)
    }

    pub(crate) async fn read_manifest(&self, number: u64) -> Result<Manifest> {
        let path = manifest_path(number);
        let manifest = Manifest::from_json(&self.store.get(&path).await?, &self.place(&path))?;
        if manifest.number != number {
            return Err(Error::at(
                self.place(&path),
                format!("it says it is manifest {}", manifest.number),
            ));
        }
        Ok(manifest)
    }
}

pub(crate) fn manifest_path(number: u64) -> String {
    format!("manifests/{number:012}.json")
}

/// CRC-32.
pub fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
