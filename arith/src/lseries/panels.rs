//! log L(2 + it) = Σ_q b_q·q^(−2−it) for all t at once, as a few moments for each curve.
//!
//! Here b_q = (α^k + β^k)/k for q = p^k. The axis of u = log q is cut into panels of width 1. On
//! each, e^(−itu) is replaced by its interpolant at 16 Chebyshev nodes, so the panel's prime powers
//! collapse into 16 weights at those nodes. The first 32 prime powers, whose terms are the largest,
//! are their own nodes and fill the first two panels.

use std::f64::consts::PI;
use std::sync::LazyLock;

use pulp::Simd;

use crate::pass::Tile;
use crate::traces::Trace;
use crate::vector::{LANES, Lanes, add_multiple};

pub(super) const NODES: usize = 16;
/// Enough for q up to 10^8.
pub(super) const PANELS: usize = 17;

pub(super) type Panel = [Lanes; NODES];

const EXACT: [u32; 2 * NODES] = [
    2, 3, 4, 5, 7, 8, 9, 11, 13, 16, 17, 19, 23, 25, 27, 29, 31, 32, 37, 41, 43, 47, 49, 53, 59,
    61, 64, 67, 71, 73, 79, 81,
];
/// log 82, near enough: where the third panel starts.
const START: f64 = 4.4;

/// Each Chebyshev node in [0, 1], and its barycentric weight.
static CHEBYSHEV: LazyLock<[(f64, f64); NODES]> = LazyLock::new(|| {
    std::array::from_fn(|j| {
        let (sin, cos) = ((j as f64 + 0.5) * PI / NODES as f64).sin_cos();
        ((1.0 - cos) / 2.0, if j % 2 == 0 { sin } else { -sin })
    })
});

/// u at one node of a panel.
pub(super) fn node(panel: usize, j: usize) -> f64 {
    match EXACT.get(panel * NODES + j) {
        Some(&q) => f64::from(q).ln(),
        None => START + (panel - 2) as f64 + CHEBYSHEV[j].0,
    }
}

/// The panel of `q`, and q^−2 shared out among its nodes.
fn spread(q: u32) -> (usize, [f64; NODES]) {
    let square = f64::from(q).powi(2);
    if let Ok(i) = EXACT.binary_search(&q) {
        return (
            i / NODES,
            std::array::from_fn(|j| if j == i % NODES { 1.0 / square } else { 0.0 }),
        );
    }
    let u = f64::from(q).ln() - START;
    let weights = CHEBYSHEV.map(|(node, weight)| weight / (u.fract() - node));
    let total = weights.iter().sum::<f64>() * square;
    (2 + u as usize, weights.map(|weight| weight / total))
}

/// Curves taken at a time, so that their traces at a tile's primes stay in L1 as floats.
const STRIP: usize = 128;

#[derive(Default)]
pub(super) struct Moments {
    /// M for each curve. Its prime powers above M are left out, whatever its neighbours need.
    cutoffs: Vec<i32>,
    largest_cutoff: u32,
    /// For each panel, the weights of the groups of curves that have reached it.
    panels: [Vec<Panel>; PANELS],
}

impl Moments {
    pub fn new(cutoffs: impl Iterator<Item = u32>) -> Self {
        let cutoffs: Vec<i32> = cutoffs.map(|cutoff| cutoff as i32).collect();
        let largest_cutoff = cutoffs.iter().fold(0, |largest, &m| largest.max(m as u32));
        Self { cutoffs, largest_cutoff, panels: Default::default() }
    }

    /// The panels that one group of curves has reached, with their numbers.
    pub fn of_group(&self, group: usize) -> Vec<(usize, &Panel)> {
        (0..).zip(&self.panels).filter_map(|(i, panel)| Some((i, panel.get(group)?))).collect()
    }

