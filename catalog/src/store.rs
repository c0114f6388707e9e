//! The files of a warehouse, put so that they survive a power cut.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;
use uuid::Uuid;

use crate::error::At;
use crate::{Error, Result};

/// A folder, which comes into being at the first write. Paths are relative to it.
#[derive(Debug)]
pub(crate) struct Store {
    pub objects: Arc<dyn ObjectStore>,
    prefix: Path,
    folder: PathBuf,
}

impl Store {
    pub fn open(location: &str) -> Result<Self> {
        let folder = match Url::parse(location) {
            Ok(url) if location.contains("://") => {
                url.to_file_path().ok().filter(|_| url.scheme() == "file")
            }
            _ => Some(location.into()),
        };
        let folder = folder
            .ok_or_else(|| Error::at(location, "a warehouse must be a folder or a file:// URL"))?;
        let folder = resolve(std::path::absolute(folder).at("the warehouse")?);
        if folder.exists() && !folder.is_dir() {
            return Err(Error::at(location, "a warehouse must be a folder, and this is a file"));
        }
        let prefix = Path::from_absolute_path(&folder).at(location)?;
        Ok(Self { objects: Arc::new(LocalFileSystem::new()), prefix, folder })
    }

    /// The object at `path`.
    pub fn object(&self, path: &str) -> Path {
        path.split('/').fold(self.prefix.clone(), Path::join)
    }

    /// `path` as other programs and people know it.
    pub fn place(&self, path: &str) -> String {
        self.folder.join(path).display().to_string()
    }

    pub async fn exists(&self, path: &str) -> Result<bool> {
        match self.objects.head(&self.object(path)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(false),
            found => found.map(|_| true).at(self.place(path)),
        }
    }

    pub async fn get(&self, path: &str) -> Result<Bytes> {
        let found = self.objects.get(&self.object(path)).await.at(self.place(path))?;
        found.bytes().await.at(self.place(path))
    }

    /// Writes a file whose name no other writer uses.
    pub async fn put(&self, path: &str, bytes: Vec<u8>) -> Result<()> {
        self.objects.put(&self.object(path), bytes.into()).await.at(self.place(path))?;
        self.sync(path).await
    }

    /// Writes a file unless it exists. It appears whole or not at all.
    pub async fn put_if_absent(&self, path: &str, bytes: Vec<u8>) -> Result<()> {
        // The local store's own put-if-absent would link the bytes before they are on the disk.
        let staged = format!("staging/{}", Uuid::new_v4());
        self.put(&staged, bytes).await?;
        let linked =
            self.objects.copy_if_not_exists(&self.object(&staged), &self.object(path)).await;
        // A staged file that stays behind does no harm.
        self.objects.delete(&self.object(&staged)).await.ok();
        linked.at(self.place(path))?;
        self.sync(path).await
    }

    /// Syncs a file, and each folder from there up to the one that holds the warehouse.
    async fn sync(&self, path: &str) -> Result<()> {
        let (file, depth) = (self.folder.join(path), path.split('/').count());
        let sync = move || {
            file.ancestors().take(depth + 1).try_for_each(|path| File::open(path)?.sync_all())?;
            // The user may have no right to open the folder around the warehouse.
            let around = file.ancestors().nth(depth + 1).and_then(|path| File::open(path).ok());
            around.map_or(Ok(()), |folder| folder.sync_all())
        };
        tokio::task::spawn_blocking(sync).await.at(self.place(path))?.at(self.place(path))
    }
}

/// The path without links and `..`, which an object store refuses. It need not exist.
fn resolve(path: PathBuf) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(real), ..) => real,
        (_, Some(parent), Some(name)) => resolve(parent.into()).join(name),
        (_, Some(parent), None) => resolve(parent.into()).parent().map_or(path.clone(), Into::into),
        _ => path,
    }
}

/// A new file's path. Of the owner's name, only what is safe in any path is kept.
pub(crate) fn fresh_path(area: &str, owner: &str, extension: &str) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
    let folder: String =
        owner.chars().chain(owner.is_empty().then_some('_')).take(64).map(safe).collect();
    format!("{area}/{folder}/{}.{extension}", Uuid::new_v4())
}
