//! Computes all the requested quantities for a batch of curves in one pass over the primes.
//!
//! The pass knows no particular quantity. Each [`Quantity`] adds a [`Request`] to the [`PassPlan`],
//! each request starts an [`Accumulator`] for every strip of curves, and each accumulator absorbs
//! the tiles of traces. The quantities then read their columns from the [`PassResults`].

mod accumulator;
mod chunk;
mod engine;
mod plan;
mod quantity;
mod results;
mod walk;

use crate::{Curve, Progress, Result};
pub(crate) use accumulator::{Accumulator, Request};
pub use engine::Engine;
#[cfg(test)]
pub(crate) use engine::Method;
pub use plan::PassPlan;
pub use quantity::{Column, DynKey, Quantity};
pub(crate) use results::DistinctCurves;
pub use results::PassResults;

impl Engine {
    /// Returns a column for each quantity, all from one pass over the primes.
    ///
    /// The cost per curve falls steeply as the batch grows, up to about a million curves.
    pub fn evaluate(
        &self,
        curves: &[Curve],
        quantities: &[&dyn Quantity],
        progress: &dyn Progress,
    ) -> Result<Vec<Column>> {
        let mut plan = PassPlan::default();
        quantities.iter().for_each(|quantity| quantity.plan(&mut plan));
        let results = PassResults::compute(
            self,
            plan,
            DistinctCurves::of(curves.iter()),
            curves.len() as f64,
            progress,
        )?;
        quantities.iter().map(|quantity| quantity.column(&results)).collect()
    }

    /// Returns the values of one quantity, as floats.
    pub fn floats(
        &self,
        curves: &[Curve],
        quantity: &dyn Quantity,
        progress: &dyn Progress,
    ) -> Result<Vec<f64>> {
        Ok(self.evaluate(curves, &[quantity], progress)?.swap_remove(0).into_floats())
    }
}
