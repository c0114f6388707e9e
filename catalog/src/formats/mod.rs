//! Readers of the formats that curves come in. Each fault is reported with its file and line.

pub mod bhkssw;
mod columns;
pub mod cremona;
mod curve_file;
mod delimited;
mod equation;
mod labels;
mod listing;
mod lists;
mod nested;
mod paths;
mod records;
mod source;
mod text;
mod titles;

pub use curve_file::{Batches, CurveFile};
pub use paths::expand;
pub use source::Source;
