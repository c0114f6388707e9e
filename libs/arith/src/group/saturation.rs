//! Proves that points are independent or ℓ-saturated, by reducing them modulo many primes q.
//!
//! A combination of points that is a multiple of ℓ in E(Q) is also one in every E(F_q). So if no
//! non-trivial combination modulo ℓ is a multiple in all of them, the points are ℓ-saturated.

use super::lattice::Lattice;
use super::reduction::FiniteGroup;
use super::{PointGroup, check_height};
use crate::modular::inverse;
use crate::primes::primes_to;
use crate::{Error, Point, PointList, Prime, Progress, Result, ap, excerpt};

/// The number of primes q whose points are counted together.
const COUNTED_TOGETHER: usize = 16;

/// The number of primes q in a row that must fail to exclude a combination, before it is taken for a
/// multiple of ℓ and divided.
const PATIENCE: usize = 16;

/// The most primes q that are counted, which is far more than the largest ℓ needs.
const MAX_COUNTED: usize = 5_000_000;

/// The largest prime at which points are saturated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SaturationLimit(u32);

impl SaturationLimit {
    /// The largest limit. The time grows with the square of the limit.
    pub const MAX: u32 = 10_000;

    /// Checks that `limit` lies from 2 to [`SaturationLimit::MAX`].
    pub fn new(limit: i128) -> Result<Self> {
        let checked = u32::try_from(limit).ok().filter(|limit| (2..=Self::MAX).contains(limit));
        checked.map(Self).ok_or_else(|| Error::BadSaturationLimit(limit.to_string()))
    }

    /// Returns the limit as a number.
    pub fn get(self) -> u32 {
        self.0
    }
}

/// The result of saturating points.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Saturation {
    /// A basis of the larger group, modulo torsion.
    pub points: PointList,
    /// Whether the points are saturated at every prime, and not only at those up to the limit.
    pub is_proven: bool,
    /// A bound on the primes at which the points may have needed saturating. It is infinite if the
    /// discriminant was not factored.
    pub index_bound: f64,
}

/// The reductions of one curve modulo the good primes, which are counted as they are needed.
pub(super) struct Saturator<'a> {
    group: &'a PointGroup,
    progress: &'a dyn Progress,
    reductions: Vec<FiniteGroup>,
    uncounted: Box<dyn Iterator<Item = u32>>,
    /// Generators of the torsion with their orders, once they are needed.
    torsion: Option<Vec<(Point, u32)>>,
}

impl<'a> Saturator<'a> {
    pub fn new(group: &'a PointGroup, progress: &'a dyn Progress) -> Self {
        let uncounted = Box::new(group.curve.good_primes_from(5));
        Self { group, progress, reductions: Vec::new(), uncounted, torsion: None }
    }

    /// Proves points independent, by finding a prime ℓ at which they are saturated. A relation among
    /// them could be divided by ℓ until it gave a non-trivial combination modulo ℓ.
    pub fn prove_independent(&mut self, points: &[Point]) -> Result<()> {
        for l in primes_to(SaturationLimit::MAX) {
            if self.likely_multiple(l.into(), points, &mut 0)?.is_none() {
                return Ok(());
            }
        }
        Err(self.failure())
    }

    /// Saturates a lattice at the primes up to `limit`, or fewer if `least_regulator` shows that its
    /// index is smaller. It returns that bound on the remaining index.
    pub fn saturate(
        &mut self,
        lattice: &mut Lattice,
        least_regulator: f64,
        limit: u32,
    ) -> Result<f64> {
        // The margin is far above the rounding error of the regulator.
        let index_bound =
            |lattice: &Lattice| (lattice.regulator() / least_regulator).sqrt() * 1.001;
        let mut bound = if lattice.rank() == 0 { 1.0 } else { index_bound(lattice) };
        for l in primes_to(limit) {
            while f64::from(l) <= bound
                && let Some(quotient) = self.quotient(l.into(), lattice)?
            {
                lattice.extend(vec![quotient], self.progress)?;
                bound = index_bound(lattice);
            }
        }
        Ok(bound)
    }

    /// Returns a point outside the group that a lattice and the torsion generate, whose ℓ-th
    /// multiple lies in that group. It returns `None` if it proves that there is no such point.
    fn quotient(&mut self, l: u64, lattice: &Lattice) -> Result<Option<Point>> {
        let mut reductions_used = 0;
        while let Some(terms) = self.likely_multiple(l, lattice.basis(), &mut reductions_used)? {
            // Any non-zero multiple of the combination modulo ℓ will do, so the lowest is taken.
            let centred = |c: u64| (c % l) as i64 - if 2 * (c % l) > l { l as i64 } else { 0 };
            let scaled = |k: u64| Vec::from_iter(terms.iter().map(|(c, _)| centred(k * c)));
            let lowest = (1..l).map(scaled).map(|it| (lattice.height_of(&it), it));
            let (height, coefficients) =
                lowest.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
            check_height(height)?;
            let model = &self.group.short;
            let mut multiple = Point::ZERO;
            for (times, (_, point)) in coefficients.into_iter().zip(&terms) {
                self.progress.check()?;
                multiple = model.add(&multiple, &model.multiply(times, point));
            }
            let Some([x, _]) = multiple.0.as_ref().filter(|_| model.order(&multiple).is_none())
            else {
                continue;
            };
            for index in 0.. {
                let group = self.reduction(index)?;
                if group.q != l && group.reduce(&multiple).is_some_and(|[_, y]| y != 0) {
                    match model.divide(x, l, &group, self.progress)? {
                        None => break,
                        found => return Ok(found),
                    }
                }
            }
        }
        Ok(None)
    }

