//! Bounds the rank by 2-descent: from below by points, and from above by the Selmer group.
//!
//! [`selmer`] computes the group from the candidates that [`field`] or [`split`] finds. [`coverings`]
//! then turns its classes into [quartics](quartic), searches them for points, and rules out the classes
//! on which the [Cassels–Tate pairing](pairing) does not vanish.

mod algebra;
mod bits;
mod conic;
mod coverings;
mod effort;
mod field;
mod form;
mod isogenous;
mod known;
mod local_image;
mod pairing;
mod place;
mod quartic;
mod roots;
mod selmer;
mod split;
#[cfg(test)]
mod tests;

use pulp::Arch;
use rayon::prelude::*;
use rug::Integer;
use rug::ops::Pow;

use crate::factor::Effort;
use crate::local::Factored;
use crate::quantities::AnalyticRank;
use crate::{Curve, Engine, Error, Point, PointSearch, Progress, Result, excerpt};
use coverings::Coverings;
pub use effort::DescentEffort;
use isogenous::TwoIsogeny;
use known::KnownPoints;
pub use quartic::LineQuartic;
use selmer::SelmerGroup;

/// The search for points on the curve itself, which spares the coverings of the smallest points.
const FIRST_SEARCH: PointSearch = PointSearch { numerator: 4000, root: 8 };

/// Proven bounds on the rank of a curve.
#[derive(Debug, Clone)]
pub struct Descent {
    /// The model on whose short model the points lie.
    pub(crate) curve: Curve,
    pub(crate) points: Vec<Point>,
    /// The dimension of the Selmer group, less that of the rational 2-torsion.
    pub(crate) selmer_bound: Option<usize>,
    /// The upper bound, or the reason why there is none.
    upper: Result<usize>,
    assumes_grh: bool,
    /// The conductor, if the discriminant was factored.
    conductor: Option<Integer>,
}

impl Descent {
    /// Returns the number of independent points that were found.
    pub fn lower(&self) -> usize {
        self.points.len()
    }

    /// Returns the upper bound, or `None` if the Selmer group is out of reach.
    pub fn upper(&self) -> Option<usize> {
        self.upper.as_ref().ok().copied()
    }

    /// Returns whether the upper bound depends on the generalised Riemann hypothesis.
    pub fn assumes_grh(&self) -> bool {
        self.assumes_grh
    }

    /// Returns the rank. It fails if the two bounds differ.
    pub fn rank(&self) -> Result<usize> {
        let (lower, upper) = (self.lower(), self.upper.clone()?);
        if lower < upper {
            return Err(Error::UnprovenRank {
                curve: excerpt(&self.curve.to_string()),
                lower,
                upper,
            });
        }
        Ok(upper)
    }

    /// Runs a descent on the curve, and then on its 2-isogenous curves until the bounds meet.
    pub(crate) fn new(
        curve: &Curve,
        effort: DescentEffort,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let factored = curve.factored(&[], Effort::Full, progress)?;
        let primes = Vec::from_iter(factored.data.iter().map(|local| local.p.clone()));
        let mut descent = Self::on_one_curve(factored, effort, progress)?;
        let is_open = |descent: &Self| descent.upper().is_some_and(|upper| upper > descent.lower());
        for isogeny in
            is_open(&descent).then(|| TwoIsogeny::all(&descent.curve)).into_iter().flatten()
        {
            let factored = isogeny.curve().factored(&primes, Effort::Full, progress)?;
            let other = Self::on_one_curve(factored, effort, progress)?;
            if other.lower() > descent.lower() {
                let fault = || Error::SelfCheck(format!("an isogeny does not lead to {curve}"));
                descent.points =
                    isogeny.pull_back(&other.curve, &other.points).ok_or_else(fault)?;
            }
            descent.upper = descent.upper.map(|upper| upper.min(other.upper().unwrap_or(upper)));
            if descent.upper().is_some_and(|upper| upper < descent.lower()) {
                return Err(Error::SelfCheck(format!("the bounds on the rank of {curve} cross")));
            } else if !is_open(&descent) {
                break;
            }
        }
        Ok(descent)
    }

