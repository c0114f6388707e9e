//! The real period, by the arithmetic-geometric mean.
//!
//! The differences of the roots of x³ − (c4/48)·x − c6/864 are taken from the exact discriminant
//! and kept as logarithms. So roots that nearly meet, and coefficients of any size, lose nothing.

use std::f64::consts::{LN_2, PI, TAU};

use rug::Integer;

use crate::{Curve, Error, Progress, Result, excerpt};

impl Curve {
    /// Ω, the integral of |ω| over E(R) on a minimal model: the least real period, doubled if Δ > 0.
    pub fn real_period(&self, known_primes: &[Integer], progress: &dyn Progress) -> Result<f64> {
        let period = self.minimal(known_primes, progress)?.real_locus().log_period.exp();
        if period.is_normal() {
            Ok(period)
        } else {
            Err(Error::TinyPeriod(excerpt(&self.to_string())))
        }
    }

    /// What the real points of the model held look like.
    pub(crate) fn real_locus(&self) -> RealLocus {
        let discriminant = self.model_discriminant();
        // In units of this scale, the larger of |c4| and |c6| is 1.
        let log_scale = (ln(&self.c4) / 2.0).max(ln(&self.c6) / 3.0);
        let scaled =
            |n: &Integer, weight: f64| (ln(n) - weight * log_scale).exp().copysign(n.to_f64());
        let (c4, c6) = (scaled(&self.c4, 2.0), scaled(&self.c6, 3.0));
        // The logarithm of √|c4³ − c6²|.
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
            // Cardano's root e = (u + v)/12 is β away from the other two, and 4β² − 9e² = (u − v)²/48.
            let u = (c6 + log_gap.exp().copysign(c6)).cbrt();
            let v = c4 / u;
            let (root, norm) = ((u + v) / 12.0, u * u + u * v + v * v);
            let beta = (norm / 48.0).sqrt();
            let log_sum = (2.0 * beta + 3.0 * root.abs()).ln();
            let log_product = 2.0 * (LN_2 + log_gap - norm.ln()) - 48f64.ln();
            let log_second = if root >= 0.0 { log_sum } else { log_product - log_sum };
            (root, log_agm([(4.0 * beta).ln(), log_second].map(|x| x / 2.0)))
        };
        RealLocus { log_period: TAU.ln() - log_mean - log_scale / 2.0, least_root, log_scale }
    }
}

pub(crate) struct RealLocus {
    /// log Ω.
    pub log_period: f64,
    /// The least real root of the cubic, in units of the scale.
    pub least_root: f64,
    /// The logarithm of max(|c4|^(1/2), |c6|^(1/3)).
    pub log_scale: f64,
}

/// log |n|, at any size.
pub(crate) fn ln(n: &Integer) -> f64 {
    let (fraction, exponent) = n.to_f64_exp();
    fraction.abs().ln() + f64::from(exponent) * LN_2
}

/// The logarithm of the arithmetic-geometric mean, from the logarithms of the two numbers.
fn log_agm([mut a, mut b]: [f64; 2]) -> f64 {
    // Each step halves the gap, and then squares it. No curve's gap reaches 2^25.
    for _ in 0..32 {
        let gap = (a - b).abs();
        (a, b) = (a.max(b) + (-gap).exp().ln_1p() - LN_2, (a + b) / 2.0);
        if gap < 1e-8 {
            break;
        }
    }
    a
}