    /// Returns a combination of the points and the torsion that is not a multiple of ℓ in their
    /// group, but is one in every E(F_q) that was tried. It returns `None` if it excludes them all.
    ///
    /// It tries more reductions than `used`, and then sets `used` to their number.
    fn likely_multiple(
        &mut self,
        l: u64,
        points: &[Point],
        used: &mut usize,
    ) -> Result<Option<Vec<(u64, Point)>>> {
        let torsion = self.torsion().iter().filter(|(_, order)| u64::from(*order) % l == 0);
        let points: Vec<Point> = points.iter().chain(torsion.map(|(t, _)| t)).cloned().collect();
        let mut candidates = Candidates::all(l, points.len());
        let (mut index, mut failures) = (0, 0);
        while let Some(combination) = candidates.basis.first() {
            if failures >= PATIENCE && index > 2 * *used {
                *used = index;
                return Ok(Some(combination.iter().copied().zip(points).collect()));
            }
            if let Some(values) = self.reduction(index)?.coordinates(l, &points, self.progress)? {
                let excludes = [0, 1].map(|i| candidates.keep_kernel(values.iter().map(|v| v[i])));
                failures = if excludes.contains(&true) { 0 } else { failures + 1 };
            }
            index += 1;
        }
        Ok(None)
    }

    /// Returns the group of points modulo the good prime with this index.
    fn reduction(&mut self, index: usize) -> Result<FiniteGroup> {
        if index >= MAX_COUNTED {
            return Err(self.failure());
        }
        while self.reductions.len() <= index {
            let primes = self.uncounted.by_ref().take(COUNTED_TOGETHER.max(index / 8));
            let pairs = primes.map(|q| Ok((&self.group.curve, Prime::new(q.into())?)));
            let pairs = pairs.collect::<Result<Vec<_>>>()?;
            let groups = pairs.iter().zip(ap(&pairs, self.progress)?);
            let model = &self.group.short;
            self.reductions.extend(groups.map(|((_, q), a)| FiniteGroup::new(model, q.get(), a)));
        }
        Ok(self.reductions[index])
    }

    /// Returns generators of the torsion whose orders are its invariant factors.
    fn torsion(&mut self) -> &[(Point, u32)] {
        let PointGroup { curve, short: model, .. } = self.group;
        self.torsion.get_or_insert_with(|| {
            let with_order = |point: Point| Some((point.clone(), model.order(&point)?));
            let points: Vec<_> =
                curve.torsion_points().into_iter().filter_map(with_order).collect();
            let largest = points.iter().max_by_key(|(_, order)| order);
            let half = largest.map(|(point, order)| model.multiply((order / 2).into(), point));
            let other =
                points.iter().find(|(point, order)| *order == 2 && Some(point) != half.as_ref());
            largest.into_iter().chain(other).cloned().collect()
        })
    }

    fn failure(&self) -> Error {
        let curve = excerpt(&self.group.model.to_string());
        Error::SelfCheck(format!(
            "the reductions of the points on {curve} contradict their heights"
        ))
    }
}

/// The vector space over F_ℓ of the combinations that may still be multiples of ℓ.
struct Candidates {
    l: u64,
    basis: Vec<Vec<u64>>,
}

impl Candidates {
    fn all(l: u64, dimension: usize) -> Self {
        let unit = |i| (0..dimension).map(|j| u64::from(i == j)).collect();
        Self { l, basis: (0..dimension).map(unit).collect() }
    }

    /// Keeps the kernel of the homomorphism with these values, and returns whether the space shrank.
    fn keep_kernel(&mut self, values: impl Iterator<Item = u32> + Clone) -> bool {
        let l = self.l;
        let image = |vector: &[u64]| {
            vector.iter().zip(values.clone()).map(|(c, value)| c * u64::from(value)).sum::<u64>()
                % l
        };
        let Some(index) = self.basis.iter().position(|it| image(it) != 0) else { return false };
        let pivot = self.basis.swap_remove(index);
        let scale = inverse(image(&pivot), l);
        for vector in &mut self.basis {
            let times = l - image(vector) * scale % l;
            vector.iter_mut().zip(&pivot).for_each(|(c, p)| *c = (*c + times * p) % l);
        }
        true
    }
}
