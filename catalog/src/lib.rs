//! The storage of mordell: tables, views, models and jobs in an object store.

mod difference;
mod error;
mod folder;
mod history;
mod jobs;
mod lease;
mod log;
mod manifest;
mod materialized;
mod reader;
mod replace;
mod store;
mod table;
mod types;
mod vacuum;
mod verified;
mod warehouse;
mod writer;

pub use error::{Error, Result};
pub use folder::resolve;
pub use history::Commit;
pub use jobs::{Job, Run, Status, Write};
pub use lease::{DelegatedLease, Lease, LeaseHolder};
pub use manifest::{Checkpoint, EpochEntry, Manifest, ModelEntry, ObjectKind, Reads, View};
pub use materialized::{Materialized, Version};
pub use reader::{RowGroup, fields_of_parquet};
pub use replace::Replacement;
pub use store::retries;
pub use table::{DataFile, Table};
pub use types::{EXACT, map_leaf_types, without_exact};
pub use verified::Checksum;
pub use warehouse::{Warehouse, checksum};
pub use writer::{SOURCE_COLUMN, TABLE_FORMAT_KEY, TABLE_FORMAT_VERSION, TableWriter};
