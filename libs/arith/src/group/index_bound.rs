//! Proves a lower bound on the regulator of any lattice of points, which bounds the index of a
//! lattice in its saturation.
//!
//! The method is a simple form of that of Cremona and Siksek (2006). It bounds the height of the
//! points that lie on the identity component at every place, and Hermite's constant turns that into a
//! bound on the regulator.

use std::f64::consts::{PI, TAU};

use crate::factor::Effort;
use crate::local::Factored;
use crate::primes::primes_to;
use crate::{Curve, Prime, Progress, Result, ap};

/// The largest multiple of a point whose denominator is considered.
const MAX_MULTIPLE: u32 = 360;

/// Returns a lower bound on the regulator of `rank` independent points. It is 0 if the discriminant
/// does not factor quickly.
pub(super) fn least_regulator(curve: &Curve, rank: usize, progress: &dyn Progress) -> Result<f64> {
    let Factored { curve, discriminant, data, unfactored } =
        curve.factored(&[], Effort::Quick, progress)?;
    if !unfactored.is_empty() {
        return Ok(0.0);
    }
    // The points on all the identity components form a subgroup. Its index divides the product of
    // the numbers of components, and also the rank-th power of their least common multiple.
    let components =
        data.iter().map(|local| local.tamagawa).chain([1 + u32::from(discriminant > 0)]);
    let lcm = components.clone().fold(rug::Integer::from(1), rug::Integer::lcm_u).to_f64();
    let rank = rank as f64;
    let index = components.map(f64::from).product::<f64>().min(lcm.powf(rank));
    let hermite = (4f64 / 3.0).powf((rank - 1.0) / 2.0).min(1.0 + rank / 4.0);
    Ok((least_height(&curve, progress)? / hermite).powf(rank) / (index * index))
}

/// Returns a lower bound on the height of a non-torsion point that lies on the identity component at
/// every place of a minimal model.
///
/// Such a point P has k²·ĥ(P) = λ_∞(kP) + log of the denominator of x(kP). If the number of smooth
/// points modulo p divides k, then p² divides that denominator.
fn least_height(curve: &Curve, progress: &dyn Progress) -> Result<f64> {
    let pairs = primes_to(MAX_MULTIPLE).map(|p| Ok((curve, Prime::new(p.into())?)));
    let pairs = pairs.collect::<Result<Vec<_>>>()?;
    let discriminant = curve.model_discriminant();
    let mut sums = vec![least_real_height(curve); MAX_MULTIPLE as usize + 1];
    for ((_, p), trace) in pairs.iter().zip(ap(&pairs, progress)?) {
        let p = p.get();
        let mut step = p as i64 - trace + i64::from(!discriminant.is_divisible_u(p as u32));
        // Multiplying by p moves a point one level deeper into the formal group.
        while step <= i64::from(MAX_MULTIPLE) {
            sums.iter_mut().step_by(step as usize).for_each(|sum| *sum += 2.0 * (p as f64).ln());
            step *= p as i64;
        }
    }
    Ok((1..).zip(&sums[1..]).map(|(k, sum)| sum / f64::from(k * k)).fold(0.0, f64::max))
}

/// Returns a lower bound on the local height on the identity component of E(R).
///
/// With the real period ω and Tate's real parameter q, the product formula for the local height gives
/// the bound 2·log(π/ω) + 4·Σ log((1 − |q|^n)/(1 + |q|^n)).
fn least_real_height(curve: &Curve) -> f64 {
    let [log_real, log_imaginary] = curve.log_periods();
    let log_q = -TAU * (log_imaginary - log_real).exp();
    // Each term is 4·log tanh(n·|log q|/2), and those past e^−40 are lost in the margin.
    let exponents = (1..).map(|n| -log_q * f64::from(n)).take_while(|&exponent| exponent < 40.0);
    let sum: f64 = exponents.map(|exponent| 4.0 * (exponent / 2.0).tanh().ln()).sum();
    2.0 * (PI.ln() - log_real) + sum - 1e-6
}
