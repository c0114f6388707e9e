//! Exact numbers of any size, integer arithmetic that cannot wrap, and a total order for floats.
//!
//! An exact number is text of the Arrow type `EXACT` (`LargeUtf8`), which nothing else in a plan
//! has. A type is used because DataFusion carries it through every operator and into Parquet,
//! whereas it would lose a field's metadata. DataFusion knows that type only as text, so the engine
//! rewrites every use of it with the functions here. Comparisons, sorts and groupings then use a
//! [`Key`], and integer arithmetic is [`Checked`].

pub mod aggregates;
pub mod arithmetic;
pub mod calls;
pub mod comparisons;
mod exact;
mod keys;
mod overflow;
mod sum;
mod types;

pub(crate) use exact::map_numbers;
pub use exact::{Exact, map_leaves};
pub use keys::{Key, needs_key, to_key, type_needs_key};
pub use overflow::{Checked, checked};
pub(crate) use sum::exact_sum;
pub use types::{Class, as_plain_text, holds_exact, update};
pub(crate) use types::{EXACT, to_floats};
