//! Collects the traces of each curve in a list.

use pulp::Arch;

use crate::pass::{Accumulator, Column, DistinctCurves, PassPlan, PassResults, Quantity, Request};
use crate::traces::{Tile, Trace};
use crate::{Bound, Curve, Engine, Progress, Result};

/// The trace a_p for each prime p up to a bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TraceList(pub Bound);

impl Quantity for TraceList {
    fn width(&self) -> usize {
        self.0.prime_count()
    }

    fn reach(&self) -> Option<u32> {
        Some(self.0.get())
    }

    fn plan(&self, plan: &mut PassPlan) {
        let request = plan.request::<ListRequest>();
        request.bound = request.bound.max(self.0.get());
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let fill = |curve, row: &mut [i64]| {
            let (lists, place) = results.accumulator::<Lists>(curve);
            for (prime, a) in row.iter_mut().enumerate() {
                *a = lists.trace(place, prime).value();
            }
            Ok(())
        };
        results.fill_rows(self.width(), fill).map(Column::Integers)
    }
}

impl TraceList {
    /// Returns a function that takes the index of a curve and the index of a prime, and returns the
    /// trace.
    ///
    /// Unlike the values in the column, a [`Trace`] also says whether its prime is bad.
    pub(crate) fn look_up<'a>(
        self,
        curves: &[&'a Curve],
        engine: &'a Engine,
        progress: &'a dyn Progress,
    ) -> Result<impl Fn(usize, usize) -> Trace + use<'a>> {
        let mut plan = PassPlan::default();
        self.plan(&mut plan);
        let results = PassResults::compute(
            engine,
            plan,
            DistinctCurves::of(curves.iter().copied()),
            0.0,
            progress,
        )?;
        Ok(move |row, prime| {
            let (lists, place) = results.accumulator::<Lists>(results.curve_of_row(row));
            lists.trace(place, prime)
        })
    }
}

#[derive(Default)]
struct ListRequest {
    bound: u32,
}

impl Request for ListRequest {
    fn reach(&self, _: usize) -> u32 {
        self.bound
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        Box::new(Lists { bound: self.bound, curves: curves.len(), codes: Vec::new() })
    }
}

pub(super) struct Lists {
    bound: u32,
    curves: usize,
    /// The codes of the traces, in one row for each prime.
    codes: Vec<i32>,
}

impl Lists {
    pub fn trace(&self, curve: usize, prime: usize) -> Trace {
        Trace(self.codes[prime * self.curves + curve].into())
    }
}

impl Accumulator for Lists {
    fn absorb(&mut self, _: Arch, tile: Tile) -> Result<()> {
        self.codes.extend(tile.up_to(self.bound).traces);
        Ok(())
    }
}
