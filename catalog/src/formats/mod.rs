//! Readers of the formats that curves come in. Each fault is reported with its file and line.

pub mod bhkssw;
mod columns;
pub mod cremona;
mod curve_file;
mod delimited;
mod labels;
mod source;
mod text;

pub use curve_file::CurveFile;
pub use source::Source;
