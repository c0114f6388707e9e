//! Runs a planned pass, and lets quantities read what it has accumulated.

use std::collections::HashMap;

use rayon::prelude::*;

use super::accumulator::{Accumulator, Request};
use super::chunk::Chunks;
use super::engine::Engine;
use super::plan::PassPlan;
use crate::local::PartialReduction;
use crate::{Curve, Progress, Result};

/// Everything that a finished pass has computed for its curves.
///
/// A curve that occurs in several rows is computed once. The methods here identify a curve by its
/// index among the distinct curves.
pub struct PassResults<'a> {
    pub(crate) engine: &'a Engine,
    pub(crate) progress: &'a dyn Progress,
    /// The distinct curves.
    pub(crate) curves: Vec<&'a Curve>,
    curve_of_row: Vec<usize>,
    plan: PassPlan,
    reductions: Vec<Vec<PartialReduction>>,
    chunks: Chunks<'a>,
}

impl<'a> PassResults<'a> {
    /// Makes the pass over the primes, and reports `work` units of progress on the way.
    pub(crate) fn compute(
        engine: &'a Engine,
        mut plan: PassPlan,
        DistinctCurves { curves, curve_of_row }: DistinctCurves<'a>,
        work: f64,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let reductions = plan.prepare(&curves, progress)?;
        let mut chunks = Chunks::new(&curves, &plan, progress);
        engine.walk(&plan, &mut chunks, work, progress)?;
        Ok(Self { engine, progress, curves, curve_of_row, plan, reductions, chunks })
    }

    /// Returns the request of this type, merged from all the quantities.
    pub(crate) fn request<R: Request>(&self) -> &R {
        self.plan.find()
    }

    /// Returns the accumulator of this type for a curve's strip, and the curve's place in it.
    pub(crate) fn accumulator<A: Accumulator>(&self, curve: usize) -> (&A, usize) {
        self.chunks.accumulator(curve)
    }

    /// Returns the attempts to factor a curve's discriminant that [`PassPlan::factor`] has asked
    /// for.
    pub(crate) fn reductions(&self, curve: usize) -> &[PartialReduction] {
        &self.reductions[curve]
    }

    /// Returns the index of the curve in a row.
    pub(crate) fn curve_of_row(&self, row: usize) -> usize {
        self.curve_of_row[row]
    }

    /// Returns one value for each row, which `value` computes from the row's curve.
    pub(crate) fn map_rows<T: Send>(&self, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        self.curve_of_row.par_iter().map(|&curve| value(curve)).collect()
    }

    /// Returns one value for each row, given the values that an accumulator has for its strip.
    pub(crate) fn collect_rows<A: Accumulator>(&self, values: impl Fn(&A) -> &[f64]) -> Vec<f64> {
        let strips = self.chunks.chunks.iter().flat_map(|chunk| &chunk.strips);
        let by_place = Vec::from_iter(strips.map(|strip| values(strip.find()))).concat();
        self.map_rows(|curve| by_place[self.chunks.places[curve]])
    }

    /// Returns `width` values for each row. They start as zeros, and `fill` writes those of a
    /// curve.
    pub(crate) fn fill_rows<T: Clone + Default + Send>(
        &self,
        width: usize,
        fill: impl Fn(usize, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let mut values = vec![T::default(); width * self.curve_of_row.len()];
        let rows = values.par_chunks_mut(width).zip(&self.curve_of_row);
        rows.try_for_each(|(row, &curve)| fill(curve, row))?;
        Ok(values)
    }
}

/// The curves of some rows, each of them once.
pub(crate) struct DistinctCurves<'a> {
    /// The curves, in order of appearance.
    pub curves: Vec<&'a Curve>,
    /// The index in `curves` of each row's curve.
    pub curve_of_row: Vec<usize>,
}

impl<'a> DistinctCurves<'a> {
    pub fn of(rows: impl ExactSizeIterator<Item = &'a Curve>) -> Self {
        let mut indices = HashMap::with_capacity(rows.len());
        let mut curves = Vec::new();
        let index = |curve| {
            *indices.entry(curve).or_insert_with(|| {
                curves.push(curve);
                curves.len() - 1
            })
        };
        let curve_of_row = rows.map(index).collect();
        Self { curves, curve_of_row }
    }
}
