//! Maps rational points to E(F_q), and from there to F_ℓ by the homomorphisms of E(F_q)/ℓE(F_q).

use std::collections::HashMap;

use crate::modular::{inverse, jacobi, residue, square_root};
use crate::short::ShortModel;
use crate::{Point, Progress, Result};

/// The largest ℓ-Sylow subgroup that is listed, unless its order is ℓ itself. A curve with an
/// ℓ-isogeny may need a subgroup of order ℓ², and the largest such ℓ is 163.
const MAX_SYLOW_ORDER: u64 = 163 * 163;

/// A point of E(F_q), which is `None` at infinity.
pub(super) type FinitePoint = Option<[u32; 2]>;

/// The group E(F_q) of y² = x³ + ax + b, for a good prime q with 5 ≤ q < 2^31.
#[derive(Debug, Clone, Copy)]
pub(super) struct FiniteGroup {
    pub q: u64,
    order: u64,
    a: u64,
    b: u64,
}

/// A subgroup of E(F_q), with the value in F_ℓ² of a homomorphism at each of its points.
type Subgroup = HashMap<FinitePoint, [u32; 2]>;

impl FiniteGroup {
    pub fn new(model: &ShortModel, q: u64, trace: i64) -> Self {
        let order = (q + 1).wrapping_add_signed(-trace);
        Self { q, order, a: residue(&model.a, q), b: residue(&model.b, q) }
    }

    /// Returns the reduction of a point of the short model.
    pub fn reduce(&self, point: &Point) -> FinitePoint {
        let reduce = |n: &rug::Rational| {
            let denominator = Some(residue(n.denom(), self.q)).filter(|&d| d != 0)?;
            Some((residue(n.numer(), self.q) * self.inverse(denominator) % self.q) as u32)
        };
        let [x, y] = point.0.as_ref()?;
        Some([reduce(x)?, reduce(y)?])
    }

    /// Returns n·P.
    fn multiply(&self, n: u64, p: FinitePoint) -> FinitePoint {
        (0..u64::BITS - n.leading_zeros()).rev().fold(None, |multiple, bit| {
            self.add(self.add(multiple, multiple), p.filter(|_| n >> bit & 1 == 1))
        })
    }

    /// Returns the coordinates of each point in E(F_q)/ℓE(F_q), as a subgroup of F_ℓ². It returns
    /// `None` if that group is trivial, or too costly to describe.
    pub fn coordinates(
        &self,
        l: u64,
        points: &[Point],
        progress: &dyn Progress,
    ) -> Result<Option<Vec<[u32; 2]>>> {
        let mut cofactor = self.order;
        while cofactor.is_multiple_of(l) {
            cofactor /= l;
        }
        let sylow_order = self.order / cofactor;
        if sylow_order == 1 || sylow_order > l.max(MAX_SYLOW_ORDER) {
            return Ok(None);
        }
        progress.check()?;
        // Multiplying by the cofactor maps E(F_q) onto its ℓ-Sylow subgroup S, and keeps the
        // quotient by ℓ. The first list finds generators of S.
        let trivial = || Subgroup::from([(None, [0, 0])]);
        let mut sylow = trivial();
        let mut generators = Vec::new();
        for point in self.points().map(|point| self.multiply(cofactor, point)) {
            if self.enlarge(&mut sylow, point, [1, 0]) {
                generators.push(point);
            }
            if sylow.len() as u64 == sylow_order {
                break;
            }
        }
        // Unless S has order ℓ, it is listed again: first ℓS with the value 0, and then its cosets.
        if sylow_order > l {
            sylow = trivial();
            for &generator in &generators {
                self.enlarge(&mut sylow, self.multiply(l, generator), [0, 0]);
            }
            let mut value = [1, 0];
            for &generator in &generators {
                if self.enlarge(&mut sylow, generator, value) {
                    value = [0, 1];
                }
            }
        }
        let value = |point| sylow[&self.multiply(cofactor, self.reduce(point))];
        Ok(Some(points.iter().map(value).collect()))
    }

    /// Adds a generator with this value to a subgroup, and returns whether the subgroup grew.
    fn enlarge(&self, subgroup: &mut Subgroup, generator: FinitePoint, value: [u32; 2]) -> bool {
        let old: Vec<_> = subgroup.iter().map(|(&point, &value)| (point, value)).collect();
        let (mut shift, mut times) = (generator, 1);
        while !subgroup.contains_key(&shift) {
            subgroup.extend(old.iter().map(|&(point, [i, j])| {
                (self.add(point, shift), [i + times * value[0], j + times * value[1]])
            }));
            (shift, times) = (self.add(shift, generator), times + 1);
        }
        times > 1
    }

    /// Returns one point for each x-coordinate. Together they generate the group.
    pub fn points(&self) -> impl Iterator<Item = FinitePoint> {
        let Self { q, a, b, .. } = *self;
        let values = (0..q).map(move |x| (x, ((x * x + a) % q * x + b) % q));
        let squares = values.filter(move |&(_, value)| jacobi(value, q) >= 0);
        squares.map(move |(x, value)| Some([x as u32, square_root(value, q) as u32]))
    }

    fn add(&self, first: FinitePoint, second: FinitePoint) -> FinitePoint {
        let (Some(p1), Some(p2)) = (first, second) else { return first.or(second) };
        let q = self.q;
        let [[x1, y1], [x2, y2]] = [p1, p2].map(|point| point.map(u64::from));
        let slope = if x1 != x2 {
            (y2 + q - y1) * self.inverse((x2 + q - x1) % q) % q
        } else if y1 == y2 && y1 != 0 {
            (3 * x1 * x1 + self.a) % q * self.inverse(2 * y1 % q) % q
        } else {
            return None;
        };
        let x = (slope * slope + 2 * q - x1 - x2) % q;
        Some([x as u32, ((slope * (x1 + q - x) + q - y1) % q) as u32])
    }

    fn inverse(&self, n: u64) -> u64 {
        inverse(n, self.q)
    }
}
