//! The Mellin integral along s = 1 + it, by the trapezoidal rule, for one vector of curves.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::ORDERS;
use super::panels::{NODES, PANELS, Panel, add_outer_product, node};
use crate::vector::{LANES, Lanes, add_multiple};

/// The rule's error falls as e^(−2π/STEP), which is 10^-14.
const STEP: f64 = TAU / 32.0;

/// Points in a batch: their real and imaginary parts fill one [`Panel`] of registers.
const POINTS: usize = NODES / 2;

/// The integral stops at t = 25, where Γ(2 + it) is 10^-15.
const BATCHES: usize = 16;

/// What does not depend on the curve, for one batch of points t.
struct Batch {
    /// For each panel and node u: cos(tu) and −sin(tu) at each t.
    waves: [[[f64; NODES]; NODES]; PANELS],
    /// For each t and r: the weight of the rule times Γ(1 + s)/s^(r+1).
    kernels: [[Complex64; ORDERS]; POINTS],
}

static BATCH: LazyLock<Vec<Batch>> = LazyLock::new(|| (0..BATCHES).map(Batch::new).collect());

impl Batch {
    fn new(batch: usize) -> Self {
        let t = |point: usize| STEP * (batch * POINTS + point) as f64;
        let waves = |u: f64| {
            std::array::from_fn(|i| {
                if i % 2 == 0 { (t(i / 2) * u).cos() } else { -(t(i / 2) * u).sin() }
            })
        };
        let kernels = |t: f64| {
            let s = Complex64::new(1.0, t);
            let weight = if t == 0.0 { 1.0 } else { 2.0 } * STEP / PI;
            std::array::from_fn(|r| weight * gamma(s + 1.0) / s.powi(r as i32 + 1))
        };
        Self {
            waves: std::array::from_fn(|panel| std::array::from_fn(|j| waves(node(panel, j)))),
            kernels: std::array::from_fn(|point| kernels(t(point))),
        }
    }
}

/// The error to allow for interpolation, rounding and the rule, at the scale A and the order r.
///
/// The first two grow with A, since the integrand is A times as large as the result. The rule adds
/// e^−32 times the same series at the scale e^32·A, which grows as the r-th power of its logarithm.
pub(super) fn allowance(scale: f64, r: usize) -> f64 {
    let log_scale = TAU / STEP + scale.ln();
    let aliased: f64 = (1..=r).map(|k| log_scale / k as f64).product();
    1e-11 + 2e-13 * scale + 2.0 * (-TAU / STEP).exp() * aliased
}

/// The value of each order r, for curves with these moments and scales A.
#[inline(always)]
pub(super) fn integrate<S: Simd>(
    simd: S,
    panels: &[(usize, &Panel)],
    scales: Lanes,
) -> [Lanes; ORDERS] {
    let turns = scales.map(|scale| Complex64::cis(STEP * scale.ln()));
    let turn = [turns.map(|z| z.re), turns.map(|z| z.im)];
    let mut power = [scales, [0.0; LANES]];
    let mut values = [[0.0; LANES]; ORDERS];
    for batch in BATCH.iter() {
        let mut logs = Panel::default();
        for &(panel, moments) in panels {
            for (waves, moment) in batch.waves[panel].iter().zip(moments) {
                add_outer_product(simd, &mut logs, waves, moment);
            }
        }
        for (log, kernels) in logs.as_chunks().0.iter().zip(&batch.kernels) {
            let [re, im] = times(simd, &exp(simd, log), &power);
            for (value, kernel) in values.iter_mut().zip(kernels) {
                add_multiple(simd, value, kernel.re, &re);
                add_multiple(simd, value, -kernel.im, &im);
            }
            power = times(simd, &power, &turn);
        }
    }
    values
}

/// The real and imaginary parts of a complex number in each lane.
type Complexes = [Lanes; 2];

#[inline(always)]
fn times<S: Simd>(simd: S, [a, b]: &Complexes, [c, d]: &Complexes) -> Complexes {
    let (a, b) = (S::as_simd_f64s(a).0, S::as_simd_f64s(b).0);
    let (c, d) = (S::as_simd_f64s(c).0, S::as_simd_f64s(d).0);
    let [mut re, mut im] = Complexes::default();
    let parts = S::as_mut_simd_f64s(&mut re).0.iter_mut().zip(S::as_mut_simd_f64s(&mut im).0);
    for (i, (re, im)) in parts.enumerate() {
        *re = simd.negate_mul_add_f64s(b[i], d[i], simd.mul_f64s(a[i], c[i]));
        *im = simd.mul_add_f64s(b[i], c[i], simd.mul_f64s(a[i], d[i]));
    }
    [re, im]
}

/// e^z as (e^(z/4))⁴. By Hasse's bound |z| ≤ 2·log ζ(3/2) < 2, so 15 terms are exact.
#[inline(always)]
fn exp<S: Simd>(simd: S, z: &Complexes) -> Complexes {
    let one = [[1.0; LANES], [0.0; LANES]];
    let mut sum = one;
    for k in (1..15).rev() {
        let product = times(simd, &sum, z);
        sum = one;
        add_multiple(simd, &mut sum[0], 0.25 / f64::from(k), &product[0]);
        add_multiple(simd, &mut sum[1], 0.25 / f64::from(k), &product[1]);
    }
    let square = times(simd, &sum, &sum);
    times(simd, &square, &square)
}

/// Γ(z) for Re z > 0, by Stirling's series at z + 12.
fn gamma(z: Complex64) -> Complex64 {
    const SERIES: [f64; 6] =
        [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0];
    let w = z + 12.0;
    let series: Complex64 = (0..).zip(SERIES).map(|(k, c)| c / w.powi(2 * k + 1)).sum();
    let shifted = ((w - 0.5) * w.ln() - w + series).exp() * TAU.sqrt();
    (0..12).fold(shifted, |gamma, k| gamma / (z + f64::from(k)))
}
