//! The Mestre–Nagao sums S0 and S5, at several bounds at once.

use super::Tile;
use crate::Bound;
use crate::traces::residues::BLOCK;

/// S5 is a running product, moved into a sum of logarithms after this many primes. Even if all of
/// them are bad, 1.5^1024 does not overflow.
const PRIMES_PER_LOGARITHM: usize = 1024;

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
        // A good prime's code is 2·a_p, hence the halves.
        let constants = tile.primes.iter().map(|&p| f64::from(p));
        let constants: Vec<_> = constants.map(|p| (p, 0.5 / p, 0.5 * p.ln() / p)).collect();
        let blocks = self.weighted.chunks_mut(BLOCK).zip(self.product.chunks_mut(BLOCK));
        for (block, (weighted, product)) in blocks.enumerate() {
            for ((_, row), &(p, half_inverse, weight)) in tile.rows().zip(&constants) {
                let curves = weighted.iter_mut().zip(product.iter_mut());
                for ((weighted, product), &code) in curves.zip(&row[block * BLOCK..]) {
                    let (is_good, twice_a) = (code & 1 == 0, f64::from(code));
                    *weighted += if is_good { twice_a * weight } else { 0.0 };
                    *product *= half_inverse
                        * if is_good { 2.0 * (p + 1.0) - twice_a } else { 3.0 * (p - 1.0) };
                }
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
