//! The completions of Q: square classes, Hilbert symbols, and where a polynomial changes its class.

use std::ops::Mul;

use rug::Integer;

use super::form::{Form, Substitution};
use super::roots::roots;

/// A place of Q.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Real,
    Prime(&'a Integer),
}

/// The class of a number modulo the squares of a completion.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct SquareClass {
    has_odd_valuation: bool,
    /// Whether the unit is negative at the real place, or is 3 modulo 4 at the prime 2.
    is_negative: bool,
    /// Whether the unit is not a square modulo an odd prime, or is ±3 modulo 8 at the prime 2.
    is_nonresidue: bool,
}

impl SquareClass {
    pub fn is_square(self) -> bool {
        self == Self::default()
    }
}

impl Mul for SquareClass {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self {
            has_odd_valuation: self.has_odd_valuation != other.has_odd_valuation,
            is_negative: self.is_negative != other.is_negative,
            is_nonresidue: self.is_nonresidue != other.is_nonresidue,
        }
    }
}

impl Place<'_> {
    /// Returns the real place and those of `primes`.
    pub fn real_and(primes: &[Integer]) -> impl Iterator<Item = Place<'_>> {
        std::iter::once(Place::Real).chain(primes.iter().map(Place::Prime))
    }

    /// Returns the class of `n`, or `None` if `n` is 0.
    pub fn class(self, n: &Integer) -> Option<SquareClass> {
        let twos = n.find_one(0)?;
        let square = SquareClass::default();
        Some(match self {
            Self::Real => SquareClass { is_negative: n.is_negative(), ..square },
            Self::Prime(p) if *p == 2 => SquareClass {
                has_odd_valuation: twos % 2 == 1,
                is_negative: n.get_bit(twos + 1),
                is_nonresidue: n.get_bit(twos + 1) != n.get_bit(twos + 2),
            },
            Self::Prime(p) => {
                let (unit, valuation) = n.clone().remove_factor(p);
                let is_nonresidue = unit.jacobi(p) < 0;
                SquareClass { has_odd_valuation: valuation % 2 == 1, is_nonresidue, ..square }
            }
        })
    }

    /// Returns whether the Hilbert symbol (a, b) is −1.
    pub fn hilbert(self, a: SquareClass, b: SquareClass) -> bool {
        let minus_one_is_nonresidue = matches!(self, Self::Prime(p) if p.mod_u(4) == 3);
        (a.is_negative & b.is_negative)
            ^ (a.has_odd_valuation & b.is_nonresidue)
            ^ (b.has_odd_valuation & a.is_nonresidue)
            ^ (a.has_odd_valuation & b.has_odd_valuation & minus_one_is_nonresidue)
    }
}

/// The p-adic discs that close in on the roots of a polynomial without repeated roots. The polynomial
/// takes each of its square classes on Z_p at a fair share of the points of some disc.
pub(super) struct Discs {
    /// The centre c and the step s of each disc c + s·Z_p.
    discs: Vec<(Integer, Integer)>,
    /// The number of roots in Z_p.
    pub root_count: usize,
}

impl Discs {
    /// Returns the discs of the polynomial `form`(x, 1).
    pub fn new<const N: usize>(form: &Form<N>, p: &Integer) -> Self {
        // Beyond this many levels around a simple root, the square classes only repeat.
        let levels = if *p == 2 { 4 } else { 2 };
        let mut found = Self { discs: Vec::new(), root_count: 0 };
        let mut pending = vec![(form.clone(), Integer::new(), Integer::from(1), None)];
        while let Some((mut form, centre, step, levels_left)) = pending.pop() {
            while form.divide(p) {}
            for root in if levels_left == Some(0) { Vec::new() } else { roots(&form.0, p) } {
                let mut inner = form.substituted(Substitution::Shift(&root));
                let is_new_root = levels_left.is_none() && inner.multiplicity_of_zero(p) == 1;
                found.root_count += usize::from(is_new_root);
                let left = if is_new_root { Some(levels) } else { levels_left };
                inner.substitute(Substitution::Stretch(p));
                pending.push((
                    inner,
                    root * &step + &centre,
                    step.clone() * p,
                    left.map(|n| n - 1),
                ));
            }
            found.discs.push((centre, step));
        }
        found
    }

    /// Returns the point number `index` of each disc.
    pub fn samples(&self, index: u32) -> impl Iterator<Item = Integer> {
        self.discs.iter().map(move |(centre, step)| Integer::from(step * index) + centre)
    }
}
