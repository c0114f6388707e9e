//! Compresses log L(1 + c + it) = Σ_q b_q·q^(−1−c−it) into a few moments for each curve, from which
//! it can be evaluated at any t.
//!
//! Here b_q = (α^k + β^k)/k for q = p^k. The axis of u = log q is cut into panels of width 1. On
//! each panel, e^(−itu) is replaced by its interpolant at 16 Chebyshev nodes, so all the panel's
//! prime powers combine into 16 weights at those nodes. These weights are the moments. The first 32
//! prime powers, whose terms are the largest, are not interpolated: each is a node of one of the
//! first two panels.

use std::f64::consts::PI;
use std::sync::LazyLock;

use pulp::Simd;

use crate::traces::Tile;
use crate::traces::Trace;
use crate::vector::{LANES, Lanes, add_multiple};

/// The number of nodes in a panel.
pub(super) const NODES: usize = 16;

/// The moments at the nodes of one panel, for a group of [`LANES`] curves.
pub(super) type Panel = [Lanes; NODES];

/// The prime powers that are nodes themselves.
const EXACT: [u64; 2 * NODES] = [
    2, 3, 4, 5, 7, 8, 9, 11, 13, 16, 17, 19, 23, 25, 27, 29, 31, 32, 37, 41, 43, 47, 49, 53, 59,
    61, 64, 67, 71, 73, 79, 81,
];

/// The value of u at which the third panel starts, which is about log 82.
const START: f64 = 4.4;

/// Each Chebyshev node in [0, 1], and its barycentric weight.
static CHEBYSHEV: LazyLock<[(f64, f64); NODES]> = LazyLock::new(|| {
    std::array::from_fn(|j| {
        let (sin, cos) = ((j as f64 + 0.5) * PI / NODES as f64).sin_cos();
        ((1.0 - cos) / 2.0, if j % 2 == 0 { sin } else { -sin })
    })
});

/// Returns u at the node `j` of a panel.
pub(super) fn node(panel: usize, j: usize) -> f64 {
    match EXACT.get(panel * NODES + j) {
        Some(&q) => (q as f64).ln(),
        None => START + (panel - 2) as f64 + CHEBYSHEV[j].0,
    }
}

/// Returns the panel of the prime power `q`, and `weight` distributed over that panel's nodes by
/// barycentric interpolation.
pub(super) fn node_weights(q: u64, weight: f64) -> (usize, [f64; NODES]) {
    if let Ok(i) = EXACT.binary_search(&q) {
        return (i / NODES, std::array::from_fn(|j| if j == i % NODES { weight } else { 0.0 }));
    }
    let u = (q as f64).ln() - START;
    let shares = CHEBYSHEV.map(|(node, share)| share / (u.fract() - node));
    let scale = weight / shares.iter().sum::<f64>();
    (2 + u as usize, shares.map(|share| share * scale))
}

/// The number of primes that are processed together.
const PRIMES_AT_ONCE: usize = 16;

/// The number of curves that are processed together, so that their terms stay in the L1 cache.
const STRIP: usize = 128;

/// The moments of log L for some curves.
#[derive(Default)]
pub(super) struct Moments {
    /// The real part c of the contour.
    abscissa: f64,
    /// The bound on the primes. Larger primes are left out, with all their powers.
    bound: u32,
    /// The cutoff M of each curve. Its prime powers above M are left out, even if other curves in
    /// the pass need them.
    cutoffs: Vec<f64>,
    /// The largest M in each strip of [`STRIP`] curves.
    largest: Vec<f64>,
    /// For each panel, the moments of the groups of curves that have a term in it.
    panels: Vec<Vec<Panel>>,
}

/// The contribution of one prime power q to the moments, apart from the factor α^k + β^k.
struct Term {
    /// The row of its prime in the tile.
    row: usize,
    q: f64,
    panel: usize,
    weights: [f64; NODES],
}

impl Moments {
    /// Returns the moments before any prime, for one curve per cutoff.
    pub fn new(abscissa: f64, bound: u32, cutoffs: impl Iterator<Item = u64>) -> Self {
        let cutoffs: Vec<f64> = cutoffs.map(|cutoff| cutoff as f64).collect();
        let largest =
            cutoffs.chunks(STRIP).map(|strip| strip.iter().copied().fold(0.0, f64::max)).collect();
        Self { abscissa, bound, cutoffs, largest, panels: Vec::new() }
    }

    /// Returns the panels in which one group of curves has moments, each with its index.
    pub fn of_group(&self, group: usize) -> Vec<(usize, &Panel)> {
        (0..).zip(&self.panels).filter_map(|(i, panel)| Some((i, panel.get(group)?))).collect()
    }

