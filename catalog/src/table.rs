//! A table as the manifest lists it, which is a sequence of immutable Parquet files.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use uuid::Uuid;

use crate::Checksum;

/// A table, which is a list of one or more Parquet files with the same schema.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Table {
    /// A random id, which changes when the table is replaced or its columns change.
    pub id: String,
    /// The files, in the order of their rows. Manifests share the list while it does not change.
    #[serde(deserialize_with = "shared_files")]
    pub files: Arc<Vec<DataFile>>,
    /// The SQL expression of the label that the model learned, if the rows are predictions.
    #[serde(default)]
    pub predicted_label: Option<String>,
    /// The number of the last commit that changed the table. Formats 1 to 3 do not record it.
    #[serde(skip)]
    pub changed_in: Option<u64>,
    /// The number of commits that have updated or deleted rows since the table got its id.
    #[serde(skip)]
    pub revision: u64,
    /// In a materialized view that works row by row, the [`DataFile::id`] of each source file that
    /// it has read.
    #[serde(skip)]
    pub source_files: Vec<u64>,
}

/// An immutable Parquet file.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DataFile {
    /// The path of the file, relative to the root of the warehouse.
    pub path: String,
    /// The number of rows.
    pub rows: u64,
    /// The size of the file in bytes.
    pub bytes: u64,
    /// The checksum of the file. A file of table format 1 has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checksum: Option<Checksum>,
    /// In a materialized view, the [`DataFile::id`] of the one file from which the rows were
    /// computed, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<u64>,
}

impl Table {
    /// Creates a table of `files`, which must not be empty.
    pub fn new(files: Vec<DataFile>) -> Self {
        Self { id: Uuid::new_v4().to_string(), files: files.into(), ..Self::default() }
    }

    /// Gives the table these files, but leaves out those without rows. If none has rows, the first
    /// is kept for its schema.
    pub fn set_files(&mut self, mut files: Vec<DataFile>) {
        match files.iter().any(|file| file.rows > 0) {
            true => files.retain(|file| file.rows > 0),
            false => files.truncate(1),
        }
        self.files = files.into();
    }

    /// Returns the number of rows in all the files of the table.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

impl DataFile {
    /// Returns a number that identifies the file. It is made of the last 16 hexadecimal digits of
    /// the file's name, which are random in every format.
    pub fn id(&self) -> u64 {
        let digits = self.path.trim_end_matches(".parquet").chars().filter_map(|c| c.to_digit(16));
        digits.fold(0, |id, digit| id << 4 | u64::from(digit))
    }
}

fn shared_files<'de, D: Deserializer<'de>>(from: D) -> Result<Arc<Vec<DataFile>>, D::Error> {
    Vec::deserialize(from).map(Arc::new)
}
