//! Counting points one x at a time: for tiny primes, and to test the other engines.

use super::{ShortCurve, Trace};
use crate::local::SmallModel;

/// a_p = −Σ χ(x³ + ax + b), for p < 2^21.
pub(crate) fn trace(ShortCurve { p, a, b }: ShortCurve) -> i64 {
    let mut chi = vec![-1i8; p as usize];
    for y in 0..=p / 2 {
        chi[(y * y % p) as usize] = i8::from(y != 0);
    }
    -(0..p).map(|x| i64::from(chi[(((x * x + a) * x + b) % p) as usize])).sum::<i64>()
}

/// Counts on the long equation. With the singular point counted, the formula holds at bad p too.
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
