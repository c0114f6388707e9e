//! The storage of mordell: tables, views and models in an object store, and readers of the formats
//! that curves come in.

mod error;
pub mod formats;
mod manifest;
mod reader;
mod store;
mod warehouse;
mod writer;

pub use error::{Error, Result};
pub use manifest::{DataFile, Draft, Manifest, ModelEntry, Reads, Table, View};
pub use warehouse::Warehouse;
pub use writer::TableWriter;
