//! Defines the trait for anything that can be computed from a curve's traces.

use std::any::Any;
use std::fmt::Debug;
use std::hash::{Hash, Hasher};

use super::plan::PassPlan;
use super::results::PassResults;
use crate::Result;

/// Something that a pass over the primes computes for each curve, such as a sum or a rank.
///
/// A quantity first adds to the plan what must be accumulated from the traces. Quantities that ask
/// for the same accumulator share it. After the pass, it reads its column from the results.
pub trait Quantity: DynKey + Debug + Send + Sync {
    /// Returns how many numbers it has for each curve.
    fn width(&self) -> usize {
        1
    }

    /// Returns the largest prime that it reads, or `None` if that depends on the curve.
    fn reach(&self) -> Option<u32>;

    /// Returns whether it needs the discriminant factored, which may fail or take long.
    fn needs_factoring(&self) -> bool {
        false
    }

    /// Returns roughly how many bytes its accumulators take for each curve, not counting its
    /// output.
    fn working_bytes(&self) -> usize {
        0
    }

    /// Adds what it needs to the plan of a pass.
    fn plan(&self, plan: &mut PassPlan);

    /// Returns its numbers for the first curve of the pass, then those for the second, and so on.
    fn column(&self, results: &PassResults) -> Result<Column>;
}

/// The values of one quantity for a batch of curves.
#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    /// Values that are computed in floating point.
    Floats(Vec<f64>),
    /// Values that are whole numbers.
    Integers(Vec<i64>),
}

impl Column {
    /// Returns the values as floats. Traces and ranks are small enough to stay exact.
    pub fn into_floats(self) -> Vec<f64> {
        match self {
            Self::Floats(values) => values,
            Self::Integers(values) => values.into_iter().map(|value| value as f64).collect(),
        }
    }
}

/// Equality and hashing through a trait object. Every type that has `Eq` and `Hash` implements it.
pub trait DynKey: Any {
    /// Returns whether `other` is an equal value of the same type.
    fn equals(&self, other: &dyn Any) -> bool;

    /// Feeds the value to a hasher.
    fn hash_into(&self, hasher: &mut dyn Hasher);
}

impl<T: Any + Eq + Hash> DynKey for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn hash_into(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }
}

impl PartialEq for dyn Quantity {
    fn eq(&self, other: &Self) -> bool {
        DynKey::equals(self, other)
    }
}

impl Eq for dyn Quantity {}

impl Hash for dyn Quantity {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        DynKey::hash_into(self, hasher);
    }
}
