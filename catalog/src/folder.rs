//! Provides the operations on a local warehouse that `object_store` lacks, such as syncing files to
//! disk and listing half-written files.

use std::fs::{self, File};
use std::io::{self, ErrorKind::NotFound};
use std::path::{Path, PathBuf};

use crate::error::At;
use crate::store::ListedFile;
use crate::{Error, Result};

/// The folder of a warehouse. It need not exist.
#[derive(Debug, Clone)]
pub(crate) struct Folder(PathBuf);

impl Folder {
    pub fn new(path: PathBuf) -> Result<Self> {
        let root = resolve(std::path::absolute(&path).at("the warehouse")?);
        if root.exists() && !root.is_dir() {
            return Err(Error::at(
                path.display(),
                "a warehouse must be a folder, and this is a file",
            ));
        }
        Ok(Self(root))
    }

    pub fn root(&self) -> &Path {
        &self.0
    }

    /// Syncs a file, and each folder from there up to the one that holds the warehouse.
    pub fn sync(&self, path: &str) -> io::Result<()> {
        let file = self.0.join(path);
        let depth = path.split('/').count();
        file.ancestors().take(depth + 1).try_for_each(|path| File::open(path)?.sync_all())?;
        // The user may lack the permission to open the parent folder of the warehouse.
        let parent = self.0.parent().and_then(|path| File::open(path).ok());
        parent.map_or(Ok(()), |folder| folder.sync_all())
    }

    /// Creates an empty file, or updates its modification time. An empty file needs no disk block,
    /// so this also works on a full disk.
    pub fn touch(&self, path: &str) -> io::Result<()> {
        let file = self.0.join(path);
        file.parent().map_or(Ok(()), fs::create_dir_all)?;
        File::create(file).map(drop)
    }

    pub fn delete(&self, path: &str) -> io::Result<()> {
        ignore_not_found(fs::remove_file(self.0.join(path))).map(drop)
    }

    pub fn list(&self, directory: &str) -> io::Result<Vec<ListedFile>> {
        let mut files = Vec::new();
        for entry in ignore_not_found(self.0.join(directory).read_dir())?.into_iter().flatten() {
            let entry = entry?;
            let path = format!("{directory}/{}", entry.file_name().to_string_lossy());
            match ignore_not_found(entry.metadata())? {
                Some(found) if found.is_dir() => files.extend(self.list(&path)?),
                Some(found) => {
                    files.push(ListedFile {
                        path,
                        bytes: found.len(),
                        modified: found.modified()?.into(),
                    });
                }
                None => {}
            }
        }
        Ok(files)
    }
}

/// Turns a "not found" error into `None`, because other processes may remove a file at any moment.
fn ignore_not_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Returns the path with its symbolic links and `..` resolved, because an object store refuses
/// `..`. The path need not exist.
pub fn resolve(path: PathBuf) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(real), ..) => real,
        (_, Some(parent), Some(name)) => resolve(parent.into()).join(name),
        (_, Some(parent), None) => resolve(parent.into()).parent().map_or(path.clone(), Into::into),
        _ => path,
    }
}
