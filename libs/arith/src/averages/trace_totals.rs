//! Adds up a_p over each group of curves, for each prime.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use pulp::Arch;

use crate::pass::{Accumulator, DistinctCurves, PassPlan, PassResults, Request};
use crate::traces::{Tile, Trace};
use crate::vector::vectorised;
use crate::{Bound, Curve, Engine, Error, Progress, Result};

/// The most totals in one pass, which take 512 MiB.
const MAX_TOTALS: usize = 1 << 26;

/// The number of traces in a vector of AVX2.
const LANES: usize = 8;

impl Engine {
    /// Returns the sum of a_p over each group of curves, for each prime up to `bound`. The totals
    /// of group 0 come first, then those of group 1, and so on up to the largest number in
    /// `groups`.
    pub fn trace_totals(
        &self,
        curves: &[Curve],
        groups: &[usize],
        bound: Bound,
        progress: &dyn Progress,
    ) -> Result<Vec<i64>> {
        let primes = bound.prime_count();
        let group_count = groups.iter().max().map_or(0, |last| last + 1);
        if group_count.saturating_mul(primes) > MAX_TOTALS {
            return Err(Error::BadAverage(format!(
                "{group_count} group(s) and {primes} primes give more than 2^26 means; use fewer \
                 groups or a smaller bound"
            )));
        }
        let distinct = DistinctCurves::of(curves.iter());
        let mut rows =
            Vec::from_iter(distinct.curve_of_row.iter().copied().zip(groups.iter().copied()));
        rows.sort_unstable();
        let totals: Arc<[AtomicI64]> = (0..group_count * primes).map(|_| 0.into()).collect();
        let mut plan = PassPlan::default();
        *plan.request() =
            TotalsRequest { bound: bound.get(), primes, rows, totals: Arc::clone(&totals) };
        PassResults::compute(self, plan, distinct, curves.len() as f64, progress)?;
        Ok(totals.iter().map(|total| total.load(Relaxed)).collect())
    }
}

#[derive(Default)]
struct TotalsRequest {
    bound: u32,
    primes: usize,
    /// The curve and the group of each row, in ascending order.
    rows: Vec<(usize, usize)>,
    totals: Arc<[AtomicI64]>,
}

impl Request for TotalsRequest {
    fn reach(&self, _: usize) -> u32 {
        self.bound
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let mut members = Vec::new();
        for (place, &curve) in (0..).zip(curves) {
            let rows = &self.rows[self.rows.partition_point(|&(other, _)| other < curve)..];
            let rows = rows.iter().take_while(|&&(other, _)| other == curve);
            members.extend(rows.map(|&(_, group)| (group, place)));
        }
        members.sort_unstable();
        let group = |run: &[(usize, u16)]| Group {
            first_total: run[0].0 * self.primes,
            members: Members::new(run.iter().map(|&(_, place)| place).collect(), curves.len()),
        };
        let groups = members.chunk_by(|a, b| a.0 == b.0).map(group).collect();
        Box::new(GroupTotals { groups, primes_seen: 0, totals: Arc::clone(&self.totals) })
    }
}

/// The rows of one group whose curves lie in one strip.
struct Group {
    /// The index of the group's total at the prime 2.
    first_total: usize,
    members: Members,
}

/// The curves of a strip that belong to one group.
enum Members {
    /// The place in the strip of each row's curve.
    Places(Vec<u16>),
    /// For each curve of the strip, all bits set if it is a member, and otherwise none.
    Mask(Vec<i32>),
}

impl Members {
    /// Takes the places in ascending order. A mask is read a vector at a time, so it is the faster
    /// form for a large group, but it cannot count a curve twice.
    fn new(places: Vec<u16>, width: usize) -> Self {
        if places.len() * LANES < width || !places.is_sorted_by(|a, b| a < b) {
            return Self::Places(places);
        }
        let mut mask = vec![0; width];
        places.into_iter().for_each(|place| mask[usize::from(place)] = -1);
        Self::Mask(mask)
    }

    #[inline(always)]
    fn sum(&self, traces: &[i32]) -> i64 {
        match self {
            Self::Places(places) => {
                places.iter().map(|&place| i64::from(traces[usize::from(place)])).sum()
            }
            // Each trace is below 2^17, so the sum over a strip fits 32 bits.
            Self::Mask(mask) => {
                mask.iter().zip(traces).map(|(mask, trace)| mask & trace).sum::<i32>().into()
            }
        }
    }
}

/// The part that one strip of curves has in the totals, which all the strips share.
struct GroupTotals {
    groups: Vec<Group>,
    primes_seen: usize,
    totals: Arc<[AtomicI64]>,
}

impl Accumulator for GroupTotals {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        let mut traces = vec![0; tile.width];
        for (_, codes) in tile.rows() {
            vectorised(
                arch,
                #[inline(always)]
                || {
                    for (trace, &code) in traces.iter_mut().zip(codes) {
                        *trace = Trace::integer(code);
                    }
                    for Group { first_total, members } in &self.groups {
                        let total = &self.totals[first_total + self.primes_seen];
                        total.fetch_add(members.sum(&traces), Relaxed);
                    }
                },
            );
            self.primes_seen += 1;
        }
        Ok(())
    }
}
