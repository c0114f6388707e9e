//! The group of rational points on a model that a user has given.
//!
//! Every point is first moved to the curve's [short model](crate::short), and each result is moved
//! back.

mod division;
mod extension;
mod height;
mod index_bound;
mod lattice;
mod point;
mod reduction;
mod saturation;

use std::f64::consts::LN_10;

use rug::{Integer, Rational};

use crate::lseries::MIN_REGULATOR;
use crate::short::ShortModel;
use crate::{
    Curve, Descent, Error, MAX_NUMBER_DIGITS, Model, PointSearch, Progress, Result, excerpt,
};
pub use extension::{ExtensionEffort, ExtensionState};
use height::Heights;
use lattice::Lattice;
pub use point::{Point, PointList};
use saturation::Saturator;
pub use saturation::{Saturation, SaturationLimit};

/// The bounds on the naive height to which generators are searched for, one after another.
const SEARCH_HEIGHTS: [i128; 3] = [1000, 100_000, 3_000_000];

/// The largest prime at which points are always saturated before Sha is computed.
const SHA_SATURATION: u32 = 7;

/// The largest relative distance of the order of Sha from a square. It is twice the largest relative
/// error of the L-value.
const SHA_TOLERANCE: f64 = 2e-4;

/// The rational points on one model of a curve.
#[derive(Debug, Clone)]
pub struct PointGroup {
    model: Model,
    curve: Curve,
    short: ShortModel,
    /// The number u > 0 such that the given model has the invariants u⁴·c4 and u⁶·c6, where c4 and
    /// c6 are those of `curve`.
    scale: Rational,
}

impl PointGroup {
    /// Returns the group of points on `model`. It fails if the model is singular.
    pub fn new(model: Model) -> Result<Self> {
        let ([c4, c6], denominator) = model.cleared_invariants();
        let curve = Curve::from_invariants(c4.clone(), c6.clone());
        let curve = curve.ok_or_else(|| Error::Singular(excerpt(&model.to_string())))?.unscaled();
        let scale = if c4 == 0 { (c6 / &curve.c6).root(6) } else { (c4 / &curve.c4).root(4) };
        Ok(Self { short: curve.short_model(), scale: (scale, denominator).into(), model, curve })
    }

    /// Returns the curve.
    pub fn curve(&self) -> &Curve {
        &self.curve
    }

    /// Returns P + Q.
    pub fn add(&self, p: &Point, q: &Point) -> Result<Point> {
        checked_length(self.to_given(self.short.add(&self.to_short(p)?, &self.to_short(q)?)))
    }

    /// Returns n·P. It fails quickly if a coordinate would be too long.
    pub fn multiply(&self, n: &Integer, p: &Point) -> Result<Point> {
        let p = self.to_short(p)?;
        let n = match self.short.order(&p) {
            Some(order) => n.mod_u(order).into(),
            None => {
                check_height(n.to_f64().powi(2) * self.heights().of(&p))?;
                n.to_i64().ok_or(Error::NumberTooLong)?
            }
        };
        checked_length(self.to_given(self.short.multiply(n, &p)))
    }

    /// Moves points to another model of the same curve. Of the two isomorphisms, which differ by the
    /// sign, it takes the one that multiplies the invariant differential by a positive number.
    pub fn map_points(&self, other: &Self, points: &PointList) -> Result<PointList> {
        let u = self.curve.scale_to(&other.curve).ok_or_else(|| {
            let [from, to] = [self, other].map(|group| excerpt(&group.model.to_string()));
            Error::NotIsomorphic(from, to)
        })?;
        let scaled = |[x, y]: [Rational; 2]| [x * &u * &u, y * &u * &u * &u];
        let moved = self.all_to_short(points)?.into_iter().map(|point| Point(point.0.map(scaled)));
        moved
            .map(|point| checked_length(other.to_given(point)))
            .collect::<Result<_>>()
            .map(PointList)
    }

