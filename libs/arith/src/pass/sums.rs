//! The Mestre–Nagao sums S0 and S5, at several bounds at once.

use super::Tile;
use crate::Bound;

/// S5 is a running product, moved into a sum of logarithms after this many primes. Even if all of
/// them are bad, 1.5^1024 does not overflow.
const PRIMES_PER_LOGARITHM: usize = 1024;

/// Curves whose sums stay in the L1 cache through a tile.
const STRIP: usize = 512;

pub(super) struct Sums {
    bounds: Vec<Bound>,
    primes_seen: usize,
    /// Σ a_p·log p/p for each curve.
    weighted: Vec<f64>,
    /// S5 of each curve is `logarithm + log(product)`.
    product: Vec<f64>,
    logarithm: Vec<f64>,
    /// S0 and S5 of each curve, for the bounds that have been passed.
    results: Vec<Vec<[f64; 2]>>,
}

impl Sums {
    /// `bounds` are distinct and in order.
    pub fn new(bounds: &[Bound], curves: usize) -> Self {
        let curves = if bounds.is_empty() { 0 } else { curves };
        Self {
            bounds: bounds.to_vec(),
            primes_seen: 0,
            weighted: vec![0.0; curves],
            product: vec![1.0; curves],
            logarithm: vec![0.0; curves],
            results: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn absorb(&mut self, mut tile: Tile) {
        while let (Some(bound), false) =
            (self.bounds.get(self.results.len()), tile.primes.is_empty())
        {
            let room = PRIMES_PER_LOGARITHM - self.primes_seen % PRIMES_PER_LOGARITHM;
            let (run, rest) = tile.split_at(tile.up_to(bound.get()).primes.len().min(room));
            if run.primes.is_empty() {
                self.record();
                continue;
            }
            self.add(run);
            if run.primes.len() == room {
                for (logarithm, product) in self.logarithm.iter_mut().zip(&mut self.product) {
                    *logarithm += std::mem::replace(product, 1.0).ln();
                }
            }
            tile = rest;
        }
    }

    pub fn finish(&mut self) {
        while self.results.len() < self.bounds.len() {
            self.record();
        }
    }

    pub fn s0(&self, bound: Bound, curve: usize) -> f64 {
        self.results[self.bounds.partition_point(|&b| b < bound)][curve][0]
    }

    pub fn s5(&self, bound: Bound, curve: usize) -> f64 {
        self.results[self.bounds.partition_point(|&b| b < bound)][curve][1]
    }

    #[inline(always)]
    fn add(&mut self, tile: Tile) {
        self.primes_seen += tile.primes.len();
        let terms: Vec<Term> = tile.primes.iter().map(|&p| Term::new(p.into())).collect();
        let blocks = self.weighted.chunks_mut(STRIP).zip(self.product.chunks_mut(STRIP));
        for (start, (weighted, product)) in (0..).step_by(STRIP).zip(blocks) {
            let row = |i: usize| &tile.traces[i * tile.width + start..][..weighted.len()];
            let (fours, rest) = terms.as_chunks::<4>();
            let rows: Vec<&[i32]> = (0..terms.len()).map(row).collect();
            for (terms, rows) in fours.iter().zip(rows.as_chunks().0) {
                add(terms, rows, weighted, product);
            }
            for (term, &row) in rest.iter().zip(&rows[4 * fours.len()..]) {
                add(&[*term], &[row], weighted, product);
            }
        }
    }

    /// Notes the sums at the next bound.
    fn record(&mut self) {
        let log_bound = f64::from(self.bounds[self.results.len()].get()).ln();
        let sums =
            |i: usize| [self.weighted[i] / log_bound, self.logarithm[i] + self.product[i].ln()];
        self.results.push((0..self.weighted.len()).map(sums).collect());
    }
}

/// What one prime does to the sums. A good prime's code is 2·a_p, hence the halves.
#[derive(Clone, Copy)]
struct Term {
    weight: f64,
    /// (p + 1 − a_p)/p is `base + slope · code`.
    base: f64,
    slope: f64,
    /// The factor at a bad prime.
    bad: f64,
}

impl Term {
    fn new(p: f64) -> Self {
        Self {
            weight: 0.5 * p.ln() / p,
            base: (p + 1.0) / p,
            slope: -0.5 / p,
            bad: 1.5 * (p - 1.0) / p,
        }
    }
}

/// Adds a few primes while the sums are in registers. Most strips have no bad prime to test for.
#[inline(always)]
fn add<const N: usize>(
    terms: &[Term; N],
    rows: &[&[i32]; N],
    weighted: &mut [f64],
    product: &mut [f64],
) {
    let (length, terms) = (weighted.len(), *terms);
    let (rows, product) = (rows.map(|row| &row[..length]), &mut product[..length]);
    let mut codes = 0;
    for row in rows {
        codes |= row.iter().fold(0, |all, code| all | code);
    }
    if codes & 1 == 1 {
        add_checking::<N, true>(terms, rows, weighted, product)
    } else {
        add_checking::<N, false>(terms, rows, weighted, product)
    }
}

#[inline(always)]
fn add_checking<const N: usize, const HAS_BAD: bool>(
    terms: [Term; N],
    rows: [&[i32]; N],
    weighted: &mut [f64],
    product: &mut [f64],
) {
    for i in 0..weighted.len() {
        let (mut sum, mut running) = (weighted[i], product[i]);
        for (term, row) in terms.iter().zip(rows) {
            let (is_bad, code) = (HAS_BAD && row[i] & 1 == 1, f64::from(row[i]));
            sum = if is_bad { sum } else { code.mul_add(term.weight, sum) };
            running *= if is_bad { term.bad } else { code.mul_add(term.slope, term.base) };
        }
        (weighted[i], product[i]) = (sum, running);
    }
}
