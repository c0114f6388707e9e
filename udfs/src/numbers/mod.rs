//! Numbers that are never wrong: exact ones of any size, integers that cannot wrap, and floats with
//! one order.
//!
//! An exact number is text of the Arrow type [`EXACT`], which nothing else in a plan has. DataFusion
//! carries a type through every operator and into Parquet, where it would lose a field's metadata.
//! It knows that type only as text, so every use of it is rewritten, in two stages:
//!
//! 1. While SQL is planned, [`Planner`] rewrites the calls and operators whose type DataFusion would
//!    refuse or get wrong.
//! 2. The analyzer rule [`Numbers`] repeats that once all types are settled. It also makes whatever
//!    compares, sorts or groups go by a [`Key`], and makes integer arithmetic [`Checked`].

mod aggregates;
mod arithmetic;
mod calls;
mod comparisons;
mod exact;
mod keys;
mod overflow;
mod planner;
mod rule;
mod sum;
mod types;

pub(crate) use comparisons::make_comparable;
pub(crate) use exact::{Exact, map_leaves, map_numbers};
pub(crate) use keys::Key;
pub(crate) use overflow::Checked;
pub(crate) use planner::{Marker, Planner};
pub(crate) use rule::Numbers;
pub use rule::constant_value;
pub(crate) use sum::exact_sum;
pub use types::as_plain_text;
pub(crate) use types::{EXACT, to_floats};