    /// In each panel the higher powers come before the primes, so tiles do not change the order.
    #[inline(always)]
    pub fn absorb<S: Simd>(&mut self, simd: S, tile: Tile) {
        let tile = tile.up_to(self.largest_cutoff);
        for (p, row) in tile.up_to(self.largest_cutoff.isqrt()).rows() {
            self.add_powers(simd, p, row);
        }
        let primes: Vec<_> = tile.rows().map(|(p, row)| (spread(p), p as i32, row)).collect();
        let mut traces = [[[0.0; LANES]; STRIP / LANES]; NODES];
        for run in primes.chunk_by(|a, b| a.0.0 == b.0.0).flat_map(|run| run.chunks(NODES)) {
            let panel = grown(&mut self.panels[run[0].0.0], tile.width.div_ceil(LANES));
            for (start, groups) in (0..).step_by(STRIP).zip(panel.chunks_mut(STRIP / LANES)) {
                for ((_, p, row), traces) in run.iter().zip(&mut traces) {
                    traces[groups.len() - 1] = [0.0; LANES];
                    let curves = row[start..].iter().zip(&self.cutoffs[start..]);
                    for (a, (&code, cutoff)) in traces.as_flattened_mut().iter_mut().zip(curves) {
                        *a = if p <= cutoff { trace(code) } else { 0.0 };
                    }
                }
                for (group, stored) in groups.iter_mut().enumerate() {
                    let mut sums = *stored;
                    for (((_, weights), ..), traces) in run.iter().zip(&traces) {
                        add_outer_product(simd, &mut sums, weights, &traces[group]);
                    }
                    *stored = sums;
                }
            }
        }
    }

    /// Adds p², p³, …, by α^k + β^k = a_p·(α^(k−1) + β^(k−1)) − αβ·(α^(k−2) + β^(k−2)).
    #[inline(always)]
    fn add_powers<S: Simd>(&mut self, simd: S, p: u32, row: &[i32]) {
        let (mut before, mut last) =
            (vec![2.0; row.len()], row.iter().map(|&code| trace(code)).collect::<Vec<_>>());
        for k in 2..=self.largest_cutoff.ilog(p) {
            let (q, (panel, weights)) = (p.pow(k) as i32, spread(p.pow(k)));
            let reached = self.cutoffs[..row.len()]
                .iter()
                .rposition(|&cutoff| q <= cutoff)
                .map_or(0, |i| i + 1);
            let mut terms = vec![[0.0; LANES]; reached.div_ceil(LANES)];
            let states = before.iter_mut().zip(&mut last).zip(row).zip(&self.cutoffs);
            for (term, (((before, last), &code), &cutoff)) in
                terms.as_flattened_mut().iter_mut().zip(states)
            {
                let norm = if code & 1 == 0 { f64::from(p) } else { 0.0 };
                (*before, *last) = (*last, trace(code) * *last - norm * *before);
                *term = if q <= cutoff { *last / f64::from(k) } else { 0.0 };
            }
            for (sums, terms) in grown(&mut self.panels[panel], terms.len()).iter_mut().zip(&terms)
            {
                add_outer_product(simd, sums, &weights, terms);
            }
        }
    }
}

/// `sums[j] += weights[j] · values`, for each j.
#[inline(always)]
pub(super) fn add_outer_product<S: Simd>(
    simd: S,
    sums: &mut Panel,
    weights: &[f64; NODES],
    values: &Lanes,
) {
    for (sum, &weight) in sums.iter_mut().zip(weights) {
        add_multiple(simd, sum, weight, values);
    }
}

/// The first `groups` entries of a panel, which start as zeros.
#[inline(always)]
fn grown(panel: &mut Vec<Panel>, groups: usize) -> &mut [Panel] {
    if panel.len() < groups {
        panel.resize(groups, Panel::default());
    }
    &mut panel[..groups]
}

#[inline(always)]
fn trace(code: i32) -> f64 {
    f64::from(Trace(code.into()).value() as i32)
}
