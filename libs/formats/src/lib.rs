//! Readers for files of elliptic curves in various formats, and for plain tables. Each error names
//! its file and line.

pub mod bhkssw;
mod columns;
pub mod cremona;
mod cremona_label;
mod csv_table;
mod curve_file;
mod delimited;
mod detection;
mod equation;
mod error;
mod listing;
mod lists;
mod lmfdb_labels;
mod nested;
mod options;
mod paths;
mod records;
mod sample;
mod source;
mod text;
mod titles;
mod totals;

pub use columns::needs_quotes;
pub use curve_file::{BadRowHandler, Batches, CurveFile, ParquetFields};
pub use error::{CallbackError, Error, Result};
pub use options::{Format, ReadOptions, TableFormat};
pub use paths::expand;
pub use source::Source;
