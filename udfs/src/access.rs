//! What a statement may do beyond reading the warehouse.

use std::path::{Path, PathBuf};

use datafusion::common::{Result, plan_err};
use mordell_catalog::{Error, resolve};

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
            plan_err!(
                "{what} writes, and mordell runs with --read-only or the transaction is READ ONLY"
            )
        } else {
            Ok(())
        }
    }

    /// Fails unless the session may name this path.
    pub fn check_path(&self, path: &Path) -> mordell_catalog::Result<PathBuf> {
        let real =
            resolve(std::path::absolute(path).map_err(|cause| Error::at(path.display(), cause))?);
        // A link to nowhere cannot be followed here, and would be when a file is made through it.
        let is_barred = || {
            real.ancestors().any(|path| path.is_symlink() || Some(path) == self.barred.as_deref())
        };
        match &self.folders {
            Some(folders)
                if !folders.iter().any(|folder| real.starts_with(folder)) || is_barred() =>
            {
                Err(Error::at(
                    path.display(),
                    "a client may name only files in a folder given to --allow-folder, and none in the warehouse",
                ))
            }
            _ => Ok(real),
        }
    }
}
