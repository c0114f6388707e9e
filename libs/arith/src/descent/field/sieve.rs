//! Sieves a lattice for the coprime pairs (x, y) at which the cubic form may be smooth.

use std::ops::Range;

use rug::Integer;

use super::base::FactorBase;
use crate::descent::form::{Direction, Form, Substitution};
use crate::factor::word::gcd;
use crate::modular::inverse;
use crate::{Progress, Result};

/// Rows with fewer cells than this are not sieved, because trial division is then quicker.
const MIN_SIEVED_WIDTH: i64 = 48;

/// The largest area that is searched in one lattice.
const MAX_AREA: f64 = 4e9;

/// The most cells of a row that are sieved at once, so that they fit the cache.
const SEGMENT: i64 = 1 << 18;

/// The most bits of a value or a coordinate, so that it fits an `i128` with room to spare.
const MAX_BITS: i32 = 120;

/// A coprime pair, and the value of the form there divided by the index of the lattice.
pub(super) struct Candidate {
    pub x: i128,
    pub y: i128,
    pub value: i128,
}

/// The state of a search through ever larger rectangles of one lattice, a row at a time.
pub(super) struct LatticeSieve {
    basis: [[i128; 2]; 2],
    /// The form in the coordinates (u, v) of the basis, divided by the index of the lattice.
    form: [i128; 4],
    skew: f64,
    /// The prime and the root of each ideal in the coordinates (u, v), once a row has been sieved.
    roots: Option<Vec<(i64, i64)>>,
    /// The area of the present rectangle, and the last row of it that was searched.
    area: f64,
    row: i64,
    /// The first u of that row that has not been searched.
    column: i64,
    /// Whether a smaller rectangle has been searched before.
    has_inner: bool,
    pending: Vec<Candidate>,
}

impl LatticeSieve {
    /// Returns the sieve of all pairs, for a reduced form.
    pub fn whole(form: &Form<4>, area: f64) -> Option<Self> {
        Self::new([[1, 0], [0, 1]], form, area)
    }

    /// Returns the sieve of the pairs that reduce to `root` modulo p.
    pub fn of_ideal(form: &Form<4>, p: &Integer, root: &Direction) -> Option<Self> {
        let index = p.to_i128()?;
        let mut form = form.substituted(Substitution::centring(root));
        let mut basis = match root {
            Some(root) => [[index, 0], [root.to_i128()?, 1]],
            None => [[0, index], [1, 0]],
        };
        form.substitute(Substitution::Stretch(p));
        form.divide(p);
        let mut is_in_range = true;
        form.reduce(|step| match step {
            Substitution::Shift(t) => {
                let sum =
                    |i: usize| basis[0][i].checked_mul(t.to_i128()?)?.checked_add(basis[1][i]);
                match (sum(0), sum(1)) {
                    (Some(x), Some(y)) => basis[1] = [x, y],
                    _ => is_in_range = false,
                }
            }
            _ => basis.reverse(),
        });
        Self::new(basis, &form, 4.0).filter(|_| is_in_range)
    }

    fn new(basis: [[i128; 2]; 2], form: &Form<4>, area: f64) -> Option<Self> {
        let [a, b, c, d] = form.0.each_ref().map(Integer::to_i128);
        let skew = form.skew().max(1.0);
        let form = [a?, b?, c?, d?];
        let mut sieve = Self {
            basis,
            form,
            skew,
            roots: None,
            area,
            row: 0,
            column: i64::MAX,
            has_inner: false,
            pending: Vec::new(),
        };
        sieve.pending.extend(sieve.candidate(1, 0));
        Some(sieve)
    }

    /// Returns the next pair that may be smooth, or `None` once the largest area has been searched.
    pub fn next(
        &mut self,
        base: &FactorBase,
        progress: &dyn Progress,
    ) -> Result<Option<Candidate>> {
        while self.pending.is_empty() && self.area <= MAX_AREA {
            progress.check()?;
            let (width, rows) = self.rectangle(self.area);
            if self.column <= width {
                let cells = self.column..(self.column + SEGMENT).min(width + 1);
                self.column = cells.end;
                self.search_segment(cells, base);
            } else if self.row < rows {
                self.row += 1;
                self.column = -width;
            } else {
                self.area *= 4.0;
                self.row = 0;
                self.column = i64::MAX;
                self.has_inner = true;
            }
        }
        Ok(self.pending.pop())
    }

