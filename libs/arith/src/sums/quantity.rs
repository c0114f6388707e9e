//! Computes any sums over the primes, each at several bounds, in one pass.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};

use pulp::Arch;

use super::definition::Definition;
use super::totals::{Row, RunningSum};
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::Tile;
use crate::vector::vectorised;
use crate::{Bound, Result};

/// A built-in sum up to a bound, as a quantity of a pass.
#[derive(Debug, Clone, Copy)]
pub struct Sum {
    definition: &'static Definition,
    bound: Bound,
}

impl Sum {
    /// Returns a sum over the primes up to `bound`.
    pub fn new(definition: &'static Definition, bound: Bound) -> Self {
        Self { definition, bound }
    }

    /// Returns the value of the sum for one curve of a pass.
    pub(crate) fn of(self, curve: usize, results: &PassResults) -> f64 {
        let (sums, place) = results.accumulator(curve);
        self.values(sums)[place]
    }

    /// Returns the value of the sum for each curve of a strip.
    fn values(self, RunningSums { sums, .. }: &RunningSums) -> &[f64] {
        let (_, sum) = &sums[sums.partition_point(|(id, _)| *id < self.definition.id)];
        sum.values(self.bound)
    }
}

impl PartialEq for Sum {
    fn eq(&self, other: &Self) -> bool {
        (self.definition.id, self.bound) == (other.definition.id, other.bound)
    }
}

impl Eq for Sum {}

impl std::hash::Hash for Sum {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        (self.definition.id, self.bound).hash(hasher);
    }
}

impl Quantity for Sum {
    fn reach(&self) -> Option<u32> {
        Some(self.bound.get())
    }

    fn plan(&self, plan: &mut PassPlan) {
        let request = plan.request::<SumsRequest>();
        request.reach = request.reach.max(self.bound.get());
        let (_, bounds) =
            request.sums.entry(self.definition.id).or_insert((self.definition, BTreeSet::new()));
        bounds.insert(self.bound);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        Ok(Column::Floats(results.collect_rows(|sums| self.values(sums))))
    }
}

#[derive(Default)]
struct SumsRequest {
    sums: BTreeMap<TypeId, (&'static Definition, BTreeSet<Bound>)>,
    reach: u32,
}

impl Request for SumsRequest {
    fn reach(&self, _: usize) -> u32 {
        self.reach
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let sums = self.sums.iter().map(|(&id, (definition, bounds))| {
            (id, (definition.start)(bounds.iter().copied().collect(), curves.len()))
        });
        Box::new(RunningSums { sums: sums.collect(), reach: self.reach })
    }
}

/// All the sums of a strip. They share one accumulator, so that bad primes are looked for once.
struct RunningSums {
    sums: Vec<(TypeId, Box<dyn RunningSum>)>,
    reach: u32,
}

impl Accumulator for RunningSums {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        let tile = tile.up_to(self.reach);
        let mut rows = Vec::with_capacity(tile.primes.len());
        vectorised(
            arch,
            #[inline(always)]
            || {
                for (_, codes) in tile.rows() {
                    rows.push(Row::new(codes));
                }
            },
        );
        self.sums.iter_mut().for_each(|(_, sum)| sum.add(arch, tile.primes, &rows));
        Ok(())
    }

    fn finish(&mut self, _: Arch) {
        self.sums.iter_mut().for_each(|(_, sum)| sum.finish());
    }
}
