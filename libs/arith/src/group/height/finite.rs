//! The sum of the local heights at all primes.
//!
//! A prime contributes its part of the denominator of x, less a correction if the point reduces to
//! the singular point. Above 3 the correction is homogeneous in a few valuations, and holds on any
//! model. So pairwise coprime numbers can stand in for the primes, and nothing needs to be factored.

use rug::{Integer, Rational};

use super::Heights;
use crate::curve::{reduced_b2, valuation};
use crate::factor::coprime_base;
use crate::factor::word::prime_factors;
use crate::period::ln;

impl Heights<'_> {
    /// Returns the sum of the local heights at the primes, for a point with y ≠ 0.
    pub(super) fn at_primes(&self, point: &[Rational; 2]) -> f64 {
        let [x, y] = point;
        let (n, d) = (x.numer(), x.denom());
        let slope =
            Integer::from(d.square_ref()) * &self.model.a + Integer::from(n.square_ref()) * 3u32;
        let mut singular = Integer::from(y.numer().gcd_ref(&slope));
        let mut total = ln(d);
        for p in [2, 3].map(Integer::from) {
            singular.remove_factor_mut(&p);
            total -= self.correction_at_2_or_3(point, &p) * p.to_f64().ln();
        }
        let numbers = [&self.curve.c4, &self.curve.c6, &self.discriminant, n, y.numer(), &slope];
        let base = match singular.to_u64() {
            Some(small) => prime_factors(small).into_iter().map(Integer::from).collect(),
            None => {
                let nonzero = numbers.into_iter().filter(|n| !n.is_zero());
                coprime_base(nonzero.map(|n| part_at_primes_of(n, &singular)))
            }
        };
        for q in base {
            total -= correction_above_3(numbers.map(|n| valuation(n, &q).into())) * ln(&q);
        }
        total
    }

    /// Returns the multiple of log p by which the local height at p = 2 or 3 falls short of p's part
    /// of the denominator. It applies Silverman's formulas on the reduced model, which is minimal
    /// at p.
    fn correction_at_2_or_3(&self, [x, y]: &[Rational; 2], p: &Integer) -> f64 {
        let (n, d) = (x.numer(), x.denom());
        let v = |n: &Integer| f64::from(valuation(n, p));
        if d.is_divisible(p) {
            return 0.0;
        }
        // The coordinates there are (x − 3·b2)/36, and ψ2 = y/108.
        let b2 = reduced_b2(self.curve.c6.mod_u(12).into());
        let of_scaling = v(&(Integer::from(d * (-3 * b2)) + n)).min(2.0);
        let psi2 = v(y.numer()) - if *p == 2 { 2.0 } else { 3.0 };
        if of_scaling < 2.0 || psi2 <= 0.0 || !self.discriminant.is_divisible(p) {
            return of_scaling;
        }
        // On the short model ψ3 is 3x⁴ + 6ax² + 12bx − a², which is 6⁸ times that of the reduced one.
        let (a, b) = (&self.model.a, &self.model.b);
        let [square, scaled_a] = [Integer::from(n.square_ref()), Integer::from(d.square_ref()) * a];
        let linear = Integer::from(d.square_ref()) * d * n * b * 12u32;
        let psi3 = (Integer::from(&scaled_a * 2u32) + &square) * square * 3u32 + linear;
        let psi3 = v(&(psi3 - scaled_a.square())) - 8.0;
        of_scaling
            + match () {
                _ if psi3 <= 0.0 => 0.0,
                _ if !self.curve.c4.is_divisible(p) => on_polygon(psi2, v(&self.discriminant)),
                _ if psi3 >= 3.0 * psi2 => 2.0 * psi2 / 3.0,
                _ => psi3 / 4.0,
            }
    }
}

/// Returns the correction at a prime above 3, given the valuations of c4, c6, Δ, x, y and 3x² + a.
///
/// Over an extension, scaling by an element of the valuation u makes the model semistable.
fn correction_above_3([c4, c6, discriminant, x, y, slope]: [f64; 6]) -> f64 {
    let u = (c4 / 4.0).min(c6 / 6.0);
    let sides = discriminant - (3.0 * c4).min(2.0 * c6);
    let is_singular = sides > 0.0 && y > 3.0 * u && slope > 4.0 * u;
    x.min(2.0 * u) + if is_singular { on_polygon(y - 3.0 * u, sides) } else { 0.0 }
}

/// Returns the correction for a singular point where the reduction has the type I_n, given the
/// valuation of ψ2 and n.
fn on_polygon(psi2: f64, n: f64) -> f64 {
    let component = psi2.min(n / 2.0);
    component * (n - component) / n
}

/// Returns the largest divisor of `n` ≠ 0 whose primes all divide `m`.
fn part_at_primes_of(n: &Integer, m: &Integer) -> Integer {
    let mut part = Integer::from(n.gcd_ref(m));
    loop {
        let larger = Integer::from(part.square_ref()).gcd(n);
        if larger == part {
            return part;
        }
        part = larger;
    }
}
