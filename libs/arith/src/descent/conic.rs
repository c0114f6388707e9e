//! Solves and parametrises conics over Q, by Simon's method of minimising and reducing a ternary form.

use rug::Integer;

use super::roots::roots;
use crate::{Error, Progress, Result};

/// The coordinates of a vector.
pub(super) type Vector = [Integer; 3];

/// A ternary quadratic form on a lattice, which is known only up to scaling of the form and of the
/// lattice.
pub(super) struct Conic {
    /// The values of the form at the basis.
    diagonal: Vector,
    /// The entry k is the bilinear form at the two basis vectors other than the vector k.
    mixed: Vector,
    /// The basis, in the original coordinates.
    basis: [Vector; 3],
}

impl Conic {
    /// Returns the form with this diagonal in its Gram matrix, and with the entries (1, 2), (0, 2) and
    /// (0, 1) in `mixed`.
    pub fn new(diagonal: Vector, mixed: Vector) -> Self {
        let basis = [0, 1, 2].map(|i| [0, 1, 2].map(|j| Integer::from(i == j)));
        Self { diagonal, mixed, basis }
    }

    /// Returns vectors u, v and w such that u·x² + v·xz + w·z² runs through all the points of the conic.
    ///
    /// The conic must have a point, and `primes` must include every prime of its determinant.
    pub fn parametrise(
        mut self,
        primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<[Vector; 3]> {
        let no_point = || Error::SelfCheck("a conic of the descent has no point".into());
        let content = self.diagonal.iter().chain(&self.mixed).fold(Integer::new(), Integer::gcd);
        self.divide(&content);
        let mut determinant = self.determinant();
        for p in primes {
            let mut valuation = determinant.remove_factor_mut(p);
            while valuation > 0 {
                progress.check()?;
                valuation -= self.minimise_once(p, valuation).ok_or_else(no_point)?;
            }
        }
        self.reduce(progress)?;
        if !self.diagonal[0].is_zero() {
            // The reduced form is diagonal, with entries ±1.
            let opposite = (1..3).find(|&i| self.diagonal[i] == *self.diagonal[0].as_neg());
            self.add(0, &1.into(), opposite.ok_or_else(no_point)?);
        }
        if !self.diagonal[0].is_zero() {
            return Err(no_point());
        }
        // The line through the point b₀ and y = x·b₁ + z·b₂ meets the conic again at Q(y)·b₀ − 2B(b₀, y)·y.
        let [_, q1, q2] = self.diagonal;
        let [b12, b02, b01] = self.mixed.map(|entry| entry * 2u32);
        let zero = Integer::new();
        let vector = |[k0, k1, k2]: [&Integer; 3]| {
            let [b0, b1, b2] = &self.basis;
            std::array::from_fn(|i| Integer::from(k0 * &b0[i]) - k1 * &b1[i] - k2 * &b2[i])
        };
        Ok([[&q1, &b01, &zero], [&b12, &b02, &b01], [&q2, &zero, &b02]].map(vector))
    }

    fn entry(&self, i: usize, j: usize) -> &Integer {
        if i == j { &self.diagonal[i] } else { &self.mixed[3 - i - j] }
    }

    fn determinant(&self) -> Integer {
        (0..3).map(|j| cofactor(|i, j| self.entry(i, j), 0, j) * self.entry(0, j)).sum()
    }

    /// Lowers the valuation of the determinant at p, and returns by how much. It returns `None` if the
    /// conic has no point over Q_p.
    fn minimise_once(&mut self, p: &Integer, valuation: u32) -> Option<u32> {
        let reduced = |entries: &Vector| entries.each_ref().map(|entry| Integer::from(entry % p));
        let [diagonal, mixed] = [&self.diagonal, &self.mixed].map(reduced);
        let entry = |i: usize, j: usize| if i == j { &diagonal[i] } else { &mixed[3 - i - j] };
        let inverse = |n: Integer| n.invert(p).ok();

        // If the form has rank 2 modulo p, a row of the adjugate matrix spans its kernel.
        if let Some((i, unit)) = (0..3).find_map(|i| Some((i, inverse(cofactor(entry, i, i))?))) {
            let [j, k] = others(i);
            for j in [j, k] {
                self.add(i, &(cofactor(entry, i, j) * &unit % p), j);
            }
            if valuation >= 2 {
                self.divide_vector(i, p);
                return Some(2);
            }
            // The form on the other two vectors must represent 0 modulo p.
            let [j, k] = if entry(k, k).is_zero() { [k, j] } else { [j, k] };
            if !entry(j, j).is_zero() {
                let quadratic = [entry(k, k).clone(), entry(j, k).clone() * 2, entry(j, j).clone()];
                self.add(j, roots(&quadratic, p).first()?, k);
            }
            self.multiply(k, p);
            self.divide(p);
            return Some(1);
        }
        let Some((i, unit)) = (0..3).find_map(|i| Some((i, inverse(entry(i, i).clone())?))) else {
            self.divide(p);
            return Some(3);
        };
        for j in others(i) {
            self.add(j, &(-unit.clone() * entry(i, j) % p), i);
        }
        self.multiply(i, p);
        self.divide(p);
        Some(1)
    }

    /// Runs the LLL algorithm with absolute values in place of lengths. It stops early if the first
    /// vector becomes a point of the conic.
    fn reduce(&mut self, progress: &dyn Progress) -> Result<()> {
        while !self.diagonal[0].is_zero() {
            self.subtract_nearest(1, self.mixed[2].clone(), self.diagonal[0].clone(), 0);
            if self.diagonal[1].cmp_abs(&self.diagonal[0]).is_lt() {
                self.swap(0, 1);
                continue;
            }
            progress.check()?;
            let minor = cofactor(|i, j| self.entry(i, j), 2, 2);
            let pairing = -cofactor(|i, j| self.entry(i, j), 1, 2);
            self.subtract_nearest(2, pairing, minor.clone(), 1);
            self.subtract_nearest(2, self.mixed[1].clone(), self.diagonal[0].clone(), 0);
            if cofactor(|i, j| self.entry(i, j), 1, 1).cmp_abs(&minor).is_ge() {
                break;
            }
            self.swap(1, 2);
        }
        Ok(())
    }

    /// Subtracts from the vector i the multiple of the vector j that is nearest to `top`/`bottom`.
    fn subtract_nearest(&mut self, i: usize, top: Integer, bottom: Integer, j: usize) {
        self.add(i, &-top.div_rem_round(bottom).0, j);
    }

    /// Adds `times` the vector j to the vector i.
    fn add(&mut self, i: usize, times: &Integer, j: usize) {
        if times.is_zero() {
            return;
        }
        let [ij, ik, jk] = self.mixed.get_disjoint_mut([3 - i - j, j, i]).expect("i is not j");
        self.diagonal[i] += times * &*ij;
        *ij += times * &self.diagonal[j];
        self.diagonal[i] += times * &*ij;
        *ik += times * &*jk;
        let [target, source] = self.basis.get_disjoint_mut([i, j]).expect("i is not j");
        target.iter_mut().zip(&*source).for_each(|(sum, term)| *sum += times * term);
    }

    /// Multiplies the vector i by n.
    fn multiply(&mut self, i: usize, n: &Integer) {
        self.diagonal[i] *= n;
        self.diagonal[i] *= n;
        others(i).into_iter().for_each(|j| self.mixed[j] *= n);
        self.basis[i].iter_mut().for_each(|coordinate| *coordinate *= n);
    }

    /// Divides the vector i by n. To keep the coordinates integral, it scales the lattice by n.
    fn divide_vector(&mut self, i: usize, n: &Integer) {
        self.diagonal[i].div_exact_mut(n);
        self.diagonal[i].div_exact_mut(n);
        for j in others(i) {
            self.mixed[j].div_exact_mut(n);
            self.basis[j].iter_mut().for_each(|coordinate| *coordinate *= n);
        }
    }

    /// Divides the form by n.
    fn divide(&mut self, n: &Integer) {
        self.diagonal.iter_mut().chain(&mut self.mixed).for_each(|entry| entry.div_exact_mut(n));
    }

    fn swap(&mut self, i: usize, j: usize) {
        self.diagonal.swap(i, j);
        self.mixed.swap(i, j);
        self.basis.swap(i, j);
    }
}

/// Returns the two indices other than i, in cyclic order.
fn others(i: usize) -> [usize; 2] {
    [(i + 1) % 3, (i + 2) % 3]
}

/// Returns the cofactor of the entry (i, j) of a matrix.
fn cofactor<'a>(entry: impl Fn(usize, usize) -> &'a Integer, i: usize, j: usize) -> Integer {
    let [[a, b], [c, d]] = [i, j].map(others);
    Integer::from(entry(a, c) * entry(b, d)) - entry(a, d) * entry(b, c)
}