    /// Moves one point as [`PointGroup::map_points`] does.
    pub fn map_point(&self, other: &Self, point: Point) -> Result<Point> {
        Ok(self.map_points(other, &PointList(vec![point]))?.0.remove(0))
    }

    /// Returns the points of finite order: first the point at infinity, and then the others sorted by
    /// their coordinates.
    pub fn torsion_points(&self) -> PointList {
        let mut points = self.all_to_given(self.curve.torsion_points());
        points.0.sort();
        points
    }

    /// Returns the canonical height, normalised as in the formula of Birch and Swinnerton-Dyer.
    pub fn canonical_height(&self, point: &Point) -> Result<f64> {
        Ok(self.heights().of(&self.to_short(point)?))
    }

    /// Returns the determinant of the height pairing. It is exactly 0 if the points are dependent.
    pub fn regulator(&self, points: &PointList, progress: &dyn Progress) -> Result<f64> {
        let lattice = self.lattice(points, progress)?;
        Ok(if lattice.rank() == points.0.len() { lattice.regulator() } else { 0.0 })
    }

    /// Returns the rank of the group that the points generate. The result is proven.
    pub fn rank(&self, points: &PointList, progress: &dyn Progress) -> Result<usize> {
        let lattice = self.lattice(points, progress)?;
        Saturator::new(self, progress).prove_independent(lattice.basis())?;
        Ok(lattice.rank())
    }

    /// Saturates independent points at the primes up to a proven bound on their index, or up to
    /// `limit` if that is less.
    pub fn saturate(
        &self,
        points: &PointList,
        limit: SaturationLimit,
        progress: &dyn Progress,
    ) -> Result<Saturation> {
        let mut lattice = self.lattice(points, progress)?;
        let (given, rank) = (points.0.len(), lattice.rank());
        if rank < given {
            let curve = excerpt(&self.model.to_string());
            return Err(Error::DependentPoints { curve, given, rank });
        }
        let least = index_bound::least_regulator(&self.curve, rank, progress)?;
        let regulator = lattice.regulator();
        let index_bound =
            Saturator::new(self, progress).saturate(&mut lattice, least, limit.get())?;
        // A larger lattice has at most a quarter of the regulator.
        let points = match lattice.regulator() > regulator / 2.0 {
            true => points.clone(),
            false => self.all_to_given(lattice.basis().to_vec()),
        };
        Ok(Saturation { points, is_proven: index_bound <= f64::from(limit.get()), index_bound })
    }

    /// Returns the independent points that a descent on this curve has found, reduced by LLL.
    pub fn points_of(&self, descent: &Descent, progress: &dyn Progress) -> Result<PointList> {
        let minimal = Self::new(descent.curve.model())?;
        let mut lattice = Lattice::new(minimal.heights());
        lattice.extend(descent.points.clone(), progress)?;
        minimal.map_points(self, &minimal.all_to_given(lattice.basis().to_vec()))
    }

    /// Returns the regulator of the curve, given its analytic rank and the product of the regulator
    /// with the order of Sha.
    ///
    /// The points are saturated at a few primes. If the order of Sha is then not a square, they are
    /// saturated as far as the least possible regulator requires.
    pub(crate) fn full_regulator(
        &self,
        points: Option<&PointList>,
        analytic_rank: i64,
        product: f64,
        progress: &dyn Progress,
    ) -> Result<f64> {
        let mut lattice = match points {
            Some(points) => self.lattice(points, progress)?,
            None => self.search(analytic_rank as usize, progress)?,
        };
        if lattice.rank() as i64 != analytic_rank {
            let curve = excerpt(&self.model.to_string());
            return Err(Error::WrongRank { curve, analytic_rank, rank: lattice.rank() });
        }
        let mut saturator = Saturator::new(self, progress);
        for limit in [SHA_SATURATION, SaturationLimit::MAX] {
            saturator.saturate(&mut lattice, MIN_REGULATOR, limit)?;
            let sha = product / lattice.regulator();
            if (sha - sha.sqrt().round().powi(2)).abs() < SHA_TOLERANCE * sha {
                return Ok(lattice.regulator());
            }
        }
        let curve = excerpt(&self.model.to_string());
        Err(Error::SelfCheck(format!("the analytic order of Sha of {curve} is not a square")))
    }

