//! Searches for points that are independent of known ones, on the quartics of many classes modulo
//! 2E(Q).
//!
//! The searches are numbered, and each depends only on its number and on the points found so far.
//! So the result is the same on any number of threads, and a search can be resumed.

mod schedule;

use std::ops::{ControlFlow, Range};

use rayon::prelude::*;
use rug::Rational;

use super::lattice::Lattice;
use super::saturation::Saturator;
use super::{Point, PointGroup, PointList};
use crate::characters::{Characters, SymbolSpan, Symbols};
use crate::descent::LineQuartic;
use crate::modular::residue;
use crate::{Error, PointSearch, Progress, Result};
pub use schedule::ExtensionEffort;
use schedule::Tier;

/// How many more characters than generators are used. A point outside the known classes then looks
/// like a known one with a probability of 2^−24.
const EXTRA_CHARACTERS: usize = 24;

/// The most searches that run before their points are added.
const MAX_BATCH: u64 = 256;

/// How far a search for further points has come.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ExtensionState {
    /// The points that have enlarged the known group, in order. Some may not have raised its rank.
    pub found: PointList,
    /// The number of searches that have been made since the last of them.
    pub searches: u64,
}

impl PointGroup {
    /// Returns `points`, followed by the further independent points that a search finds.
    ///
    /// The search goes on from `state`. It reports each later state to `on_step`, with the fraction
    /// of the work that would be done if no more points came, and is cancelled if that breaks.
    pub fn extend(
        &self,
        points: &PointList,
        effort: ExtensionEffort,
        mut state: ExtensionState,
        on_step: &mut dyn FnMut(&ExtensionState, f64) -> ControlFlow<()>,
        progress: &dyn Progress,
    ) -> Result<PointList> {
        let minimal = self.nearly_minimal(progress)?;
        let mut known = KnownGroup::new(&minimal, &self.map_points(&minimal, points)?, progress)?;
        let mut result = points.clone();
        let mut add = |known: &mut KnownGroup, point: Point| {
            let given = minimal.map_point(self, minimal.to_given(point.clone()))?;
            result.0.extend(known.add(point)?.then(|| given.clone()));
            Ok::<_, Error>(given)
        };
        for point in minimal.all_to_short(&self.map_points(&minimal, &state.found)?)? {
            add(&mut known, point)?;
        }
        while let Some(batch) = Batch::next(&effort.tiers(known.generators.len()), state.searches) {
            state.searches = batch.searches.end;
            for point in known.search(&batch, state.found.0.len())? {
                if known.is_new(&point) {
                    state.found.0.push(add(&mut known, point)?);
                    state.searches = 0;
                }
            }
            if on_step(&state, batch.fraction).is_break() {
                return Err(Error::Cancelled);
            }
        }
        Saturator::new(&minimal, progress).prove_independent(known.lattice.basis())?;
        Ok(result)
    }

    /// Returns the quartics of `count` random classes of the group that the points generate.
    pub fn line_quartics(
        &self,
        points: &PointList,
        count: u64,
        progress: &dyn Progress,
    ) -> Result<Vec<LineQuartic>> {
        let minimal = self.nearly_minimal(progress)?;
        let known = KnownGroup::new(&minimal, &self.map_points(&minimal, points)?, progress)?;
        Ok((0..count).filter_map(|seed| known.quartic(random_class(seed))).collect())
    }

    /// Returns the group on the minimal model. That needs only the common factor of c4 and c6 to be
    /// factored, and if even that resists, any model serves.
    fn nearly_minimal(&self, progress: &dyn Progress) -> Result<Self> {
        match self.curve.minimal_model(&[], progress) {
            Err(Error::Unfactored { .. }) => Ok(self.clone()),
            model => Self::new(model?),
        }
    }
}

/// Some consecutive searches of one tier.
struct Batch {
    tier: Tier,
    /// The number of the tier's first search.
    first: u64,
    searches: Range<u64>,
    /// The fraction of all the pairs that has been searched after this batch.
    fraction: f64,
}

impl Batch {
    /// Returns the batch that follows this many searches, unless they are all.
    fn next(tiers: &[Tier], done: u64) -> Option<Self> {
        let pairs_of = |tier: &Tier| tier.searches() as f64 * tier.pairs_in_search();
        let total: f64 = tiers.iter().map(pairs_of).sum();
        let mut first = 0;
        let mut pairs = 0.0;
        for tier in tiers {
            let end = (first + tier.searches()).min(done + MAX_BATCH);
            if done < end {
                let fraction = (pairs + (end - first) as f64 * tier.pairs_in_search()) / total;
                return Some(Self { tier: *tier, first, searches: done..end, fraction });
            }
            first = end;
            pairs += pairs_of(tier);
        }
        None
    }
}

/// The group that the known points and the torsion generate, on the short model.
struct KnownGroup<'a> {
    group: &'a PointGroup,
    progress: &'a dyn Progress,
    lattice: Lattice<'a>,
    torsion: Vec<Point>,
    /// The basis of the lattice, followed by generators of the torsion modulo its doubles.
    generators: Vec<Point>,
    characters: Characters,
    /// The symbols of all the known points.
    span: SymbolSpan,
}

