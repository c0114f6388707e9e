//! Computes any sums over the primes, each at several bounds, in one pass.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet};

use pulp::Arch;

use super::definition::PrimeSum;
use super::totals::{Row, RunningSum, Totals};
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::Tile;
use crate::vector::vectorised;
use crate::{Bound, Result};

/// A [`PrimeSum`] up to a bound, as a quantity of a pass.
#[derive(Debug, Clone, Copy)]
pub struct Sum {
    definition: TypeId,
    start: StartSum,
    bound: Bound,
}

/// Returns the running totals of one sum, given its bounds in order and the number of curves.
type StartSum = fn(Vec<Bound>, usize) -> Box<dyn RunningSum>;

impl Sum {
    /// Returns the sum `S` over the primes up to `bound`.
    pub fn new<S: PrimeSum>(bound: Bound) -> Self {
        let start: StartSum = |bounds, curves| Box::new(Totals::<S>::new(bounds, curves));
        Self { definition: TypeId::of::<S>(), start, bound }
    }

    /// Returns the value of the sum for one curve of a pass.
    pub(crate) fn of(self, curve: usize, results: &PassResults) -> f64 {
        let (RunningSums { sums, .. }, place) = results.accumulator(curve);
        let (_, sum) = &sums[sums.partition_point(|(definition, _)| *definition < self.definition)];
        sum.values(self.bound)[place]
    }
}

impl PartialEq for Sum {
    fn eq(&self, other: &Self) -> bool {
        (self.definition, self.bound) == (other.definition, other.bound)
    }
}

impl Eq for Sum {}

impl std::hash::Hash for Sum {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        (self.definition, self.bound).hash(hasher);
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
            request.sums.entry(self.definition).or_insert((self.start, BTreeSet::new()));
        bounds.insert(self.bound);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        Ok(Column::Floats(results.map_rows(|curve| self.of(curve, results))))
    }
}

#[derive(Default)]
struct SumsRequest {
    sums: BTreeMap<TypeId, (StartSum, BTreeSet<Bound>)>,
    reach: u32,
}

impl Request for SumsRequest {
    fn reach(&self, _: usize) -> u32 {
        self.reach
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let sums = self.sums.iter().map(|(&definition, (start, bounds))| {
            (definition, start(bounds.iter().copied().collect(), curves.len()))
        });
        Box::new(RunningSums { sums: sums.collect(), reach: self.reach })
    }
}

/// All the sums of a block. They share one accumulator, so that bad primes are looked for once.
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
