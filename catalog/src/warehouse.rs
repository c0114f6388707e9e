//! A warehouse: immutable files, and a numbered series of manifests that say which of them count.

use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use object_store::path::Path;
use tokio::sync::Mutex;

use crate::error::At;
use crate::store::{Store, fresh_path};
use crate::{Error, Manifest, ModelEntry, Result};

/// A handle on a warehouse. Any number of processes may read and write one at once.
#[derive(Debug)]
pub struct Warehouse {
    pub(crate) store: Store,
    /// The newest manifest seen so far.
    newest: Mutex<Arc<Manifest>>,
}

impl Warehouse {
    /// The warehouse in a folder. Nothing is created until something is written.
    pub fn open(location: &str) -> Result<Self> {
        Ok(Self { store: Store::open(location)?, newest: Mutex::default() })
    }

    /// The contents after the latest commit.
    pub async fn snapshot(&self) -> Result<Arc<Manifest>> {
        let mut newest = self.newest.lock().await;
        // The numbers have no gaps, so gallop and bisect instead of listing them all.
        let (mut number, mut stride, mut is_rising) = (newest.number, 1, true);
        while stride > 0 {
            let exists = self.store.exists(&manifest_path(number + stride)).await?;
            number += if exists { stride } else { 0 };
            is_rising &= exists;
            stride = if is_rising { stride * 2 } else { stride / 2 };
        }
        if number > newest.number {
            *newest = Arc::new(self.read_manifest(number).await?);
        }
        Ok(Arc::clone(&newest))
    }

    /// Makes a change visible in one step. If another writer comes first, `change` runs again.
    pub async fn commit(&self, change: impl Fn(&mut Manifest) -> Result<()>) -> Result<()> {
        loop {
            let mut next = self.snapshot().await?.successor();
            change(&mut next)?;
            let path = manifest_path(next.number);
            let json = serde_json::to_vec_pretty(&next).at(&path)?;
            let Err(error) = self.store.put_if_absent(&path, json).await else { return Ok(()) };
            // A put can fail and still land. Only the manifest itself tells whose it is.
            if !self.store.exists(&path).await? {
                return Err(error);
            } else if self.read_manifest(next.number).await?.commit == next.commit {
                return Ok(());
            }
        }
    }

    /// Writes a model's file, and returns its path and checksum.
    pub async fn put_model(&self, name: &str, bytes: Vec<u8>) -> Result<(String, u32)> {
        let (path, crc32) = (fresh_path("models", name, "safetensors"), checksum(&bytes));
        self.store.put(&path, bytes).await?;
        Ok((path, crc32))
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

    /// The store that holds the files.
    pub fn object_store(&self) -> Arc<dyn ObjectStore> {
        Arc::clone(&self.store.objects)
    }

    /// Where a path of the manifest lies in [`Warehouse::object_store`].
    pub fn object(&self, path: &str) -> Path {
        self.store.object(path)
    }

    /// Where a path of the manifest lies for other programs.
    pub fn place(&self, path: &str) -> String {
        self.store.place(path)
    }

    async fn read_manifest(&self, number: u64) -> Result<Manifest> {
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

fn manifest_path(number: u64) -> String {
    format!("manifests/{number:012}.json")
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
