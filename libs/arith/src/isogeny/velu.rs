//! Finds the isogenies of degrees 2 and 3 by Vélu's formulas, in 128-bit arithmetic.
//!
//! Nearly all isogenies have these degrees. On y² = x³ − 27·c4·x − 54·c6, a rational kernel has
//! x = 3r for an integer root r of the monic division polynomial.

use crate::Curve;

/// Returns the curves that are ℓ-isogenous to a minimal curve, on their minimal models. It returns
/// `None` if ℓ is above 3, or if the curve is too large for 128 bits.
pub(super) fn neighbours(curve: &Curve, l: u32) -> Option<Vec<Curve>> {
    // Every root of the division polynomial, whose degree is ℓ + 1, is below 2^bits.
    let bits =
        2 + curve.c4.significant_bits().div_ceil(2).max(curve.c6.significant_bits().div_ceil(3));
    if l > 3 || (l + 1) * bits > 124 {
        return None;
    }
    let (c4, c6, bound) = (curve.c4.to_i128()?, curve.c6.to_i128()?, 1 << bits);

    // In each of three intervals, the polynomial has at most one root. The cubic turns at ±√c4. The
    // quartic has two real roots, and is not positive at 0.
    let turn = if l == 2 { c4.max(0).isqrt() as i64 } else { 0 };
    let intervals =
        [(-bound, -turn - 1, if l == 2 { 1 } else { -1 }), (-turn, turn, -1), (turn + 1, bound, 1)];
    let polynomial = |r: i128| match l {
        2 => (r * r - 3 * c4) * r - 2 * c6,
        _ => ((r * r - 6 * c4) * r - 8 * c6) * r - 3 * c4 * c4,
    };
    let roots = intervals
        .into_iter()
        .filter_map(|(first, last, slope)| root(first, last, |r| slope * polynomial(r)));

    // Vélu's model is the minimal one, or that scaled by ℓ.
    let image = |r: i128| {
        let (c4, c6) = match l {
            2 => (5 * r * r - 4 * c4, (11 * r * r - 12 * c4) * r),
            _ => (10 * r * r - 9 * c4, (35 * r * r - 63 * c4) * r - 27 * c6),
        };
        Curve::from_invariants(c4.into(), c6.into())
    };
    roots.map(image).collect()
}

/// Returns the integer from `first` to `last` at which `f` is 0, if there is one. In that interval,
/// `f` must be negative below its root and positive above it.
fn root(mut first: i64, mut last: i64, f: impl Fn(i128) -> i128) -> Option<i128> {
    while first < last {
        let middle = (first + last) >> 1;
        (first, last) = if f(middle.into()) < 0 { (middle + 1, last) } else { (first, middle) };
    }
    Some(first.into()).filter(|&r| f(r) == 0)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::super::GENUS_0;
    use super::*;
    use crate::NoProgress;

    #[test]
    fn the_modular_curves_give_the_same_neighbours_up_to_the_largest_size() {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let models = |curves: Vec<Curve>| {
            let mut models: Vec<_> = curves.iter().map(Curve::model).collect();
            models.sort();
            models.dedup();
            models
        };
        let mut isogenies = 0;
        for _ in 0..3000 {
            let size = 1i128 << rng.random_range(0..38);
            let [a, b] = [(); 2].map(|()| rng.random_range(-size..=size));
            let text = match rng.random_range(0..5) {
                0 => format!("[0,{a},0,{},0]", b * size),
                1 => format!("[0,{},0,{},0]", a + b, a * b),
                2 => format!("[{},0,{b},0,0]", a % 30_000),
                3 => format!("[0,{}]", a * b),
                _ => format!("[{a},0]"),
            };
            let Ok(curve) = text.parse::<Curve>() else { continue };
            let curve = curve.minimal(&[], &NoProgress).unwrap();
            for modular_curve in &GENUS_0[..2] {
                let Some(found) = neighbours(&curve, modular_curve.degree) else { continue };
                isogenies += found.len();
                assert_eq!(models(found), models(modular_curve.neighbours(&curve)), "{text}");
            }
        }
        assert!(isogenies > 3000, "{isogenies}");
    }
}