    /// Adds the terms of the primes in a tile.
    ///
    /// Each panel adds its terms in the order of their primes, so the result does not depend on how
    /// the primes are cut into tiles.
    #[inline(always)]
    pub fn absorb<S: Simd>(&mut self, simd: S, tile: Tile) {
        let largest = self.largest.iter().copied().fold(0.0, f64::max) as u64;
        let mut rest = tile.up_to(self.bound.min(largest.min(u32::MAX.into()) as u32));
        let mut values = Vec::new();
        while !rest.primes.is_empty() {
            let tile;
            (tile, rest) = rest.split_at(PRIMES_AT_ONCE.min(rest.primes.len()));
            let terms = self.terms(tile.primes, largest);
            let mut order: Vec<usize> = (0..terms.len()).collect();
            order.sort_by_key(|&i| terms[i].panel);
            let mut needed = Vec::<usize>::new();
            values.resize(terms.len(), [[0.0; LANES]; STRIP / LANES]);
            for start in (0..tile.width).step_by(STRIP) {
                let end = tile.width.min(start + STRIP);
                let reach = self.largest[start / STRIP];
                for (terms, values) in
                    terms.chunk_by(|a, b| a.row == b.row).scan(&mut values[..], |rest, terms| {
                        Some((terms, rest.split_off_mut(..terms.len())?))
                    })
                {
                    let row = terms[0].row;
                    let needed = terms.partition_point(|term| term.q <= reach);
                    let codes = &tile.traces[row * tile.width..][start..end];
                    power_sums(
                        tile.primes[row],
                        codes,
                        &self.cutoffs[start..end],
                        &terms[..needed],
                        values,
                    );
                }
                for run in order.chunk_by(|&i, &j| terms[i].panel == terms[j].panel) {
                    needed.clear();
                    needed.extend(run.iter().filter(|&&i| terms[i].q <= reach));
                    let Some(&first) = needed.first() else { continue };
                    let groups = self.grow_panel(terms[first].panel, end.div_ceil(LANES));
                    for (group, sums) in
                        groups[start / LANES..].iter_mut().enumerate().take(STRIP / LANES)
                    {
                        add_outer_products(
                            simd,
                            sums,
                            needed.iter().map(|&i| (&terms[i].weights, &values[i][group])),
                        );
                    }
                }
            }
        }
    }

    /// Returns the terms of the powers up to `largest`, for each prime in turn.
    fn terms(&self, primes: &[u32], largest: u64) -> Vec<Term> {
        let term = |row: usize, k: u32| {
            let q = u64::from(primes[row]).pow(k);
            let (panel, weights) =
                node_weights(q, (q as f64).powf(-1.0 - self.abscissa) / f64::from(k));
            Term { row, q: q as f64, panel, weights }
        };
        let powers = |row: usize| (1..=largest.ilog(primes[row].into())).map(move |k| term(row, k));
        (0..primes.len()).flat_map(powers).collect()
    }

    /// Returns the first `groups` entries of a panel, after extending it with zeros if necessary.
    #[inline(always)]
    fn grow_panel(&mut self, panel: usize, groups: usize) -> &mut [Panel] {
        self.panels.resize(self.panels.len().max(panel + 1), Vec::new());
        let panel = &mut self.panels[panel];
        panel.resize(panel.len().max(groups), Panel::default());
        &mut panel[..groups]
    }
}

/// Writes α^k + β^k of each curve for the first powers of p, and 0 past a curve's cutoff.
#[inline(always)]
fn power_sums(
    p: u32,
    codes: &[i32],
    cutoffs: &[f64],
    powers: &[Term],
    values: &mut [[Lanes; STRIP / LANES]],
) {
    let n = codes.len();
    let Some((first, higher)) = powers.split_first() else { return };
    // The last group of curves may not be full, so its lanes are cleared first.
    values[..powers.len()].iter_mut().for_each(|values| values[(n - 1) / LANES] = [0.0; LANES]);
    for ((value, &code), &cutoff) in values[0].as_flattened_mut().iter_mut().zip(codes).zip(cutoffs)
    {
        *value = if first.q <= cutoff { Trace::float(code) } else { 0.0 };
    }
    if higher.is_empty() {
        return;
    }
    let mut before = [2.0; STRIP];
    let mut last = values[0];
    for (term, values) in higher.iter().zip(&mut values[1..]) {
        let curves = codes.iter().zip(cutoffs).zip(before.iter_mut().zip(last.as_flattened_mut()));
        for (value, ((&code, &cutoff), (before, last))) in
            values.as_flattened_mut().iter_mut().zip(curves)
        {
            let mut pair = [*before, *last];
            let sum = Trace::next_power_sum(code, p.into(), &mut pair);
            [*before, *last, *value] = [pair[0], sum, if term.q <= cutoff { sum } else { 0.0 }];
        }
    }
}

/// Adds `weights[j] * values` to `sums[j]`, for each j and each pair in turn.
#[inline(always)]
pub(super) fn add_outer_products<'a, S: Simd>(
    simd: S,
    sums: &mut Panel,
    pairs: impl Iterator<Item = (&'a [f64; NODES], &'a Lanes)> + Clone,
) {
    // A whole panel fits the registers of AVX-512, but only a quarter of one fits those of AVX2.
    if S::F64_LANES == LANES {
        add_in_parts::<S, NODES>(simd, sums, pairs)
    } else {
        add_in_parts::<S, 4>(simd, sums, pairs)
    }
}

#[inline(always)]
fn add_in_parts<'a, S: Simd, const N: usize>(
    simd: S,
    sums: &mut Panel,
    pairs: impl Iterator<Item = (&'a [f64; NODES], &'a Lanes)> + Clone,
) {
    for (part, stored) in sums.as_chunks_mut::<N>().0.iter_mut().enumerate() {
        let mut sums = *stored;
        for (weights, values) in pairs.clone() {
            for (sum, &weight) in sums.iter_mut().zip(&weights.as_chunks::<N>().0[part]) {
                add_multiple(simd, sum, weight, values);
            }
        }
        *stored = sums;
    }
}
