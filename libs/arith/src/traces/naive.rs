//! Counts points one x at a time, which serves for tiny primes and for testing the other methods.

use super::{ShortCurve, Trace};
use crate::local::SmallModel;

/// [`trace`] needs p below this limit, so that x³ + ax + b fits 64 bits.
pub(super) const PRIME_LIMIT: u64 = 1 << 21;

/// Returns a_p = −Σ χ(x³ + ax + b), where χ is the quadratic character, for p < 2^21.
pub(crate) fn trace(ShortCurve { p, a, b }: ShortCurve) -> i64 {
    let mut chi = vec![-1i8; p as usize];
    for y in 0..=p / 2 {
        chi[(y * y % p) as usize] = i8::from(y != 0);
    }
    -(0..p).map(|x| i64::from(chi[(((x * x + a) * x + b) % p) as usize])).sum::<i64>()
}

/// Returns the trace at p = 2 or 3, by counting points on the long Weierstrass equation.
///
/// The singular point is counted too, so that a_p = p + 1 − #E(F_p) also holds at a bad prime.
pub(super) fn at_2_or_3(model: SmallModel, p: i64) -> Trace {
    let [a1, a2, a3, a4, a6] = model.a.map(|a| a % p);
    let on_curve = |x: i64, y: i64| ((y + a1 * x + a3) * y - ((x + a2) * x + a4) * x - a6) % p == 0;
    let a = p - (0..p * p).filter(|i| on_curve(i % p, i / p)).count() as i64;
    match (model.is_singular(p), a) {
        (false, _) => Trace::good(a),
        (true, 0) => Trace::ADDITIVE,
        (true, _) => Trace(a),
    }
}

/// Returns the code of each curve's trace at a prime from 5 to 2^21.
#[cfg(test)]
pub(super) fn codes(curves: &[&crate::Curve], p: u32) -> Vec<i16> {
    let trace = |curve: &&crate::Curve| match super::Fibre::of(curve, p.into()) {
        super::Fibre::Known(trace) => trace,
        super::Fibre::Smooth(curve) => Trace::good(trace(curve)),
    };
    curves.iter().map(|curve| trace(curve).0 as i16).collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use crate::primes::primes_to;
    use crate::traces::ap;
    use crate::{Curve, NoProgress, Prime};

    /// A model is minimal at p if p^12 does not divide its discriminant. Its own points then give
    /// the trace.
    #[test]
    fn traces_at_small_primes_equal_a_count_of_all_pairs() {
        let mut rng = ChaCha8Rng::seed_from_u64(7);
        for _ in 0..300 {
            let [a1, a2, a3, a4, a6] = [(); 5].map(|()| rng.random_range(-30i64..=30));
            let Ok(curve) = format!("[{a1},{a2},{a3},{a4},{a6}]").parse::<Curve>() else {
                continue;
            };
            let b2 = a1 * a1 + 4 * a2;
            let b4 = 2 * a4 + a1 * a3;
            let b6 = a3 * a3 + 4 * a6;
            let b8 = (b2 * b6 - b4 * b4) / 4;
            let discriminant = -b2 * b2 * b8 - 8 * b4.pow(3) - 27 * b6 * b6 + 9 * b2 * b4 * b6;
            for p in primes_to(30).map(i64::from).filter(|p| discriminant % p.pow(12) != 0) {
                let is_point = |i: &i64| {
                    let x = i % p;
                    let y = i / p;
                    (y * y + a1 * x * y + a3 * y - x.pow(3) - a2 * x * x - a4 * x - a6) % p == 0
                };
                let expected = p - (0..p * p).filter(is_point).count() as i64;
                let prime = Prime::new(p.into()).unwrap();
                assert_eq!(
                    ap(&[(&curve, prime)], &NoProgress).unwrap(),
                    [expected],
                    "{curve} at {p}"
                );
            }
        }
    }
}
