//! Proves points independent by [quadratic characters](crate::characters).
//!
//! The rank over F_2 of the points' symbols is at most dim E(Q)/2E(Q), which is the rank plus the
//! dimension of the rational 2-torsion.

use super::Abscissa;
use crate::Curve;
use crate::characters::{Characters, SymbolSpan};

/// How many more characters than points are used. An independent point then looks dependent with a
/// probability of 2^−24.
const EXTRA_CHARACTERS: usize = 24;

/// The most characters that are used. No search finds small points of a rank near this.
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
    let characters = Characters::new(curve, (points.len() + EXTRA_CHARACTERS).min(MAX_CHARACTERS));
    let mut span = SymbolSpan::default();
    points.retain(|point| {
        // On the short model, the x-coordinate is 36x + 3·b2.
        let square = i64::from(point.b).pow(2);
        let x = [36 * point.a + 3 * b2 * square, square];
        span.extend(characters.symbols(|p| x.map(|n| n.rem_euclid(p as i64) as u64)))
    });
    points.split_off(points.len().min(curve.two_torsion_rank() as usize))
}
