//! Opens a warehouse, which consists of immutable data files and a log of commits that tells which
//! files are current.

use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use object_store::path::Path;
use tokio::sync::Mutex;

use crate::log::{Chain, manifest_path};
use crate::store::Store;
use crate::verified::VerifiedStore;
use crate::{DataFile, Error, Manifest, ModelEntry, Result};

/// A handle on a warehouse. Any number of processes may read and write one at once.
#[derive(Debug)]
pub struct Warehouse {
    pub(crate) store: Store,
    verified: Arc<VerifiedStore>,
    /// The newest manifest seen so far, after its bases.
    newest: Mutex<Chain>,
}

impl Warehouse {
    /// Opens the warehouse in a folder or at an `s3://` address. Nothing is created before the
    /// first write.
    pub fn open(location: &str) -> Result<Self> {
        let store = Store::open(location)?;
        let verified = Arc::new(VerifiedStore::new(Arc::clone(&store.objects)));
        Ok(Self { store, verified, newest: Mutex::default() })
    }

    /// Returns the manifest of the latest commit. Unless the caller holds a
    /// [`Lease`](crate::Lease), `VACUUM` may delete the files that it lists.
    pub async fn snapshot(&self) -> Result<Arc<Manifest>> {
        Ok(self.newest_chain().await?.pop().unwrap_or_default())
    }

    /// Returns the manifest of the latest commit, after its bases.
    pub(crate) async fn newest_chain(&self) -> Result<Chain> {
        let mut newest = self.newest.lock().await;
        let known = newest.last().map_or(0, |manifest| manifest.number);
        let mut number = self.last_number(known).await?;
        while number > known {
            let chain = self.rebuild(number, &newest).await?;
            if chain.iter().all(|manifest| !manifest.is_retired) {
                *newest = chain;
                break;
            }
            // Another process committed and ran VACUUM after this manifest was found and before it
            // was read.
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
            self.store.check_bucket_exists().await?;
        }
        Ok(newest.clone())
    }

    /// Keeps the chain of a commit that this process has made, so that it need not be read back.
    pub(crate) async fn remember(&self, chain: Chain) {
        let number = |chain: &Chain| chain.last().map(|manifest| manifest.number);
        let mut newest = self.newest.lock().await;
        if number(&chain) > number(&newest) {
            *newest = chain;
        }
    }

    /// Reads the file of a model, and verifies its checksum.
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

    /// Returns the object store from which the files of tables are read. It verifies their
    /// checksums.
    pub fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.verified.clone()
    }

    /// Returns the path of a file in [`Warehouse::object_store`].
    pub fn object(&self, file: &DataFile) -> Path {
        VerifiedStore::address(file, &self.store.object(&file.path))
    }

    /// Returns the folder of the warehouse with symbolic links resolved, or `None` if the warehouse
    /// is in a bucket.
    pub fn folder(&self) -> Option<&std::path::Path> {
        self.store.folder()
    }

    /// Converts a path within the warehouse to the full path or URL that other programs use.
    pub fn place(&self, path: &str) -> String {
        self.store.place(path)
    }

    /// Returns the number of the newest manifest, given the `number` of a known one.
    ///
    /// The numbers have no gaps, so an exponential search finds it without listing all manifests.
    async fn last_number(&self, mut number: u64) -> Result<u64> {
        let mut stride = 1;
        let mut is_rising = true;
        while stride > 0 {
            let exists = self.store.exists(&manifest_path(number + stride)).await?;
            number += if exists { stride } else { 0 };
            is_rising &= exists;
            stride = if is_rising { stride * 2 } else { stride / 2 };
        }
        Ok(number)
    }
}

/// Returns the CRC-32 of the bytes.
pub fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
