//! Computes 64 numbers for each curve, which determine every sum Σ w_p·a_p/√p whose weights are
//! linear between fixed knots.
//!
//! Such a sum is Σ_j w(knot j)·x_j, where x_j is the sum whose weight is the tent function at knot
//! j. Users store models that were trained on the x_j, so the knots must never change.

use pulp::Arch;

use crate::Result;
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::{Tile, Trace};
use crate::vector::vectorised;

const BOUND: u32 = 100_000;

/// The knots, as zero-based indices among the 9592 primes below 10^5. They grow quadratically,
/// because the first primes matter most.
pub const KNOTS: [usize; 64] = {
    let mut knots = [0; 64];
    let mut j = 0;
    while j < 64 {
        knots[j] = 9591 * j * j / (63 * 63);
        j += 1;
    }
    knots
};

/// Returns the knot at or before the prime with the index `place`, and the value at that prime of
/// the next knot's tent function.
fn tent(place: usize) -> (usize, f64) {
    let j = KNOTS[..KNOTS.len() - 1].partition_point(|&knot| knot <= place) - 1;
    (j, (place - KNOTS[j]) as f64 / (KNOTS[j + 1] - KNOTS[j]) as f64)
}

/// Returns each prime below 10^5 with its weight, interpolated linearly from the weights at the
/// [`KNOTS`].
pub fn interpolate(weights: &[f64]) -> impl Iterator<Item = (u32, f64)> {
    crate::primes::primes_to(BOUND).enumerate().map(|(place, p)| {
        let (j, share) = tent(place);
        (p, (1.0 - share) * weights[j] + share * weights[j + 1])
    })
}

/// One sum Σ a_p/√p over the primes p < 10^5 for each of the [`KNOTS`], weighted by the tent
/// function that is 1 at that knot and 0 at its neighbours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Projections;

impl Quantity for Projections {
    fn width(&self) -> usize {
        KNOTS.len()
    }

    fn reach(&self) -> Option<u32> {
        Some(BOUND)
    }

    fn plan(&self, plan: &mut PassPlan) {
        plan.request::<TentRequest>();
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let fill = |curve, row: &mut [f64]| {
            let (TentSums { sums, .. }, place) = results.accumulator(curve);
            row.iter_mut().zip(sums).for_each(|(x, sums)| *x = sums[place]);
            Ok(())
        };
        results.fill_rows(KNOTS.len(), fill).map(Column::Floats)
    }
}

#[derive(Default)]
struct TentRequest;

impl Request for TentRequest {
    fn reach(&self, _: usize) -> u32 {
        BOUND
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        Box::new(TentSums { primes_seen: 0, sums: vec![vec![0.0; curves.len()]; KNOTS.len()] })
    }
}

struct TentSums {
    primes_seen: usize,
    /// For each knot, the sum x_j of each curve.
    sums: Vec<Vec<f64>>,
}

impl Accumulator for TentSums {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        vectorised(
            arch,
            #[inline(always)]
            || self.add(tile),
        );
        Ok(())
    }
}

impl TentSums {
    #[inline(always)]
    fn add(&mut self, tile: Tile) {
        let tile = tile.up_to(BOUND);
        for (place, (p, row)) in (self.primes_seen..).zip(tile.rows()) {
            let (j, share) = tent(place);
            let scale = f64::from(p).sqrt().recip();
            let (left, right) = self.sums.split_at_mut(j + 1);
            for ((left, right), &code) in left[j].iter_mut().zip(&mut right[0]).zip(row) {
                let a = Trace::float(code);
                *left += a * (scale * (1.0 - share));
                *right += a * (scale * share);
            }
        }
        self.primes_seen += tile.primes.len();
    }
}
