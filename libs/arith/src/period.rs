//! Computes the real period by the arithmetic-geometric mean.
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

    /// Returns the period and the least real root of the stored model, which may not be minimal.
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
        let (least_root, log_mean) = if discriminant > 0 {
            // The roots are (√c4/6)·cos((π − ψ + 2πk)/3).
            let psi = log_gap.exp().atan2(-c6);
            let log_sine =
                if psi < 1e-8 { log_gap - (-3.0 * c6).ln() } else { (psi / 3.0).sin().ln() };
            let log_differences =
                [((PI + psi) / 3.0).sin().ln(), log_sine].map(|x| x + (c4 / 12.0).ln() / 2.0);
            (-c4.sqrt() / 6.0 * (psi / 3.0).cos(), log_agm(log_differences.map(|x| x / 2.0)))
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
            (root, log_agm([(4.0 * beta).ln(), log_second].map(|x| x / 2.0)))
        };
        RealLocus { log_period: TAU.ln() - log_mean - log_scale / 2.0, least_root, log_scale }
    }
}

/// The period, the left end and the scale of the real points of a model.
pub(crate) struct RealLocus {
    /// The logarithm of the real period Ω.
    pub log_period: f64,
    /// The least real root of the cubic, in units of the scale.
    pub least_root: f64,
    /// The logarithm of the scale, which is max(|c4|^(1/2), |c6|^(1/3)).
    pub log_scale: f64,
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
