//! The storage of mordell: tables, views, models and jobs in an object store.

mod error;
mod folder;
mod jobs;
mod lease;
mod manifest;
mod materialized;
mod reader;
mod store;
mod types;
mod vacuum;
mod verified;
mod warehouse;
mod writer;

pub use error::{Error, Result};
pub use folder::resolve;
pub use jobs::{Job, Run, Status};
pub use lease::{DelegatedLease, Lease, LeaseHolder};
pub use manifest::{
    Checkpoint, DataFile, EpochEntry, Manifest, ModelEntry, ObjectKind, Reads, Table, View,
};
pub use materialized::{Materialized, Version};
pub use reader::{RowGroup, fields_of_parquet};
pub use store::retries;
pub use types::{EXACT, map_leaf_types, without_exact};
pub use verified::Checksum;
pub use warehouse::{Warehouse, checksum};
pub use writer::{TABLE_FORMAT_KEY, TABLE_FORMAT_VERSION, TableWriter};
