//! What a statement may do beyond reading the warehouse.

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
    /// Whether it may write nothing at all.
    pub is_read_only: bool,
    /// For a server's client, the only folders whose files it may name, each without links.
    pub folders: Option<Vec<PathBuf>>,
    /// The warehouse, which is barred even inside those: `COPY` could overwrite a manifest.
    pub barred: Option<PathBuf>,
}

impl Access {
    /// Fails if nothing may be written. `what` is the statement or function.
    pub fn check_write(&self, what: &str) -> Result<()> {
        if self.is_read_only {
            Err(external(AccessError::ReadOnly { what: what.into() }))
        } else {
            Ok(())
        }
    }

    /// Returns where a path really leads. It fails unless the session may name that place.
    pub fn check_path(&self, path: &Path) -> std::result::Result<PathBuf, AccessError> {
        let absolute = std::path::absolute(path);
        let real =
            resolve(absolute.map_err(|cause| AccessError::BadPath { path: path.into(), cause })?);
        // A link to nowhere cannot be followed here, and would be when a file is made through it.
        let is_barred = || {
            real.ancestors().any(|path| path.is_symlink() || Some(path) == self.barred.as_deref())
        };
        match &self.folders {
            Some(folders)
                if !folders.iter().any(|folder| real.starts_with(folder)) || is_barred() =>
            {
                Err(AccessError::Forbidden { path: path.into() })
            }
            _ => Ok(real),
        }
    }
}
