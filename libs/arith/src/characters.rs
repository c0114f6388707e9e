//! Quadratic characters of E(Q), which tell points apart modulo 2E(Q) without heights or factoring.
//!
//! For a good prime p and a root θ of the cubic f modulo p, the symbol (x − θ | p), or (f′(θ) | p)
//! where x ≡ θ, is a homomorphism E(Q) → ±1.

use crate::Curve;
use crate::modular::{jacobi, residue};
use crate::primes::primes_to;

/// Characters of the points on the short model of one curve.
pub(crate) struct Characters(Vec<Character>);

struct Character {
    p: u64,
    root: u64,
    /// The value of f′ at the root.
    slope: u64,
}

/// The values of the characters at a point, as a vector over F_2.
pub(crate) type Symbols = u128;

/// A subspace of the vectors of symbols, in echelon form.
#[derive(Default)]
pub(crate) struct SymbolSpan(Vec<Symbols>);

impl Characters {
    /// Returns the first `count` characters, or as many as [`Symbols`] has bits.
    pub fn new(curve: &Curve, count: usize) -> Self {
        let at_prime = |p: u32| {
            let [c4, c6] = [&curve.c4, &curve.c6].map(|c| residue(c, p.into()));
            let p = u64::from(p);
            let a = 27 * (p - c4) % p;
            let is_good = (c4 * c4 % p * c4 + (p - c6) * c6) % p != 0;
            let is_root = move |x: &u64| ((x * x + a) % p * x + 54 * (p - c6)).is_multiple_of(p);
            // The product of the characters of three roots is trivial.
            let roots = (0..p).filter(is_root).take(if is_good { 2 } else { 0 });
            roots.map(move |root| Character { p, root, slope: (3 * root * root + a) % p })
        };
        let all = primes_to(u32::MAX).skip(2).flat_map(at_prime);
        Self(all.take(count.min(Symbols::BITS as usize)).collect())
    }

    /// Returns the symbols of a point. Given a prime, `residues` returns the numerator of its x and
    /// the denominator, which must be a square, modulo that prime.
    pub fn symbols(&self, residues: impl Fn(u64) -> [u64; 2]) -> Symbols {
        self.0.iter().fold(0, |symbols, &Character { p, root, slope }| {
            let [numerator, denominator] = residues(p);
            let difference = (numerator + (p - root) * denominator) % p;
            let symbol = jacobi(if difference == 0 { slope } else { difference }, p);
            symbols << 1 | Symbols::from(symbol < 0)
        })
    }
}

impl SymbolSpan {
    pub fn contains(&self, symbols: Symbols) -> bool {
        self.remainder(symbols) == 0
    }

    /// Adds a vector, and returns whether the span has grown.
    pub fn extend(&mut self, symbols: Symbols) -> bool {
        let rest = self.remainder(symbols);
        self.0.extend((rest != 0).then_some(rest));
        rest != 0
    }

    fn remainder(&self, symbols: Symbols) -> Symbols {
        self.0.iter().fold(symbols, |rest, row| rest.min(rest ^ row))
    }
}
