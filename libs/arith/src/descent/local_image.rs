//! Tests whether an element of square norm lies in the image of E(Q_v)/2E(Q_v).
//!
//! By Tate's local duality, the image is its own orthogonal complement under the corestriction of
//! the Hilbert symbol of Q_v(θ). For the class of a point with x-coordinate X and a linear element
//! T − θ, Weil's reciprocity law turns that pairing into the Hilbert symbol (F(T), X − T) of Q_v,
//! where F is the cubic. Every element is a quotient of two linear ones. So the test needs no
//! arithmetic in extensions of Q_v, and is the same at every place and for every kind of cubic.

use rug::Integer;

use super::algebra::{Algebra, Element};
use super::bits::{self, Echelon};
use super::form::Form;
use super::place::{Discs, Place, SquareClass};
use crate::{Error, Result};

/// The most points of each disc that are tried. A few always suffice, unless there is a fault.
const MAX_SAMPLES: u32 = 256;

/// An element of square norm, written modulo squares as the product of two elements u − v·θ.
pub(super) struct LinearFactors {
    factors: [[Integer; 2]; 2],
    /// The norm of either factor, modulo squares.
    norm: Integer,
}

impl LinearFactors {
    pub fn new(algebra: &Algebra, element: &Element) -> Self {
        let mut element = element.clone();
        let mut shift = 0;
        loop {
            // The product of the element with s − t·θ has no term in θ².
            let [_, s, t] = element.clone();
            let norm = algebra.cubic.at(&s, &t);
            if !norm.is_zero() {
                let [u, v, _] = algebra.multiply(&element, &[s.clone(), -t.clone(), 0.into()]);
                return Self { factors: [[u, -v], [s, t]], norm };
            }
            // That factor is not invertible, so another element of the same class is tried.
            shift += 1;
            if !algebra.cubic.at(&shift.into(), &1.into()).is_zero() {
                let linear = [shift, -1, 0].map(Integer::from);
                element = algebra.multiply(&element, &algebra.multiply(&linear, &linear));
            }
        }
    }
}

/// Points that generate E(Q_v)/2E(Q_v). At the real place, the identity component counts as trivial.
pub(super) struct LocalImage<'a> {
    place: Place<'a>,
    /// The numerators of the x-coordinates.
    numerators: Vec<Integer>,
    /// Their common denominator, which is a square.
    denominator: Integer,
}

impl<'a> LocalImage<'a> {
    /// Finds the generators for the curve y² = x³ + ax + b whose cubic defines `algebra`.
    pub fn new(algebra: &Algebra, place: Place<'a>) -> Result<Self> {
        match place {
            Place::Real => Ok(Self::real(&algebra.cubic)),
            Place::Prime(p) => Self::p_adic(&algebra.cubic, p),
        }
    }

    /// Returns for each generator whether it pairs non-trivially with the element. The element lies in
    /// the image exactly if none does.
    pub fn pairings(&self, element: &LinearFactors) -> impl Iterator<Item = bool> {
        let place = self.place;
        let norm = place.class(&element.norm);
        let pairing = move |x: &Integer, [u, v]: &[Integer; 2]| {
            // A rational factor pairs trivially, and so does the class of the point itself.
            let difference = place.class(&(Integer::from(x * v) - u * &self.denominator))?;
            let v = place.class(v)?;
            Some(place.hilbert(v * norm?, v * difference))
        };
        self.numerators.iter().map(move |x| {
            let [first, second] = element.factors.each_ref().map(|factor| pairing(x, factor));
            first.unwrap_or(false) != second.unwrap_or(false)
        })
    }

    /// Finds a point on the bounded component, if there is one, near the cubic's local maximum.
    fn real(cubic: &Form<4>) -> Self {
        let [_, _, a, b] = &cubic.0;
        let mut image = Self { place: Place::Real, numerators: Vec::new(), denominator: 1.into() };
        let has_three_roots = a.clone().square() * a * 4 + b.clone().square() * 27 < 0;
        while has_three_roots && image.numerators.is_empty() {
            image.denominator <<= 32;
            let x = -(image.denominator.clone().square() * a / -3i32).sqrt();
            image.numerators.extend(cubic.at(&x, &image.denominator).is_positive().then_some(x));
        }
        image
    }

    /// Samples numbers near the roots, until the points among them are shown to generate by their
    /// pairings with the others.
    fn p_adic(cubic: &Form<4>, p: &'a Integer) -> Result<Self> {
        // A point whose x-coordinate has a denominator above 4 is always a double.
        let denominator = Integer::from(4);
        let scaled: Form<4> =
            Form(std::array::from_fn(|i| Integer::from(&cubic.0[i] << (2 * i as u32))));
        let discs = Discs::new(&scaled, p);
        let dimension = (discs.root_count + 1).ilog2() as usize + usize::from(*p == 2);
        let place = Place::Prime(p);
        let one = Integer::from(1);
        let mut points: Vec<Integer> = Vec::new();
        let mut others: Vec<(Integer, SquareClass)> = Vec::new();
        for index in 0..MAX_SAMPLES {
            for x in discs.samples(index) {
                match place.class(&scaled.at(&x, &one)) {
                    Some(class) if class.is_square() => points.push(x),
                    Some(class) => others.push((x, class)),
                    None => {}
                }
            }
            if !(index + 1).is_power_of_two() {
                continue;
            }
            let mut difference = Integer::new();
            let mut echelon = Echelon::default();
            let is_independent = |&x: &&Integer| {
                echelon.extend(bits::collect(others.iter().map(|(t, class)| {
                    rug::Assign::assign(&mut difference, x - t);
                    place.class(&difference).is_some_and(|other| place.hilbert(*class, other))
                })))
            };
            let independent = points.iter().filter(is_independent).take(dimension);
            let numerators = Vec::from_iter(independent.cloned());
            if numerators.len() == dimension {
                return Ok(Self { place, numerators, denominator });
            }
        }
        Err(Error::SelfCheck(format!("no generators of the points over Q_{p} were found")))
    }
}
