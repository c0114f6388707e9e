//! Finds approximately where a quartic is positive on the real line. No result is trusted unchecked.

use crate::descent::form::Form;

/// The largest |x/z| that is considered.
const FAR: f64 = 1e18;

/// Returns the intervals of x/z on which the quartic is positive.
pub(super) fn positive_intervals(quartic: &Form<5>) -> Vec<[f64; 2]> {
    let polynomial = quartic.floats();
    let mut ends = sign_changes(&polynomial);
    if value(&polynomial, -FAR) > 0.0 {
        ends.insert(0, -FAR);
    }
    ends.push(FAR);
    ends.as_chunks().0.to_vec()
}

/// Returns the x/z at which the quartic has a local maximum or minimum.
pub(in crate::descent) fn critical_points(quartic: &Form<5>) -> Vec<f64> {
    sign_changes(&derivative(&quartic.floats()))
}

/// Returns the places where a polynomial changes its sign, in increasing order.
///
/// It is monotonic between those of its derivative, so each place is found by bisection.
fn sign_changes(polynomial: &[f64]) -> Vec<f64> {
    let inner =
        if polynomial.len() > 2 { sign_changes(&derivative(polynomial)) } else { Vec::new() };
    let ends = Vec::from_iter([-FAR].into_iter().chain(inner).chain([FAR]));
    let is_positive = |x: f64| value(polynomial, x) > 0.0;
    let changes = ends.windows(2).filter(|pair| is_positive(pair[0]) != is_positive(pair[1]));
    let bisect = |pair: &[f64]| {
        let [mut low, mut high] = [pair[0], pair[1]];
        let sign = is_positive(low);
        while high - low > 1e-15 * low.abs().max(1.0) {
            let middle = (low + high) / 2.0;
            if is_positive(middle) == sign { low = middle } else { high = middle }
        }
        low
    };
    changes.map(bisect).collect()
}

fn derivative(polynomial: &[f64]) -> Vec<f64> {
    polynomial.iter().zip((1..polynomial.len()).rev()).map(|(c, power)| c * power as f64).collect()
}

fn value(polynomial: &[f64], x: f64) -> f64 {
    polynomial.iter().fold(0.0, |sum, coefficient| sum * x + coefficient)
}
