//! Evaluates the Mellin integral along s = c + it by the trapezoidal rule, for one vector of
//! curves.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use num_complex::Complex64;
use pulp::Simd;

use super::ORDERS;
use super::panels::{NODES, Panel, add_outer_products, node};
use crate::vector::{LANES, Lanes, add_multiple};

/// The number of points t in a batch. Their real and imaginary parts fill one [`Panel`], which fits
/// the vector registers.
const POINTS: usize = NODES / 2;

/// The line Re s = c of an integral, and the points on it at which the integrand is evaluated.
pub(super) struct Contour {
    /// The real part c.
    pub abscissa: f64,
    /// The distance between the points. The trapezoidal rule's error falls as e^(−2πc/step).
    step: f64,
    /// The number h of squarings by which e^z is found from e^(z/2^h). The Taylor series of the
    /// latter is short if its exponent is below 1/2.
    halvings: i32,
    batches: Vec<Batch>,
}

/// The contour far from the pole at s = 0, for whole series of up to M = 10^8 terms.
///
/// It stops at t = 25, where Γ(2 + it) is 10^-15. On this line, Hasse's bound gives |log L| ≤ 2·log
/// ζ(3/2) < 2.
pub(super) static FAR: LazyLock<Contour> =
    LazyLock::new(|| Contour::new(1.0, TAU / 32.0, 2, 16, 17));

/// The contour near the pole at s = 0, for any number of terms M below 2^63.
///
/// The integrand is A^c times as large as the result, and rounding errors grow by that factor. So
/// large conductors need a small c, which in turn needs a fine step.
pub(super) static NEAR: LazyLock<Contour> =
    LazyLock::new(|| Contour::new(1.0 / 3.0, TAU / 108.0, 6, 44, 42));

/// The factors of the integrand that do not depend on the curve, for one batch of points t.
struct Batch {
    /// The values cos(tu) and −sin(tu) at each t, for each panel and each of its nodes u.
    waves: Vec<[[f64; NODES]; NODES]>,
    /// The trapezoidal rule's weight times Γ(1 + s)/s^(r+1), for each t and each order r.
    kernels: [[Complex64; ORDERS]; POINTS],
}

impl Contour {
    fn new(abscissa: f64, step: f64, halvings: i32, batches: usize, panels: usize) -> Self {
        let batch = |batch: usize| {
            let t = |point: usize| step * (batch * POINTS + point) as f64;
            let waves = |u: f64| {
                let phases: [Complex64; POINTS] =
                    std::array::from_fn(|i| Complex64::cis(-t(i) * u));
                std::array::from_fn(
                    |i| if i % 2 == 0 { phases[i / 2].re } else { phases[i / 2].im },
                )
            };
            let kernels = |t: f64| {
                let s = Complex64::new(abscissa, t);
                let weight = gamma(s + 1.0) * if t == 0.0 { 1.0 } else { 2.0 } * step / PI;
                std::array::from_fn(|r| weight / s.powi(r as i32 + 1))
            };
            Batch {
                waves: (0..panels)
                    .map(|panel| std::array::from_fn(|j| waves(node(panel, j))))
                    .collect(),
                kernels: std::array::from_fn(|point| kernels(t(point))),
            }
        };
        Self { abscissa, step, halvings, batches: (0..batches).map(batch).collect() }
    }

    /// Returns the error to allow for interpolation, rounding and the trapezoidal rule, at the
    /// scale A and the order r.
    ///
    /// The errors of interpolation and rounding grow with the integrand. The rule adds an aliasing
    /// error of e^(−cT) times the same series at the scale e^T·A, where T = 2π/step. That series
    /// grows as the r-th power of the logarithm of its scale.
    pub fn error_allowance(&self, scale: f64, r: usize) -> f64 {
        let period = TAU / self.step;
        let aliased: f64 = (1..=r).map(|k| (period + scale.ln()) / k as f64).product();
        1e-11 + 2e-13 * scale.powf(self.abscissa) + 2.0 * (-self.abscissa * period).exp() * aliased
    }

    /// Returns the integral for each order r, for curves with these moments and scales A.
    #[inline(always)]
    pub fn integrate<S: Simd>(
        &self,
        simd: S,
        panels: &[(usize, &Panel)],
        scales: Lanes,
    ) -> [Lanes; ORDERS] {
        let phases = scales.map(|scale| Complex64::cis(self.step * scale.ln()));
        let phase_step = [phases.map(|z| z.re), phases.map(|z| z.im)];
        let mut power = [scales.map(|scale| scale.powf(self.abscissa)), [0.0; LANES]];
        let mut values = [[0.0; LANES]; ORDERS];
        for batch in &self.batches {
            let mut logs = Panel::default();
            for &(panel, moments) in panels {
                add_outer_products(simd, &mut logs, batch.waves[panel].iter().zip(moments));
            }
            for (log, kernels) in logs.as_chunks().0.iter().zip(&batch.kernels) {
                let [re, im] = multiply(simd, &exp(simd, log, self.halvings), &power);
                for (value, kernel) in values.iter_mut().zip(kernels) {
                    add_multiple(simd, value, kernel.re, &re);
                    add_multiple(simd, value, -kernel.im, &im);
                }
                power = multiply(simd, &power, &phase_step);
            }
        }
        values
    }
}

/// The real and imaginary parts of a complex number in each lane.
type Complexes = [Lanes; 2];

#[inline(always)]
fn multiply<S: Simd>(simd: S, [a, b]: &Complexes, [c, d]: &Complexes) -> Complexes {
    let a = S::as_simd_f64s(a).0;
    let b = S::as_simd_f64s(b).0;
    let c = S::as_simd_f64s(c).0;
    let d = S::as_simd_f64s(d).0;
    let [mut re, mut im] = Complexes::default();
    let parts = S::as_mut_simd_f64s(&mut re).0.iter_mut().zip(S::as_mut_simd_f64s(&mut im).0);
    for (i, (re, im)) in parts.enumerate() {
        *re = simd.negate_mul_add_f64s(b[i], d[i], simd.mul_f64s(a[i], c[i]));
        *im = simd.mul_add_f64s(b[i], c[i], simd.mul_f64s(a[i], d[i]));
    }
    [re, im]
}

/// Returns e^z, by summing 15 terms of the Taylor series at z/2^halvings and then squaring
/// repeatedly.
#[inline(always)]
fn exp<S: Simd>(simd: S, z: &Complexes, halvings: i32) -> Complexes {
    let one = [[1.0; LANES], [0.0; LANES]];
    let scale = 0.5f64.powi(halvings);
    let mut sum = one;
    for k in (1..15).rev() {
        let product = multiply(simd, &sum, z);
        sum = one;
        add_multiple(simd, &mut sum[0], scale / f64::from(k), &product[0]);
        add_multiple(simd, &mut sum[1], scale / f64::from(k), &product[1]);
    }
    for _ in 0..halvings {
        sum = multiply(simd, &sum, &sum);
    }
    sum
}

/// Returns Γ(z) for Re z > 0, by Stirling's series at z + 12.
fn gamma(z: Complex64) -> Complex64 {
    const SERIES: [f64; 6] =
        [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0];
    let w = z + 12.0;
    let series: Complex64 = (0..).zip(SERIES).map(|(k, c)| c / w.powi(2 * k + 1)).sum();
    let shifted = ((w - 0.5) * w.ln() - w + series).exp() * TAU.sqrt();
    (0..12).fold(shifted, |gamma, k| gamma / (z + f64::from(k)))
}
