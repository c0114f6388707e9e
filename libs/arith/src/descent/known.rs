//! The points that have been found, and the subgroup of the Selmer group that they generate.
//!
//! For a good prime p and a root r of the cubic modulo p, the symbol (X − r | p) is a homomorphism
//! E(Q) → ±1. Points whose symbols are independent of each other and of the torsion's are therefore
//! independent, whatever the Selmer group is.

use rug::{Integer, Rational};

use super::algebra::{Algebra, Element, value_mod};
use super::bits::{self, Bits, Echelon};
use crate::modular::{jacobi, residue};
use crate::short::ShortModel;
use crate::{Curve, Error, Point, Result};

/// The number of characters beyond those that separate the Selmer group. Each halves the chance that a
/// point outside the group, which would reveal a fault, goes unnoticed.
const EXTRA_CHARACTERS: usize = 8;

/// The number of further characters if the Selmer group is unknown.
const CHARACTERS_WITHOUT_GROUP: usize = 48;

/// A prime p, a root of the cubic modulo p, and the derivative of the cubic there.
struct Character {
    p: u64,
    root: u64,
    derivative: u64,
}

impl Character {
    fn of_abscissa(&self, x: &Rational) -> bool {
        let &Self { p, root, derivative } = self;
        // The denominator is a square. If p divides it, the numerator is a square modulo p.
        let difference = (residue(x.numer(), p) + (p - root) * residue(x.denom(), p)) % p;
        jacobi(if difference == 0 { derivative } else { difference }, p) < 0
    }
}

/// Independent points of the short model.
pub(super) struct KnownPoints {
    model: ShortModel,
    characters: Vec<Character>,
    /// The symbols of the Selmer group, tagged by their coordinates in it.
    selmer: Option<Echelon>,
    /// The classes of the torsion and of the points: their coordinates in the Selmer group if that is
    /// known, and otherwise their symbols.
    pub classes: Echelon,
    /// A basis of `classes`.
    pub basis: Vec<Bits>,
    pub points: Vec<Point>,
}

impl KnownPoints {
    /// Returns the torsion alone. `selmer_basis` is a basis of the Selmer group, if that is known.
    pub fn new(curve: &Curve, selmer_basis: Option<&[Element]>) -> Result<Self> {
        let model = curve.short_model();
        let algebra = Algebra::of(&model);
        let elements = selmer_basis.unwrap_or_default();
        let torsion_rank = curve.two_torsion_rank() as usize;
        let torsion = match torsion_rank {
            0 => Vec::new(),
            _ => curve.torsion_points(),
        };
        let torsion =
            Vec::from_iter(torsion.into_iter().filter_map(|point| Some(point.0?[0].clone())));

        // The characters must separate the Selmer group, or else at least the torsion.
        let dimension = elements.len().max(torsion_rank);
        let mut characters = Vec::new();
        let mut symbols = vec![Bits::new(); elements.len()];
        let mut columns = Echelon::default();
        let mut extra = selmer_basis.map_or(CHARACTERS_WITHOUT_GROUP, |_| EXTRA_CHARACTERS);
        let roots = algebra.roots_mod_primes();
        for (p, root) in roots.flat_map(|(p, roots)| roots.into_iter().map(move |root| (p, root))) {
            let character =
                Character { p, root, derivative: value_mod(&algebra.different(), root, p) };
            let values =
                Vec::from_iter(elements.iter().map(|it| jacobi(value_mod(it, root, p), p)));
            if values.contains(&0) {
                continue;
            } else if extra == 0 {
                break;
            }
            extra -= usize::from(columns.rank() == dimension);
            let at_torsion = torsion.iter().map(|x| character.of_abscissa(x));
            columns.extend(bits::collect(values.iter().map(|&value| value < 0).chain(at_torsion)));
            for (row, value) in symbols.iter_mut().zip(values) {
                row.set_bit(characters.len() as u32, value < 0);
            }
            characters.push(character);
        }
        let mut selmer = Echelon::default();
        symbols.into_iter().enumerate().for_each(|(i, row)| _ = selmer.insert(row, bits::unit(i)));

        let mut known = Self {
            model,
            characters,
            selmer: selmer_basis.map(|_| selmer),
            classes: Echelon::default(),
            basis: Vec::new(),
            points: Vec::new(),
        };
        torsion.into_iter().try_for_each(|x| known.add(x))?;
        if extra > 0 || known.points.len() != torsion_rank {
            return Err(Error::SelfCheck(format!("no characters separate the classes of {curve}")));
        }
        known.points.clear();
        Ok(known)
    }

    /// Adds the point with this x-coordinate, if it is independent of the others modulo 2E(Q).
    pub fn add(&mut self, x: Rational) -> Result<()> {
        let fault = |what: &str| Error::SelfCheck(format!("a point of the descent is not {what}"));
        let symbols = bits::collect(self.characters.iter().map(|it| it.of_abscissa(&x)));
        let class = match &self.selmer {
            Some(selmer) => {
                selmer.coordinates(&symbols).ok_or_else(|| fault("in the Selmer group"))?
            }
            None => symbols,
        };
        if self.classes.extend(class.clone()) {
            self.basis.push(class);
            self.points.push(self.model.point_at(x).ok_or_else(|| fault("on the curve"))?);
        }
        Ok(())
    }

    /// Returns whether a class of the Selmer group comes from the known points and the torsion.
    pub fn contains(&self, class: &Integer) -> bool {
        self.classes.coordinates(class).is_some()
    }
}
