//! What a warehouse on a disk needs and `object_store` does not do: syncing, and seeing every file.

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
        let (file, depth) = (self.0.join(path), path.split('/').count());
        file.ancestors().take(depth + 1).try_for_each(|path| File::open(path)?.sync_all())?;
        // The user may have no right to open the folder around the warehouse.
        let around = self.0.parent().and_then(|path| File::open(path).ok());
        around.map_or(Ok(()), |folder| folder.sync_all())
    }

    /// An empty file needs no block, so this works on a full disk too.
    pub fn touch(&self, path: &str) -> io::Result<()> {
        let file = self.0.join(path);
        file.parent().map_or(Ok(()), fs::create_dir_all)?;
        File::create(file).map(drop)
    }

    pub fn delete(&self, path: &str) -> io::Result<()> {
        unless_gone(fs::remove_file(self.0.join(path))).map(drop)
    }

    pub fn list(&self, area: &str) -> io::Result<Vec<ListedFile>> {
        let mut files = Vec::new();
        for entry in unless_gone(self.0.join(area).read_dir())?.into_iter().flatten() {
            let entry = entry?;
            let path = format!("{area}/{}", entry.file_name().to_string_lossy());
            match unless_gone(entry.metadata())? {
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

/// Other processes remove files at any moment.
fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// The path without links and `..`, which an object store refuses. It need not exist.
pub fn resolve(path: PathBuf) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(real), ..) => real,
        (_, Some(parent), Some(name)) => resolve(parent.into()).join(name),
        (_, Some(parent), None) => resolve(parent.into()).parent().map_or(path.clone(), Into::into),
        _ => path,
    }
}
