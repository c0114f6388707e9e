//! Builds the coefficients a_n of the L-series from the traces.

use super::TraceList;
use super::trace_list::Lists;
use crate::pass::{Column, PassPlan, PassResults, Quantity};
use crate::{Bound, Error, Result};

/// The coefficients a_1, …, a_n of the L-series.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CoefficientList {
    length: usize,
    traces: TraceList,
}

impl CoefficientList {
    /// Checks that `length` lies from 1 to [`Bound::MAX`].
    pub fn new(length: i128) -> Result<Self> {
        let bound = Bound::new(length.max(2)).ok().filter(|_| length > 0);
        let bound = bound.ok_or_else(|| Error::BadLength(length.to_string()))?;
        Ok(Self { length: length as usize, traces: TraceList(bound) })
    }
}

impl Quantity for CoefficientList {
    fn width(&self) -> usize {
        self.length
    }

    fn reach(&self) -> Option<u32> {
        self.traces.reach()
    }

    fn plan(&self, plan: &mut PassPlan) {
        self.traces.plan(plan);
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let primes: Vec<usize> = self.traces.0.primes().map(|p| p as usize).collect();
        let fill = |curve, a: &mut [i64]| {
            results.progress.check()?;
            let (lists, place) = results.accumulator::<Lists>(curve);
            // The series starts as 1, and is divided by 1 − a_p·p^−s + p·p^−2s for each prime.
            a[0] = 1;
            for (index, &p) in primes.iter().enumerate() {
                let trace = lists.trace(place, index);
                let norm = if trace.is_bad() { 0 } else { p as i64 };
                for m in 1..=self.length / p {
                    let earlier = if m % p == 0 { a[m / p - 1] } else { 0 };
                    a[m * p - 1] += trace.value() * a[m - 1] - norm * earlier;
                }
            }
            Ok(())
        };
        results.fill_rows(self.length, fill).map(Column::Integers)
    }
}
