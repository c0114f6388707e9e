//! Quadratic characters of the cubic field, which tell units and classes of order 2 from squares.
//!
//! A simple root r of the form modulo an odd prime p embeds the field in Q_p. The character is the
//! Legendre symbol of an element's unit part there.

use std::sync::LazyLock;

use super::base::{BasePrime, FactorBase};
use super::sieve::Candidate;
use crate::descent::form::Form;
use crate::primes::primes_to;

/// The most characters, so that their values fit a `u64`.
pub(super) const MAX_CHARACTERS: u32 = 64;

/// The bound on the primes of the characters.
const MAX_PRIME: u32 = 1000;

/// For each prime p, at the index p, whether each residue is a nonresidue.
static NONRESIDUES: LazyLock<Vec<Vec<bool>>> = LazyLock::new(|| {
    let mut tables = vec![Vec::new(); MAX_PRIME as usize];
    for p in primes_to(MAX_PRIME).map(|p| p as usize) {
        tables[p] = vec![true; p];
        (0..p).for_each(|x| tables[p][x * x % p] = false);
    }
    tables
});

struct Character<'a> {
    prime: &'a BasePrime,
    root: u64,
    nonresidues: &'static [bool],
    /// The value of the character at the derivative f′(r).
    at_derivative: bool,
}

impl Character<'_> {
    /// Returns whether the unit part of `n` ≠ 0 is a nonresidue.
    fn of_integer(&self, n: i128) -> bool {
        let mut unit = n.unsigned_abs();
        self.prime.remove(&mut unit);
        self.nonresidues[self.prime.linear_value(0, unit as i128 * n.signum(), 0) as usize]
    }
}

/// The characters of the first ideals of a factor base.
pub(super) struct Characters<'a>(Vec<Character<'a>>);

impl<'a> Characters<'a> {
    pub fn new(form: &Form<4>, base: &'a FactorBase, count: usize) -> Self {
        let mut characters = Vec::new();
        for prime in base.primes.iter().filter(|prime| (3..MAX_PRIME.into()).contains(&prime.p)) {
            let p = prime.p;
            let [a, b, c, _] = form.residues(p);
            let nonresidues = &NONRESIDUES[p as usize][..];
            for &root in prime.roots.iter().filter(|&&root| root < p) {
                let derivative = ((3 * a * root + 2 * b) * root + c) % p;
                let at_derivative = nonresidues[derivative as usize];
                let character = Character { prime, root, nonresidues, at_derivative };
                characters.extend((derivative != 0).then_some(character));
            }
            if characters.len() >= count {
                break;
            }
        }
        characters.truncate(MAX_CHARACTERS as usize);
        Self(characters)
    }

    /// Returns the values at an integer, as bits.
    pub fn of_integer(&self, n: i128) -> u64 {
        self.0.iter().fold(0, |bits, character| bits << 1 | u64::from(character.of_integer(n)))
    }

    /// Returns the values at x − ρ·y, as bits. The form has the value `index`·`pair.value` there.
    pub fn of_pair(&self, pair: &Candidate, index: i128) -> u64 {
        let value = |it: &Character| match it.prime.linear_value(it.root, pair.x, pair.y) {
            // The quotient f(x, y)/(x − ρ·y) is then a unit, congruent to f′(r)·y².
            0 => it.of_integer(pair.value) ^ it.of_integer(index) ^ it.at_derivative,
            residue => it.nonresidues[residue as usize],
        };
        self.0.iter().fold(0, |bits, character| bits << 1 | u64::from(value(character)))
    }
}
