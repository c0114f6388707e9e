//! Keeps the temporary tables of a session, in a private warehouse that ends with the session.

use std::sync::{Arc, Mutex};

use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use mordell_catalog::{Lease, Warehouse};
use mordell_udfs::external;
use tempfile::TempDir;

use crate::engine::stored_table::store_url;
use crate::engine::threads::lock;

/// The private warehouse and its folder, once a temporary table has been created.
#[derive(Default)]
pub(crate) struct TemporaryTables(Mutex<Option<(Arc<Warehouse>, TempDir)>>);

impl TemporaryTables {
    pub fn warehouse(&self) -> Option<Arc<Warehouse>> {
        lock(&self.0).as_ref().map(|(warehouse, _)| Arc::clone(warehouse))
    }

    /// Creates the private warehouse, unless it exists.
    pub fn create(&self, runtime: &RuntimeEnv) -> Result<()> {
        let mut private = lock(&self.0);
        if private.is_none() {
            let folder = tempfile::Builder::new().prefix("mordell-").tempdir()?;
            let warehouse = Warehouse::open(&folder.path().to_string_lossy()).map_err(external)?;
            // The store of a folder takes absolute paths, so one serves all the sessions.
            runtime.register_object_store(store_url(true)?.as_ref(), warehouse.object_store());
            *private = Some((Arc::new(warehouse), folder));
        }
        Ok(())
    }

    /// Removes the files that changes have left behind, since temporary tables keep no history.
    pub async fn vacuum(&self) -> Result<()> {
        let Some(warehouse) = self.warehouse() else { return Ok(()) };
        let (lease, _) = Lease::take(warehouse).await.map_err(external)?;
        lease.vacuum().await.map(drop).map_err(external)
    }

    /// Drops all the temporary tables.
    pub fn discard(&self) {
        lock(&self.0).take();
    }
}
