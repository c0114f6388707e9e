//! Local root numbers at the bad primes of a minimal model.
//!
//! The formulas for primes above 3 are Rohrlich's (1993). The tables at 2 and 3 are Halberstadt's
//! (1998), arranged by the valuations of c4, c6 and Δ as in Rizzo, *Average root numbers for a
//! nonconstant family of elliptic curves* (2003).

use rug::Integer;

use super::Adic;
use crate::Curve;
use crate::curve::valuation;

/// Returns the local root number at a bad prime `p` > 3.
pub(super) fn above_3(curve: &Curve, discriminant: &Integer, p: &Integer) -> i8 {
    let symbol = |n: Integer| n.jacobi(p) as i8;
    if !curve.c4.is_divisible(p) {
        return -symbol(-curve.c6.clone());
    }
    let v = valuation(discriminant, p);
    let potentially_multiplicative = valuation(&curve.c4, p).saturating_mul(3) < v;
    symbol(Integer::from(match v {
        _ if potentially_multiplicative => -1,
        3 | 9 => -2,
        4 | 8 => -3,
        _ => -1,
    }))
}

/// Returns the local root number at 3, which must be a bad prime.
pub(super) fn at_3([c4, c6, discriminant]: [Adic; 3]) -> i8 {
    let u = c4.unit;
    let w = c6.unit;
    let d = discriminant.unit;
    // `tame` tells whether the Kodaira type is III or III*, rather than II or IV*.
    let tame = |v4| (w * w + 2 - if c4.valuation == v4 { 3 * u } else { 0 }) % 9 == 0;
    sign(match (c4.valuation, c6.valuation, discriminant.valuation) {
        (0, ..) => w % 3 == 1,
        (2, 3, 6..) | (3, 6.., 6) => false,
        (2.., 3, 3) => tame(2) || matches!(w % 9, 4 | 7 | 8),
        (2, 4, 3) => u % 3 != w % 3,
        (2, 3, 5) => d % 3 == w % 3,
        (3.., 4, 5) | (4.., 5, 7) | (4, 7, 9) => w % 3 == 2,
        (3, 5, 6) => u % 3 == 2,
        (4, 6, 9) => tame(4) || matches!(w % 9, 4 | 8),
        (5.., 6, 9) => tame(4) || matches!(w % 9, 1 | 2),
        (4, 6, 10) => matches!(w % 9, 2 | 7),
        (4, 6, 11) | (5.., 7, 11) | (6.., 8, 13) => w % 3 == 1,
        (2, 5.., 3) | (2, 3, 4) | (4, 8.., 9) | (5, 8, 12) => true,
        other => unreachable!("no minimal model has the valuations {other:?} at 3"),
    })
}

/// Returns the local root number at 2, which must be a bad prime.
pub(super) fn at_2([c4, c6, discriminant]: [Adic; 3]) -> i8 {
    let u = c4.unit;
    let w = c6.unit;
    let d = discriminant.unit;
    // `c6_over(k)` is c6/2^k modulo 4, where 2^k divides c6.
    let c6_over = |k: u32| (w << (c6.valuation - k).min(2)) % 4;
    sign(match (c4.valuation, c6.valuation, discriminant.valuation) {
        (0, ..) => w % 8 == 3,
        (4, 5, 4) if u % 4 == w % 4 => u % 4 == 1,
        (4, 5, 4) => u % 4 == 1 && u * w % 8 == 3,
        (5, 5, 4) => w % 4 == 3 || w % 8 == 5,
        (4, 7.., 6) if u % 4 == 1 => c6.valuation == 7,
        (4, 7.., 6) => matches!((u + 12 * c6_over(7)) % 16, 7 | 11),
        (5, 6, 6) => u % 4 == 3,
        (6.., 6, 6) | (7.., 8, 10) | (8.., 10, 14) => w % 4 == 1,
        (4, 6, 7) => w % 8 == 5 || w % 8 == 5 * u % 8,
        (4, 6, 8) => matches!((u + 2 * w) % 32, 3 | 19 | 23),
        (5, 7, 8) => (2 * u + w) % 8 == 7 || w % 8 == 3,
        (6, 7, 8) => (2 * u + w) % 8 != 7,
        (4, 6, 9) => (u + 2 * w) % 32 == 11 || w % 8 == 7,
        (5, 8, 9) => matches!((u + 2 * w) % 8, 1 | 7),
        (5, 9.., 9) => matches!(u % 8, 1 | 3),
        (4, 6, 10) => w % 4 == 1 || matches!((u + 62 * w) % 64, 3 | 19),
        (6, 8, 10) => u * w % 4 == 3,
        (4, 6, 11) => w % 8 != 7,
        (6.., 5, 4) | (7.., 7, 8) | (4, 6, 12..) | (8.., 9, 12) => false,
        (6, 10.., 12) if u % 4 == 3 => c6.valuation == 10,
        (6, 10, 12) => matches!((u + 4 * w) % 16, 9 | 13),
        (6, 11.., 12) => matches!((u + 4 * c6_over(10)) % 16, 5 | 9),
        (7, 9, 12) => matches!((u % 4, w % 8), (1, 1 | 7) | (3, 1 | 3)),
        (6, 9, 13) => (u + 4 * w) % 16 == 3 || u % 16 == 11,
        (6, 9, 14) => d % 4 == w % 4,
        (7, 10, 14) => matches!((u % 8, w % 8), (1, 5 | 7) | (3, 3 | 5) | (5, 1 | 3) | (7, 1 | 7)),
        (6, 9, 15) => d % 4 == 3,
        (7, 11, 15) => matches!((u + 2 * w) % 8, 1 | 3),
        (7, 12.., 15) => matches!(u % 8, 5 | 7),
        (6, 9, 16..) => w % 4 == 3,
        other => unreachable!("no minimal model has the valuations {other:?} at 2"),
    })
}

fn sign(positive: bool) -> i8 {
    if positive { 1 } else { -1 }
}