    fn on_one_curve(
        factored: Factored,
        effort: DescentEffort,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let powers =
            factored.data.iter().map(|local| local.p.clone().pow(local.conductor_exponent));
        let conductor: Option<Integer> = factored.unfactored.is_empty().then(|| powers.product());
        let group = match SelmerGroup::new(&factored, progress) {
            Err(Error::Unfactored { curve, digits }) => Err(Error::UnfactoredNumber {
                number: format!("the discriminant of {curve}"),
                digits,
            }),
            Err(error @ Error::DescentTooLarge(_)) => Err(error),
            group => Ok(group?),
        };
        let curve = factored.curve;
        let torsion = curve.two_torsion_rank() as usize;
        let mut upper = group.as_ref().map(SelmerGroup::dimension).map_err(Clone::clone);
        let selmer_bound = upper.as_ref().ok().map(|dimension| dimension - torsion);
        let mut points = Vec::new();
        if upper != Ok(torsion) {
            let basis = group.as_ref().ok().map(SelmerGroup::basis);
            let mut known = KnownPoints::new(&curve, basis.as_deref())?;
            let small = curve.clone().search(FIRST_SEARCH, Arch::new(), progress)?;
            small.short_abscissae().into_iter().try_for_each(|x| known.add(x))?;
            if let (Ok(group), Some(conductor)) = (&group, &conductor)
                && known.basis.len() < group.dimension()
            {
                let limits = (effort.area(conductor), effort.coverings());
                upper = Ok(Coverings::search(group, &mut known, limits, progress)?);
            }
            points = known.points;
        }
        let assumes_grh = group.is_ok_and(|group| group.assumes_grh());
        let upper = upper.map(|dimension| dimension - torsion);
        Ok(Self { curve, points, selmer_bound, upper, assumes_grh, conductor })
    }

    /// Returns whether an analytic rank of 0 or 1 is possible, would lower the upper bound, and is cheap.
    fn needs_analytic_rank(&self, effort: DescentEffort) -> bool {
        self.lower() <= 1
            && self.upper().is_none_or(|upper| upper >= self.lower() + 2)
            && self.conductor.as_ref().is_some_and(|n| *n <= effort.analytic_conductor())
    }

    /// Takes an analytic rank of 0 or 1 as the upper bound, by the theorems of Gross–Zagier and Kolyvagin.
    fn apply_analytic_rank(&mut self, engine: &Engine, progress: &dyn Progress) -> Result<()> {
        let curve = &self.curve;
        let rank = match engine.evaluate(std::slice::from_ref(curve), &[&AnalyticRank], progress) {
            Err(Error::UndecidedRank(_)) => return Ok(()),
            columns => columns?.remove(0).into_floats()[0] as usize,
        };
        if rank < self.lower() {
            return Err(Error::SelfCheck(format!("{curve} has too many points for its L-series")));
        } else if rank <= 1 {
            self.upper = Ok(rank);
            self.assumes_grh = false;
        }
        Ok(())
    }
}

impl Curve {
    /// Returns the dimension of the 2-Selmer group, which includes the rational 2-torsion.
    ///
    /// Unless the curve has a point of order 2 or a small discriminant, the result assumes the
    /// generalised Riemann hypothesis. `known_primes` only help to factor the discriminant.
    pub fn selmer_rank(&self, known_primes: &[Integer], progress: &dyn Progress) -> Result<usize> {
        let factored = self.factored(known_primes, Effort::Full, progress)?;
        Ok(SelmerGroup::new(&factored, progress)?.dimension())
    }
}

impl Engine {
    /// Returns bounds on the rank of each curve.
    pub fn descents(
        &self,
        rows: &[(Curve, DescentEffort)],
        progress: &dyn Progress,
    ) -> Result<Vec<Descent>> {
        let descend = |(curve, effort): &(Curve, _)| Descent::new(curve, *effort, progress);
        let mut descents: Vec<Descent> = rows.par_iter().map(descend).collect::<Result<_>>()?;
        for (descent, (_, effort)) in descents.iter_mut().zip(rows) {
            if descent.needs_analytic_rank(*effort) {
                descent.apply_analytic_rank(self, progress)?;
            }
        }
        Ok(descents)
    }
}
