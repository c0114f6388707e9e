//! Readers of the formats that curves come in. Each fault is reported with its file and line.

pub mod bhkssw;
mod columns;
pub mod cremona;
mod curve_file;
mod delimited;
mod equation;
mod evidence;
mod labels;
mod listing;
mod lists;
mod nested;
mod options;
mod paths;
mod records;
mod source;
mod text;
mod titles;
mod totals;

pub use columns::needs_quotes;
pub use curve_file::{Batches, CurveFile};
pub use options::{Format, ReadOptions};
pub use paths::expand;
pub use source::Source;