    /// Returns the largest |u| and the largest v of the rectangle with this area.
    fn rectangle(&self, area: f64) -> (i64, i64) {
        let width = (area * self.skew).sqrt().min(area);
        (width as i64, (area / width) as i64)
    }

    /// Finds the candidates in a part of the present row that the last rectangle did not hold.
    fn search_segment(&mut self, cells: Range<i64>, base: &FactorBase) {
        let v = self.row;
        let (inner_width, inner_rows) = self.rectangle(self.area / 4.0);
        let searched = if self.has_inner && v <= inner_rows { inner_width } else { -1 };
        let mut cells = match cells.end - cells.start < MIN_SIEVED_WIDTH {
            true => Vec::from_iter(cells),
            false => self.sieve_segment(cells, base),
        };
        cells.retain(|u| u.abs() > searched && gcd(u.unsigned_abs(), v as u64) == 1);
        self.pending = cells.into_iter().filter_map(|u| self.candidate(u, v)).collect();
        // The smallest values are the likeliest to be smooth, so they are taken first.
        self.pending.sort_by_key(|candidate| std::cmp::Reverse(candidate.value.abs()));
    }

    /// Returns the u at which the primes of the base make up all but a small factor of the value.
    fn sieve_segment(&mut self, cells: Range<i64>, base: &FactorBase) -> Vec<i64> {
        let v = self.row;
        let basis = self.basis;
        let mut logarithms = vec![0u8; (cells.end - cells.start) as usize];
        for &(p, root) in self.roots.get_or_insert_with(|| transformed_roots(basis, base)).iter() {
            // Rounding to the nearest integer needs the logarithm of p·√2.
            let logarithm = (p * 181 / 128).ilog2() as u8;
            let first = (root * v - cells.start).rem_euclid(p);
            for cell in logarithms.iter_mut().skip(first as usize).step_by(p as usize) {
                *cell = cell.wrapping_add(logarithm);
            }
        }
        let slack = base.bound.ilog2() as u64;
        let [a, b, c, d] = [0, 1, 2, 3].map(|i| self.form[i] as f64 * (v as f64).powi(i as i32));
        let is_promising = |&(u, logarithm): &(i64, u8)| {
            let value = ((a * u as f64 + b) * u as f64 + c) * u as f64 + d;
            value.abs().to_bits() >> 52 < 1023 + slack + u64::from(logarithm)
        };
        cells.zip(logarithms).filter(is_promising).map(|(u, _)| u).collect()
    }

    /// Returns the pair at the coordinates (u, v), unless a number would be too large.
    fn candidate(&self, u: i64, v: i64) -> Option<Candidate> {
        let [u, v] = [u, v].map(i128::from);
        let coordinate = |i: usize| {
            self.basis[0][i].checked_mul(u)?.checked_add(self.basis[1][i].checked_mul(v)?)
        };
        let mut value = self.form[0];
        for (power, coefficient) in [v, v * v, v * v * v].into_iter().zip(&self.form[1..]) {
            value = value.checked_mul(u)?.checked_add(coefficient.checked_mul(power)?)?;
        }
        let (x, y) = (coordinate(0)?, coordinate(1)?);
        let is_small = [x, y, value].iter().all(|n| n.unsigned_abs() >> MAX_BITS == 0);
        is_small.then_some(Candidate { x, y, value })
    }
}

/// Returns each ideal of the base as its prime p and the r for which it divides the pairs with u ≡ r·v.
/// An ideal that divides only the pairs with v ≡ 0 is left out.
fn transformed_roots(basis: [[i128; 2]; 2], base: &FactorBase) -> Vec<(i64, i64)> {
    let mut roots = Vec::new();
    for prime in &base.primes {
        for &root in &prime.roots {
            let [first, second] = basis.map(|[x, y]| prime.linear_value(root, x, y));
            let p = prime.p as i64;
            if first != 0 {
                roots.push((p, (p - second as i64) * inverse(first, prime.p) as i64 % p));
            }
        }
    }
    roots
}
