//! The local height at the real place, by the arithmetic-geometric mean of Bost and Mestre.
//!
//! No difference of close numbers is ever rounded: those that matter come from the exact value of
//! y² and from the exact discriminant, and are kept as logarithms.

use std::f64::consts::LN_2;

use rug::{Integer, Rational};

use super::Heights;
use crate::period::{RealLocus, ln};

/// Once x is e^40 times the size of the roots, the local height is log x to full precision.
const LOG_FAR: f64 = 40.0;

impl Heights<'_> {
    /// Returns whether the point with this x lies on the unbounded component of E(R).
    pub(super) fn is_on_identity_component(&self, x: &Rational) -> bool {
        // The cubic's right-hand critical point, where 3x² + a = 0, lies between the components.
        let slope = || {
            Integer::from(x.denom().square_ref()) * &self.model.a
                + Integer::from(x.numer().square_ref()) * 3u32
        };
        !self.locus.has_two_components || *x > 0 && slope() > 0
    }

    /// Returns the local height of a point with y ≠ 0 on the identity component.
    pub(super) fn at_infinity(&self, [x, y]: &[Rational; 2]) -> f64 {
        let RealLocus { least_root, log_scale, log_gaps, has_two_components, .. } = self.locus;
        let log_unit = log_scale + 36f64.ln();
        let log_size = |n: &Rational| ln(n.numer()) - ln(n.denom());
        let log_x = log_size(x) - log_unit;
        if log_x > LOG_FAR {
            return log_size(x);
        }
        let log_cubic = 2.0 * log_size(y) - 3.0 * log_unit;
        let distance = if *x < 0 { -log_x.exp() } else { log_x.exp() } - least_root;
        if has_two_components {
            // The cubic is (x − e1)(x − e2)(x − e3). That gives the product of the two nearer
            // distances, and their difference is e1 − e2.
            let log_half_gap = log_gaps[1] - LN_2;
            let log_root = log_sum(2.0 * log_half_gap, log_cubic - distance.ln()) / 2.0;
            return log_unit + by_agm(log_gaps, [distance.ln(), log_sum(log_half_gap, log_root)]);
        }
        // The cubic is d·(d² + 3ed + β²), where d is the distance from the real root e. The
        // 2-isogeny with the kernel (e, 0) leads to a curve with three real roots, and there the
        // height is twice this one, less log d.
        let beta = log_gaps[0].exp() / 4.0;
        let log_distance = match distance < beta / 2.0 {
            true => log_cubic - ((distance + 3.0 * least_root) * distance + beta * beta).ln(),
            false => distance.ln(),
        };
        let log_far = 2.0 * (log_distance.exp() + beta).ln() - log_distance;
        log_unit
            + (by_agm(log_gaps, [log_far, log_cubic - 2.0 * log_distance]) + log_distance) / 2.0
    }
}

/// Returns the local height on a curve with the roots e1 > e2 > e3, given the logarithms of
/// a² = e1 − e3 and b² = e1 − e2, and those of s² = x − e3 and t² = x − e2.
///
/// Each step passes to a 2-isogenous curve, on which a, b and s are (a + b)/2, √(ab) and (s + t)/2.
/// The height is log s_1² + Σ 2^n·log(s_(n+1)²/s_n²), summed over n ≥ 1.
fn by_agm(log_gaps: [f64; 2], [log_far, log_near]: [f64; 2]) -> f64 {
    let normalised = |log_square: f64| (log_square - log_far) / 2.0;
    let [mut log_b, mut log_t] = [log_gaps[1], log_near].map(normalised);
    // Where a is near s, it comes from s² − t² = a² − b². Otherwise the rounding error of its
    // logarithm would break that identity, and the weights would magnify the difference.
    let mut a = match log_t < -LN_2 {
        true => (1.0 - (2.0 * log_t).exp() + (2.0 * log_b).exp()).sqrt(),
        false => normalised(log_gaps[0]).exp(),
    };
    let mut s = 1.0;
    let mut squares_difference = a * a - (2.0 * log_b).exp();
    let mut height = log_far;
    let mut weight = 2.0;
    loop {
        let [b, t] = [log_b.exp(), log_t.exp()];
        // The ratio of the next s to this one is 1 − (s − t)/2s, and s² − t² = a² − b².
        let term = weight * (-squares_difference / (2.0 * s * (s + t))).ln_1p();
        height += term;
        if term.abs() < 1e-18 || term.is_nan() {
            return height;
        }
        log_t = ((s + a + t - b) / 2.0).ln() + (log_sum(log_t, log_b) - (s + a).ln()) / 2.0;
        log_b = (a.ln() + log_b) / 2.0;
        squares_difference = ((a - b) / 2.0).powi(2);
        (a, s) = ((a + b) / 2.0, (s + t) / 2.0);
        weight *= 2.0;
    }
}

/// Returns log(e^a + e^b).
fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}