    /// Searches for points until they have the wanted rank, or the search becomes too long.
    fn search(&self, rank: usize, progress: &dyn Progress) -> Result<Lattice<'_>> {
        let minimal = Self::new(self.curve.minimal_model(&[], progress)?)?;
        let mut lattice = Lattice::new(self.heights());
        for height in SEARCH_HEIGHTS {
            if lattice.rank() < rank {
                let found = self.curve.small_points(PointSearch::new(height)?, progress)?.list();
                lattice = self.lattice(&minimal.map_points(self, &found)?, progress)?;
            }
        }
        Ok(lattice)
    }

    fn heights(&self) -> Heights<'_> {
        Heights::new(&self.curve, &self.short)
    }

    fn lattice(&self, points: &PointList, progress: &dyn Progress) -> Result<Lattice<'_>> {
        let mut lattice = Lattice::new(self.heights());
        lattice.extend(self.all_to_short(points)?, progress)?;
        Ok(lattice)
    }

    /// Returns 3·b2 of the given model.
    fn shift(&self) -> Rational {
        let [a1, a2, ..] = self.model.coefficients();
        (Rational::from(a2 * 4u32) + Rational::from(a1.square_ref())) * 3u32
    }

    /// Moves a point from the given model to the short one, and checks that it lies on the curve.
    fn to_short(&self, point: &Point) -> Result<Point> {
        let Some([x, y]) = &point.0 else { return Ok(Point::ZERO) };
        let [a1, _, a3, ..] = self.model.coefficients();
        let u = &self.scale;
        let mut moved = [
            Rational::from(x * 36u32) + self.shift(),
            (Rational::from(a1 * x) + y + y + a3) * 108u32,
        ];
        if *u != 1 {
            let [x, y] = moved;
            moved = [x / u / u, y / u / u / u];
        }
        if !self.short.contains(&moved) {
            let [point, curve] = [point.to_string(), self.model.to_string()].map(|it| excerpt(&it));
            return Err(Error::NotOnCurve { point, curve });
        }
        Ok(Point(Some(moved)))
    }

    /// Moves a point from the short model to the given one.
    fn to_given(&self, point: Point) -> Point {
        let [a1, _, a3, ..] = self.model.coefficients();
        let u = &self.scale;
        Point(point.0.map(|[x, y]| {
            let x = (x * u * u - self.shift()) / 36u32;
            let y = (y * u * u * u / 108u32 - Rational::from(a1 * &x) - a3) / 2u32;
            [x, y]
        }))
    }

    fn all_to_short(&self, points: &PointList) -> Result<Vec<Point>> {
        points.0.iter().map(|point| self.to_short(point)).collect()
    }

    fn all_to_given(&self, points: Vec<Point>) -> PointList {
        PointList(points.into_iter().map(|point| self.to_given(point)).collect())
    }
}

/// Refuses to compute a point of this canonical height, if its coordinates would be too long. The
/// numerator or the denominator of y has a logarithm near 3/2 of the height.
fn check_height(height: f64) -> Result<()> {
    if 1.5 * height / LN_10 < MAX_NUMBER_DIGITS as f64 { Ok(()) } else { Err(Error::NumberTooLong) }
}

/// Refuses a point with a coordinate that would be too long to read back.
fn checked_length(point: Point) -> Result<Point> {
    let parts = point.0.iter().flatten().flat_map(|x| [x.numer(), x.denom()]);
    let bits = parts.map(Integer::significant_bits).max().unwrap_or(0);
    let digits = f64::from(bits) * 2f64.log10();
    if digits + 2.0 > MAX_NUMBER_DIGITS as f64 { Err(Error::NumberTooLong) } else { Ok(point) }
}
