//! The limits on what a statement may write, and on which files it may name.

use std::path::{Path, PathBuf};

use datafusion::common::Result;
use mordell_catalog::resolve;

use crate::external;

/// The reason why a session may not do something.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the message is each variant's documentation")]
pub enum AccessError {
    #[error("{what} writes, and mordell runs with --read-only or the transaction is READ ONLY")]
    ReadOnly { what: String },
    #[error(
        "{path}: a client may name only files in a folder given to --allow-folder, and none in \
         the warehouse"
    )]
    Forbidden { path: PathBuf },
    #[error("{path}: {cause}")]
    BadPath { path: PathBuf, cause: std::io::Error },
}

/// The limits on a session. By default there are none.
#[derive(Debug, Clone, Default)]
pub struct Access {
    /// Whether the session is forbidden to write anything.
    pub is_read_only: bool,
    /// The only folders whose files a server's client may name. Their paths have no symbolic links.
    pub folders: Option<Vec<PathBuf>>,
    /// The warehouse's folder, which is forbidden even inside `folders`, because `COPY` could
    /// overwrite a manifest.
    pub forbidden_folder: Option<PathBuf>,
}

impl Access {
    /// Checks that the session may write. `what` names the statement or function for the error.
    pub fn check_write(&self, what: &str) -> Result<()> {
        if self.is_read_only {
            Err(external(AccessError::ReadOnly { what: what.into() }))
        } else {
            Ok(())
        }
    }

    /// Returns a path with its symbolic links and `..` resolved. It fails unless the session may
    /// name the resolved path.
    pub fn check_path(&self, path: &Path) -> std::result::Result<PathBuf, AccessError> {
        let absolute = std::path::absolute(path);
        let real =
            resolve(absolute.map_err(|cause| AccessError::BadPath { path: path.into(), cause })?);
        // A dangling link cannot be resolved here, but creating a file would follow it.
        let is_forbidden = || {
            real.ancestors()
                .any(|path| path.is_symlink() || Some(path) == self.forbidden_folder.as_deref())
        };
        match &self.folders {
            Some(folders)
                if !folders.iter().any(|folder| real.starts_with(folder)) || is_forbidden() =>
            {
                Err(AccessError::Forbidden { path: path.into() })
            }
            _ => Ok(real),
        }
    }
}
