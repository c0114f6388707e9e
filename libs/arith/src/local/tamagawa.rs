//! The Tamagawa number c_p of a model that is minimal at p.

use rug::Integer;
use rug::ops::{Pow, RemRounding};

use super::SmallModel;
use crate::Curve;
use crate::curve::valuation;

/// Returns c_p at the bad prime `p`, which has the exponent `v` in the discriminant.
pub(super) fn at(curve: &Curve, discriminant: &Integer, p: &Integer, v: u32) -> u32 {
    let v4 = valuation(&curve.c4, p);
    let twist = Integer::from(-&curve.c6);
    let part = |n: &Integer, power: u32| n / p.clone().pow(power);
    if v4 == 0 {
        let is_split = if *p == 2 { twist.mod_u(8) == 1 } else { twist.legendre(p) == 1 };
        return if is_split { v } else { 2 - v % 2 };
    } else if v4 < v.div_ceil(3) {
        // A ramified twist of a Tate curve has c_p = 4 if the parameter q is a norm, and c_p = 2
        // otherwise. Up to squares, q is Δ.
        return 3u32.saturating_add_signed(hilbert(discriminant, &twist, p));
    } else if let Some(small @ (2 | 3)) = p.to_i64() {
        return SmallModel::of(curve).fibre(small).1;
    }
    match v {
        3 | 9 => 2,
        4 | 8 => 2u32.saturating_add_signed(part(&(twist * 6), v / 2).legendre(p)),
        6 if part(discriminant, 6).legendre(p) < 0 => 2,
        6 if splits(part(&curve.c4, 2) * -3, part(&curve.c6, 3) * -2, p) => 4,
        _ => 1,
    }
}

/// Returns the Hilbert symbol (a, b) at p.
fn hilbert(a: &Integer, b: &Integer, p: &Integer) -> i32 {
    let [(u, m), (w, n)] = [a, b].map(|x| x.clone().remove_factor(p));
    if *p != 2 {
        let sign = if p.mod_u(4) == 3 && m * n % 2 == 1 { -1 } else { 1 };
        return sign * u.legendre(p).pow(n % 2) * w.legendre(p).pow(m % 2);
    }
    let u = u.mod_u(8);
    let w = w.mod_u(8);
    let exponent = (u / 2) * (w / 2) + m * ((w * w - 1) / 8) + n * ((u * u - 1) / 8);
    1 - 2 * (exponent % 2) as i32
}

/// Returns whether x³ + ax + b has three distinct roots modulo p, by testing that x^p = x modulo
/// the cubic and p.
fn splits(a: Integer, b: Integer, p: &Integer) -> bool {
    let mut power = [1, 0, 0].map(Integer::from);
    for bit in (0..p.significant_bits()).rev() {
        let mut product = <[Integer; 6]>::default();
        let shift = usize::from(p.get_bit(bit));
        for (i, j) in (0..9).map(|cell| (cell / 3, cell % 3)) {
            product[i + j + shift] += &power[i] * &power[j];
        }
        for degree in (3..6).rev() {
            let top = std::mem::take(&mut product[degree]);
            product[degree - 2] -= &top * &a;
            product[degree - 3] -= &top * &b;
        }
        power = std::array::from_fn(|i| std::mem::take(&mut product[i]).rem_euc(p));
    }
    power == [0, 1, 0]
}
