//! Computes the periods and the Faltings height by the arithmetic-geometric mean.
//!
//! The differences of the roots of x³ − (c4/48)·x − c6/864 are computed from the exact discriminant
//! and kept as logarithms. So no precision is lost when roots are close or coefficients are huge.

use std::f64::consts::{LN_2, PI, TAU};

use rug::Integer;

use crate::{Curve, Error, Progress, Result, excerpt};

impl Curve {
    /// Returns Ω, the integral of |ω| over E(R) on a minimal model. It is the least real period,
    /// doubled if Δ > 0.
    pub fn real_period(&self, known_primes: &[Integer], progress: &dyn Progress) -> Result<f64> {
        let period = self.minimal(known_primes, progress)?.real_locus().log_period.exp();
        if period.is_normal() {
            Ok(period)
        } else {
            Err(Error::TinyPeriod(excerpt(&self.to_string())))
        }
    }

    /// Returns the Faltings height, which is −½·log of the area of the period lattice of a minimal
    /// model.
    pub fn faltings_height(
        &self,
        known_primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<f64> {
        let [real, imaginary] = self.minimal(known_primes, progress)?.log_periods();
        Ok(-(real + imaginary) / 2.0)
    }

    /// Returns the logarithms of the least real period of the stored model, and of the least
    /// positive imaginary part of a period.
    pub(crate) fn log_periods(&self) -> [f64; 2] {
        // The twist by −1 has the same lattice, turned by a right angle.
        let twist = Self { c4: self.c4.clone(), c6: -self.c6.clone() };
        let locus = self.real_locus();
        let log_components = if locus.has_two_components { LN_2 } else { 0.0 };
        [locus.log_period - log_components, twist.real_locus().log_period - LN_2]
    }

    /// Describes the real points of the stored model, which may not be minimal.
    pub(crate) fn real_locus(&self) -> RealLocus {
        let discriminant = self.model_discriminant();
        // In units of this scale, the larger of |c4| and |c6| is 1.
        let log_scale = (ln(&self.c4) / 2.0).max(ln(&self.c6) / 3.0);
        let scaled =
            |n: &Integer, weight: f64| (ln(n) - weight * log_scale).exp().copysign(n.to_f64());
        let c4 = scaled(&self.c4, 2.0);
        let c6 = scaled(&self.c6, 3.0);
        // `log_gap` is the logarithm of √|c4³ − c6²|.
        let log_gap = (ln(&discriminant) + 1728f64.ln()) / 2.0 - 3.0 * log_scale;
        let (least_root, log_gaps) = if discriminant > 0 {
            // The roots are (√c4/6)·cos((π − ψ + 2πk)/3).
            let psi = log_gap.exp().atan2(-c6);
            let log_sine =
                if psi < 1e-8 { log_gap - (-3.0 * c6).ln() } else { (psi / 3.0).sin().ln() };
            let log_differences =
                [((PI + psi) / 3.0).sin().ln(), log_sine].map(|x| x + (c4 / 12.0).ln() / 2.0);
            (-c4.sqrt() / 6.0 * (psi / 3.0).cos(), log_differences)
        } else {
            // Cardano's formula gives the real root e = (u + v)/12. Its distance β from the other
            // two roots satisfies 4β² − 9e² = (u − v)²/48.
            let u = (c6 + log_gap.exp().copysign(c6)).cbrt();
            let v = c4 / u;
            let root = (u + v) / 12.0;
            let norm = u * u + u * v + v * v;
            let beta = (norm / 48.0).sqrt();
            let log_sum = (2.0 * beta + 3.0 * root.abs()).ln();
            let log_product = 2.0 * (LN_2 + log_gap - norm.ln()) - 48f64.ln();
            let log_second = if root >= 0.0 { log_sum } else { log_product - log_sum };
            (root, [(4.0 * beta).ln(), log_second])
        };
        let log_period = TAU.ln() - log_agm(log_gaps.map(|x| x / 2.0)) - log_scale / 2.0;
        RealLocus {
            log_period,
            least_root,
            log_scale,
            log_gaps,
            has_two_components: discriminant > 0,
        }
    }
}

/// The period, the shape and the scale of the real points of a model.
pub(crate) struct RealLocus {
    /// The logarithm of the real period Ω.
    pub log_period: f64,
    /// The least real root of the cubic, in units of the scale.
    pub least_root: f64,
    /// The logarithm of the scale, which is max(|c4|^(1/2), |c6|^(1/3)).
    pub log_scale: f64,
    /// The logarithms of e1 − e3 and e1 − e2 in units of the scale, where e1 > e2 > e3 are the roots
    /// of the cubic. If only one root is real, they are those of the 2-isogenous real curve instead.
    pub log_gaps: [f64; 2],
    /// Whether the cubic has three real roots.
    pub has_two_components: bool,
}

/// Returns log |n|, even if `n` is too large for a float.
pub(crate) fn ln(n: &Integer) -> f64 {
    let (fraction, exponent) = n.to_f64_exp();
    fraction.abs().ln() + f64::from(exponent) * LN_2
}

/// Returns the logarithm of the arithmetic-geometric mean of two numbers, given their logarithms.
fn log_agm([mut a, mut b]: [f64; 2]) -> f64 {
    // Each step halves a large gap and squares a small one. No curve's gap reaches 2^25, so 32
    // steps are enough.
    for _ in 0..32 {
        let gap = (a - b).abs();
        (a, b) = (a.max(b) + (-gap).exp().ln_1p() - LN_2, (a + b) / 2.0);
        if gap < 1e-8 {
            break;
        }
    }
    a
}
