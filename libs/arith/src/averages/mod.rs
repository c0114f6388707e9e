//! Averages of traces over many curves, which need no memory for the traces of each curve.
//!
//! They return totals in integers. Those can be added in any order, over any number of passes,
//! threads and machines, and still give the same average to the last bit.

mod murmuration;
mod trace_totals;

pub use murmuration::{Bins, DENSITY_UNIT};