impl<'a> KnownGroup<'a> {
    fn new(group: &'a PointGroup, points: &PointList, progress: &'a dyn Progress) -> Result<Self> {
        let mut known = Self {
            group,
            progress,
            lattice: group.lattice(points, progress)?,
            torsion: group.curve.torsion_points(),
            generators: Vec::new(),
            characters: Characters::new(&group.curve, 0),
            span: SymbolSpan::default(),
        };
        known.find_classes();
        Ok(known)
    }

    /// Adds a point, and returns whether the rank has risen.
    fn add(&mut self, point: Point) -> Result<bool> {
        let rank = self.lattice.rank();
        self.lattice.extend(vec![point], self.progress)?;
        self.find_classes();
        Ok(self.lattice.rank() > rank)
    }

    fn find_classes(&mut self) {
        let count = self.lattice.rank() + 2 + EXTRA_CHARACTERS;
        self.characters = Characters::new(&self.group.curve, count);
        let mut span = SymbolSpan::default();
        let torsion = self.torsion.iter().filter(|point| span.extend(self.symbols(point)));
        self.generators = self.lattice.basis().iter().chain(torsion).cloned().collect();
        for point in self.lattice.basis() {
            span.extend(self.symbols(point));
        }
        self.span = span;
    }

    fn symbols(&self, point: &Point) -> Symbols {
        point.0.as_ref().map_or(0, |[x, _]| self.symbols_at(x))
    }

    fn symbols_at(&self, x: &Rational) -> Symbols {
        self.characters.symbols(|p| [x.numer(), x.denom()].map(|n| residue(n, p)))
    }

    /// Returns whether a point certainly lies outside the known group.
    fn is_new(&self, point: &Point) -> bool {
        !self.span.contains(self.symbols(point))
    }

    /// Returns the new points that a batch finds, lowest first. `round` makes the random classes
    /// differ from those before the last point was found.
    fn search(&self, batch: &Batch, round: usize) -> Result<Vec<Point>> {
        let Batch { tier, first, .. } = *batch;
        let search = |number: u64| {
            self.progress.check()?;
            let index = (number - first) / tier.parts();
            let part = (number - first) % tier.parts();
            let class = match tier.is_exhaustive {
                true => index.into(),
                false => random_class((round as u64) << 48 | (first + index)),
            };
            let area = tier.area as f64;
            let mut found = match self.quartic(class) {
                Some(quartic) => quartic.abscissae(area, [part, tier.parts()], self.progress)?,
                None if part == 0 => self.small_abscissae(area)?,
                None => Vec::new(),
            };
            found.retain(|x| !self.span.contains(self.symbols_at(x)));
            Ok(found)
        };
        let found = batch.searches.clone().into_par_iter().map(search);
        let mut found = found.collect::<Result<Vec<_>>>()?.concat();
        found.sort_by_key(|x| x.numer().significant_bits() + x.denom().significant_bits());
        let fault = || Error::SelfCheck("a solution of a quartic gives no point".into());
        found.into_iter().map(|x| self.group.short.point_at(x).ok_or_else(fault)).collect()
    }

    /// Returns the quartic of the sum of the generators whose bits are set, or `None` for the
    /// trivial class. The signs are chosen to keep the sum low, which makes the reduction quick.
    fn quartic(&self, class: u128) -> Option<LineQuartic> {
        let model = &self.group.short;
        let mut coefficients = Vec::new();
        let mut sum = Point::ZERO;
        for (i, generator) in self.generators.iter().enumerate().take(u128::BITS as usize) {
            let height = |sign| self.lattice.height_of(&[&coefficients[..], &[sign]].concat());
            let sign = match class >> i & 1 {
                0 => 0,
                _ if height(-1) < height(1) => -1,
                _ => 1,
            };
            coefficients.push(sign);
            sum = model.add(&sum, &model.multiply(sign, generator));
        }
        Some(LineQuartic::new(model, sum.0.as_ref()?))
    }

    /// Searches the curve itself, in place of the quartic of the trivial class.
    fn small_abscissae(&self, area: f64) -> Result<Vec<Rational>> {
        // A search to the height h tries about h^(3/2) values of x.
        let height = area.powf(2.0 / 3.0).min(PointSearch::MAX.into());
        let search = PointSearch::new(height as i128)?;
        let points = self.group.curve.clone().search(search, pulp::Arch::new(), self.progress)?;
        Ok(points.short_abscissae())
    }
}

/// Returns pseudorandom bits that depend only on `seed`, by the finaliser of SplitMix64.
fn random_class(seed: u64) -> u128 {
    let mix = |mut n: u64| {
        n = (n ^ n >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        n = (n ^ n >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        n ^ n >> 31
    };
    let low = mix(seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    u128::from(mix(low)) << 64 | u128::from(low)
}
