//! The matrix over F_2 of the relations, which are elements whose ideals factor over S.
//!
//! S consists of the factor base and of the ideals above the special primes, at which a Selmer element
//! may have odd valuations. The columns on which a candidate must vanish come last, so the rows of
//! the echelon form whose pivots lie before them are a basis of the candidates.

use rug::Integer;

use super::base::FactorBase;
use super::characters::{Characters, MAX_CHARACTERS};
use super::order::MaximalOrder;
use super::sieve::Candidate;
use crate::descent::algebra::{Element, scalar};
use crate::descent::bits::{self, Bits, Echelon};
use crate::descent::form::{Direction, Substitution};

/// A rational prime, with the columns of the ideals above it.
pub(super) struct Fibre {
    pub p: Integer,
    /// The roots of the form, which stand for the ideals of degree one.
    pub roots: Vec<Direction>,
    /// The column of each ideal of degree one, and then that of an ideal of degree two if it is in S.
    columns: Vec<u32>,
    /// Whether the prime is special. Its first column then holds the valuation of the norm.
    is_special: bool,
}

impl Fibre {
    /// Adds 1 to the valuation at the ideal with this index.
    fn toggle(&self, ideal: usize, row: &mut Bits) {
        row.toggle_bit(self.columns[ideal]);
        if self.is_special && (1..self.roots.len()).contains(&ideal) {
            row.toggle_bit(self.columns[0]);
        }
    }
}

/// The independent relations that have been found.
pub(super) struct Relations<'a> {
    order: &'a MaximalOrder,
    base: &'a FactorBase,
    characters: Characters<'a>,
    /// The primes of the factor base, followed by the larger special primes.
    pub fibres: Vec<Fibre>,
    /// The first column that must vanish. It counts the factors x − ρ·y, whose ideals share one
    /// denominator. The next column holds the sign of the norm.
    count_column: u32,
    echelon: Echelon,
    /// The relations, as elements of Z[ω].
    factors: Vec<Element>,
}

impl<'a> Relations<'a> {
    /// Returns the relations −1 and p, for the rational primes p that are S-units.
    pub fn new(
        order: &'a MaximalOrder,
        base: &'a FactorBase,
        special: &[Integer],
        character_count: usize,
    ) -> Self {
        let small = base.primes.iter().map(|prime| {
            let roots = prime.roots.iter().map(|&root| (root < prime.p).then(|| root.into()));
            (Integer::from(prime.p), Vec::from_iter(roots), prime.multiplicities.clone())
        });
        let large = special.iter().filter(|&p| *p > base.bound).map(|p| {
            let roots = order.form.roots(p);
            let centred =
                roots.iter().map(|root| order.form.substituted(Substitution::centring(root)));
            let multiplicities = centred.map(|form| form.multiplicity_of_zero(p)).collect();
            (p.clone(), roots, multiplicities)
        });
        let count_column = MAX_CHARACTERS + 2 * special.len() as u32;
        let mut relations = Self {
            order,
            base,
            characters: Characters::new(&order.form, base, character_count),
            fibres: Vec::new(),
            count_column,
            echelon: Echelon::default(),
            factors: Vec::new(),
        };
        let minus_one = bits::unit(count_column as usize + 1) | relations.characters.of_integer(-1);
        relations.insert(minus_one, || scalar(-1));

        let mut free_columns = MAX_CHARACTERS..;
        let mut last_columns = count_column + 2..;
        for (p, roots, mut multiplicities) in small.chain(large).filter(|it| !it.1.is_empty()) {
            let is_special = special.contains(&p);
            let has_degree_two = multiplicities == [1];
            multiplicities.extend((is_special && has_degree_two).then_some(1));
            let column = |ideal| match is_special && ideal > 0 {
                true => free_columns.next(),
                false => last_columns.next(),
            };
            let columns = (0..multiplicities.len()).filter_map(column).collect();
            let fibre = Fibre { p, roots, columns, is_special };
            if is_special || !has_degree_two {
                let mut row = relations.characters.of_integer(fibre.p.to_i128_wrapping()).into();
                let odd = (0..multiplicities.len()).filter(|&ideal| multiplicities[ideal] % 2 == 1);
                odd.for_each(|ideal| fibre.toggle(ideal, &mut row));
                relations.insert(row, || scalar(&fibre.p));
            }
            relations.fibres.push(fibre);
        }
        relations
    }

    /// Returns the rank that the matrix has once the relations generate the S-units modulo squares.
    ///
    /// By Dirichlet's theorem those have the dimension r₁ + r₂ + |S|, and the count adds one.
    pub fn full_rank(&self) -> usize {
        let infinite_places = if self.order.discriminant.is_positive() { 3 } else { 2 };
        infinite_places + self.fibres.iter().map(|fibre| fibre.columns.len()).sum::<usize>() + 1
    }

    pub fn rank(&self) -> usize {
        self.echelon.rank()
    }

    /// Returns whether a relation that one ideal of a fibre divides is likely to raise the rank.
    pub fn needs(&self, fibre: usize, ideal: usize) -> bool {
        let Fibre { columns, is_special, .. } = &self.fibres[fibre];
        let watched = if *is_special { &columns[..] } else { &columns[ideal..=ideal] };
        watched.iter().any(|&column| !self.echelon.has_pivot(column))
    }

    /// Adds the relation x − ρ·y if it is smooth, and returns whether it was. `lattice` is the fibre and
    /// the ideal in whose lattice the pair was found.
    pub fn add(&mut self, pair: &Candidate, lattice: Option<(usize, usize)>) -> bool {
        let mut rest = pair.value.unsigned_abs();
        self.base.primes.iter().for_each(|prime| _ = prime.remove(&mut rest));
        let index = lattice.map_or(1, |(fibre, _)| self.fibres[fibre].p.to_i128_wrapping());
        if rest != 1 || (index > 1 && pair.x % index == 0 && pair.y % index == 0) {
            return false;
        }
        let mut row = bits::unit(self.count_column as usize) | self.characters.of_pair(pair, index);
        row.set_bit(self.count_column + 1, pair.value < 0);
        if let Some((fibre, ideal)) = lattice {
            self.fibres[fibre].toggle(ideal, &mut row);
        }
        // Only one ideal above each prime divides a coprime pair.
        let mut rest = pair.value.unsigned_abs();
        for (prime, fibre) in self.base.primes.iter().zip(&self.fibres) {
            if prime.remove(&mut rest) % 2 == 1 {
                let divides = |&root: &u64| prime.linear_value(root, pair.x, pair.y) == 0;
                let ideal = prime.roots.iter().position(divides).expect("p divides the value");
                fibre.toggle(ideal, &mut row);
            }
        }
        let a = &self.order.form.0[0];
        self.insert(row, || [Integer::from(a * pair.x), (-pair.y).into(), Integer::new()]);
        true
    }

    /// Returns the relations, and a basis of their products that have square norm and have even
    /// valuations outside the special primes.
    pub fn into_candidates(self) -> (Vec<Element>, Vec<Bits>) {
        (self.factors, self.echelon.tags_before(self.count_column).cloned().collect())
    }

    fn insert(&mut self, row: Bits, element: impl FnOnce() -> Element) {
        if self.echelon.insert(row, bits::unit(self.factors.len())).is_none() {
            self.factors.push(element());
        }
    }
}
