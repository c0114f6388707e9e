//! Proves points independent by quadratic characters, without heights or factoring.
//!
//! For a good prime p and a root θ of the cubic f modulo p, the symbol (x − θ | p), or (f′(θ) | p)
//! where x ≡ θ, is a homomorphism E(Q) → ±1. So the rank over F_2 of the points' symbols is at most
//! dim E(Q)/2E(Q), which is the rank plus the dimension of the rational 2-torsion.

use super::Abscissa;
use crate::Curve;
use crate::modular::{jacobi, residue};
use crate::primes::primes_to;

/// How many more characters than points are used. An independent point then looks dependent with a
/// probability of 2^−24.
const EXTRA_CHARACTERS: usize = 24;

/// The most characters that are used, since the symbols of a point are the bits of a `u64`.
const MAX_CHARACTERS: usize = 64;

/// Returns the `points` whose symbols are independent of those of the earlier points.
///
/// The first few are left out, one for each generator of the 2-torsion, so that the length of the
/// result is a lower bound on the rank.
pub(super) fn basis<'a>(curve: &Curve, mut points: Vec<&'a Abscissa>) -> Vec<&'a Abscissa> {
    if points.is_empty() {
        return points;
    }
    let b2 = curve.b_invariants()[0].to_i64_wrapping();
    let wanted = (points.len() + EXTRA_CHARACTERS).min(MAX_CHARACTERS);
    let mut characters = Vec::new();
    // The roots are those of X³ − 27·c4·X − 54·c6, where X = 36x + 3·b2.
    for p in primes_to(u32::MAX).skip(2) {
        let [c4, c6] = [&curve.c4, &curve.c6].map(|c| residue(c, p.into()));
        let p = u64::from(p);
        let a = 27 * (p - c4) % p;
        if characters.len() >= wanted {
            break;
        } else if (c4 * c4 % p * c4 + (p - c6) * c6) % p != 0 {
            let roots = (0..p).filter(|x| ((x * x + a) % p * x + 54 * (p - c6)).is_multiple_of(p));
            characters.extend(roots.take(2).map(|root| (p, root, (3 * root * root + a) % p)));
        }
    }
    let mut echelon: Vec<u64> = Vec::new();
    points.retain(|point| {
        let square = i64::from(point.b).pow(2);
        let symbols =
            characters.iter().take(MAX_CHARACTERS).fold(0, |symbols, &(p, root, slope)| {
                let difference =
                    (36 * point.a + (3 * b2 - root as i64) * square).rem_euclid(p as i64) as u64;
                symbols << 1
                    | u64::from(jacobi(if difference == 0 { slope } else { difference }, p) < 0)
            });
        let rest = echelon.iter().fold(symbols, |rest, row| rest.min(rest ^ row));
        echelon.extend((rest != 0).then_some(rest));
        rest != 0
    });
    points.split_off(points.len().min(curve.two_torsion_rank() as usize))
}
