//! Searches for rational points of small height, and counts how many of them are independent.

mod independence;
mod sieve;

use std::fmt;

use pulp::Arch;
use rug::{Integer, Rational};

use crate::factor::word::gcd;
use crate::{Curve, Error, Point, PointList, Progress, Result};
use sieve::PointSieve;

/// The bounds of a search for points with x = a/b².
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PointSearch {
    /// The largest |a|.
    pub(crate) numerator: u32,
    /// The largest b.
    pub(crate) root: u32,
}

impl PointSearch {
    /// The largest height allowed. A search to this height tries 10^12 values of x.
    pub const MAX: u32 = 100_000_000;

    /// Returns the search over all x whose numerator and denominator are at most `height`.
    pub fn new(height: i128) -> Result<Self> {
        let checked = u32::try_from(height).ok().filter(|h| (1..=Self::MAX).contains(h));
        let numerator = checked.ok_or_else(|| Error::BadSearch(height.to_string()))?;
        Ok(Self { numerator, root: numerator.isqrt() })
    }
}

/// The x-coordinate of a point and its negative, with x = a/b² in lowest terms and
/// 2y + a1·x + a3 = ±c/b³.
#[derive(Debug, Clone)]
pub(crate) struct Abscissa {
    pub a: i64,
    pub b: u32,
    c: Integer,
}

/// The affine points that a search found on a reduced model. They print as PARI writes them.
#[derive(Debug, Clone)]
pub struct Points {
    curve: Curve,
    found: Vec<Abscissa>,
}

impl Curve {
    /// Returns the points of the reduced minimal model within the bounds of `search`.
    pub fn small_points(&self, search: PointSearch, progress: &dyn Progress) -> Result<Points> {
        self.minimal(&[], progress)?.search(search, Arch::new(), progress)
    }

    /// Returns the points of the stored model, minimal or not, within the bounds of `search`.
    pub(crate) fn search(
        self,
        search: PointSearch,
        arch: Arch,
        progress: &dyn Progress,
    ) -> Result<Points> {
        let invariants = self.b_invariants();
        let locus = self.real_locus();
        let sieve = PointSieve::new(&self, &invariants);
        let [b2, b4, b6] = &invariants;
        // No real point has an x below `least_x`. The margin is far above the rounding error.
        let least_x = (locus.least_root - 1e-6) * locus.log_scale.exp() - b2.to_f64() / 12.0;
        let last = i64::from(search.numerator);
        let mut found = Vec::new();
        let mut value = Integer::new();
        for b in 1..=search.root {
            progress.check()?;
            let square = i64::from(b).pow(2);
            let first = ((least_x * square as f64).floor() as i64).max(-last);
            let mut terms = None;
            let mut test = |a: i64| {
                if a > last || gcd(a.unsigned_abs(), b.into()) != 1 {
                    return;
                }
                let terms = terms.get_or_insert_with(|| {
                    [
                        b2.clone() * square,
                        b4.clone() * 2 * square * square,
                        b6.clone() * square * square * square,
                    ]
                });
                rug::Assign::assign(&mut value, &terms[0] + 4 * a);
                for term in &terms[1..] {
                    value *= a;
                    value += term;
                }
                if value.is_perfect_square() {
                    found.push(Abscissa { a, b, c: value.clone().sqrt() });
                }
            };
            sieve.run(arch, b, [first, last], &mut test);
        }
        Ok(Points { curve: self, found })
    }
}

impl Points {
    /// Returns the number of points. A point and its negative count as two, unless they are equal.
    pub fn count(&self) -> usize {
        self.found.iter().map(|x| if x.c == 0 { 1 } else { 2 }).sum()
    }

    /// Returns the number of points that are proven independent, which is a lower bound on the
    /// rank.
    pub fn independent(&self) -> usize {
        self.basis().len()
    }

    /// Returns the points with both their coordinates.
    pub(crate) fn list(&self) -> PointList {
        let [a1, a3] = [0, 2].map(|i| self.curve.b_invariants()[i].mod_u(2));
        let mut points = Vec::new();
        for Abscissa { a, b, c } in &self.found {
            let x = Rational::from((*a, b * b));
            let cube = u64::from(*b).pow(3);
            for sign in [1, -1].into_iter().take(if *c == 0 { 1 } else { 2 }) {
                let y = (Rational::from((c.clone() * sign, cube)) - x.clone() * a1 - a3) / 2;
                points.push(Point(Some([x.clone(), y])));
            }
        }
        PointList(points)
    }

    /// Returns independent points, chosen greedily in order of increasing height.
    pub(crate) fn basis(&self) -> Vec<&Abscissa> {
        independence::basis(&self.curve, self.by_height())
    }

    /// Returns the x-coordinates on the short model, in order of increasing height.
    pub(crate) fn short_abscissae(&self) -> Vec<Rational> {
        let shift = self.curve.b_invariants()[0].clone() * 3;
        self.by_height().iter().map(|x| Rational::from((36 * x.a, x.b * x.b)) + &shift).collect()
    }

    fn by_height(&self) -> Vec<&Abscissa> {
        let mut points: Vec<&Abscissa> = self.found.iter().collect();
        let scale = self.curve.real_locus().log_scale;
        points.sort_by(|p, q| p.log_height(scale).total_cmp(&q.log_height(scale)));
        points
    }
}

impl Abscissa {
    /// Returns the logarithmic naive height, with x measured against the size of the cubic's roots.
    pub fn log_height(&self, log_scale: f64) -> f64 {
        (self.a.abs() as f64).ln().max(2.0 * f64::from(self.b).ln() + log_scale - 6f64.ln())
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.list().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::NoProgress;
    use crate::vector::instruction_sets;

    #[test]
    fn the_sieve_finds_what_trying_every_x_finds() {
        let mut rng = ChaCha8Rng::seed_from_u64(6);
        let search = PointSearch { numerator: 2500, root: 7 };
        for _ in 0..60 {
            let a: [i64; 5] = [1, 9, 1, 900, 900].map(|size| rng.random_range(-size..=size));
            let Ok(curve) = format!("{a:?}").parse::<Curve>() else { continue };
            let [b2, b4, b6] = curve.b_invariants().map(|n| n.to_i64().unwrap());
            let is_point = |&(b, a): &(u32, i64)| {
                let s = i64::from(b * b);
                let value = ((4 * a + b2 * s) * a + 2 * b4 * s * s) * a + b6 * s.pow(3);
                value >= 0 && value.isqrt().pow(2) == value && gcd(a.unsigned_abs(), b.into()) == 1
            };
            let all: Vec<_> = (1..=7)
                .flat_map(|b| (-2500..=2500).map(move |a| (b, a)))
                .filter(is_point)
                .collect();
            for arch in instruction_sets() {
                let points = curve.clone().search(search, arch, &NoProgress).unwrap();
                assert_eq!(Vec::from_iter(points.found.iter().map(|x| (x.b, x.a))), all, "{curve}");
            }
        }
    }
}
