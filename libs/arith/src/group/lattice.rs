//! Reduces points to a basis of the lattice that they generate modulo torsion, by the LLL algorithm
//! for the height pairing.
//!
//! Floats only choose the steps, which are then applied to the exact points. So the basis generates
//! the same lattice whatever the rounding, and a point is dropped only once it is a torsion point.

use super::height::Heights;
use crate::{Error, Point, Progress, Result};

/// The constant of Lovász's condition.
const LOVASZ: f64 = 0.99;

/// The largest Gram–Schmidt coefficient that is left unreduced. It is above 1/2 to allow for rounding.
const MAX_COEFFICIENT: f64 = 0.51;

/// The most by which cancellation may magnify the error of a pairing during the reduction.
const MAX_WORKING_LOSS: f64 = 1e6;

/// The most by which cancellation may magnify the error of a pairing in the final basis.
const MAX_FINAL_LOSS: f64 = 4.0;

/// An LLL-reduced basis of a lattice of points on the short model.
pub(super) struct Lattice<'a> {
    heights: Heights<'a>,
    basis: Vec<Point>,
    /// The height pairings of the basis.
    gram: Vec<Vec<f64>>,
    /// For each point, the sum of the lengths of all that was added to it since its pairings were
    /// computed. The error of its pairings is proportional to this.
    travelled: Vec<f64>,
}

/// The Gram–Schmidt coefficients of one point against those before it, and the squared length of the
/// part that is orthogonal to them.
struct Projection {
    coefficients: Vec<f64>,
    norm: f64,
}

impl<'a> Lattice<'a> {
    /// Returns the lattice of rank 0.
    pub fn new(heights: Heights<'a>) -> Self {
        Self { heights, basis: Vec::new(), gram: Vec::new(), travelled: Vec::new() }
    }

    pub fn basis(&self) -> &[Point] {
        &self.basis
    }

    pub fn rank(&self) -> usize {
        self.basis.len()
    }

    /// Returns the determinant of the height pairing.
    pub fn regulator(&self) -> f64 {
        self.projections(self.rank()).iter().map(|projection| projection.norm).product()
    }

    /// Returns the height of the combination of the basis that has these first coefficients.
    pub fn height_of(&self, coefficients: &[i64]) -> f64 {
        let dot =
            |row: &[f64]| row.iter().zip(coefficients).map(|(g, &c)| g * c as f64).sum::<f64>();
        self.gram.iter().zip(coefficients).map(|(row, &c)| dot(row) * c as f64).sum()
    }

    /// Enlarges the lattice so that it contains these points.
    pub fn extend(&mut self, points: Vec<Point>, progress: &dyn Progress) -> Result<()> {
        for point in points {
            self.basis.push(point);
            self.travelled.push(0.0);
            self.gram.iter_mut().for_each(|row| row.push(0.0));
            self.gram.push(vec![0.0; self.basis.len()]);
            self.compute_pairings(self.rank() - 1, progress)?;
            self.reduce(progress)?;
        }
        (0..self.rank()).try_for_each(|k| self.limit_loss(k, MAX_FINAL_LOSS, progress))
    }

    /// Reduces the basis, of which all but the last point is reduced already.
    fn reduce(&mut self, progress: &dyn Progress) -> Result<()> {
        let mut done = self.projections(self.rank() - 1);
        while done.len() < self.rank() {
            progress.check()?;
            let k = done.len();
            if self.gram[k][k] == 0.0 {
                self.remove(k);
                continue;
            }
            let projection = self.project(k, &done);
            let coefficients = &projection.coefficients;
            if let Some(j) = coefficients.iter().rposition(|c| c.abs() > MAX_COEFFICIENT) {
                self.subtract(k, coefficients[j].round(), j)?;
                self.limit_loss(k, MAX_WORKING_LOSS, progress)?;
            } else if k > 0
                && projection.norm < (LOVASZ - coefficients[k - 1].powi(2)) * done[k - 1].norm
            {
                self.swap(k - 1, k);
                done.pop();
            } else {
                done.push(projection);
            }
        }
        Ok(())
    }

    /// Returns the projections of the first `count` points.
    fn projections(&self, count: usize) -> Vec<Projection> {
        let mut projections = Vec::new();
        (0..count).for_each(|k| projections.push(self.project(k, &projections)));
        projections
    }

    /// Projects the point `k`, given the projections of all the points before it.
    fn project(&self, k: usize, earlier: &[Projection]) -> Projection {
        let mut coefficients: Vec<f64> = Vec::with_capacity(k);
        let mut norm = self.gram[k][k];
        for (j, other) in earlier.iter().enumerate() {
            let shared = |i: usize| coefficients[i] * other.coefficients[i] * earlier[i].norm;
            let pairing = self.gram[k][j] - (0..j).map(shared).sum::<f64>();
            coefficients.push(pairing / other.norm);
            norm -= pairing * pairing / other.norm;
        }
        Projection { coefficients, norm }
    }

    /// Subtracts `times` the point `j` from the point `k`.
    fn subtract(&mut self, k: usize, times: f64, j: usize) -> Result<()> {
        if !times.is_finite() {
            return Err(Error::SelfCheck("the height pairing is not positive definite".into()));
        }
        let model = self.heights.model;
        self.basis[k] = model.add(&self.basis[k], &model.multiply(-times as i64, &self.basis[j]));
        self.travelled[k] += times.abs() * self.travelled[j];
        let height = self.gram[k][k] - times * (2.0 * self.gram[k][j] - times * self.gram[j][j]);
        for i in 0..self.rank() {
            let pairing = if i == k { height } else { self.gram[k][i] - times * self.gram[j][i] };
            (self.gram[k][i], self.gram[i][k]) = (pairing, pairing);
        }
        Ok(())
    }

    /// Computes the pairings of the point `k` afresh, if cancellation has magnified their error by
    /// more than `loss`.
    fn limit_loss(&mut self, k: usize, loss: f64, progress: &dyn Progress) -> Result<()> {
        match self.travelled[k].powi(2) > loss * self.gram[k][k] {
            true => self.compute_pairings(k, progress),
            false => Ok(()),
        }
    }

    /// Computes the pairings of the point `k` from its coordinates.
    fn compute_pairings(&mut self, k: usize, progress: &dyn Progress) -> Result<()> {
        let height = self.heights.of(&self.basis[k]);
        self.gram[k][k] = height;
        self.travelled[k] = height.sqrt();
        for j in (0..self.rank()).filter(|&j| j != k && height > 0.0) {
            progress.check()?;
            let sum = self.heights.of(&self.heights.model.add(&self.basis[k], &self.basis[j]));
            // A height that cancellation has blurred would spoil the new pairing.
            let other = match self.travelled[j] == self.gram[j][j].sqrt() {
                true => self.gram[j][j],
                false => self.heights.of(&self.basis[j]),
            };
            let pairing = (sum - height - other) / 2.0;
            (self.gram[k][j], self.gram[j][k]) = (pairing, pairing);
        }
        Ok(())
    }

    fn swap(&mut self, j: usize, k: usize) {
        self.basis.swap(j, k);
        self.travelled.swap(j, k);
        self.gram.swap(j, k);
        self.gram.iter_mut().for_each(|row| row.swap(j, k));
    }

    fn remove(&mut self, k: usize) {
        self.basis.remove(k);
        self.travelled.remove(k);
        self.gram.remove(k);
        for row in &mut self.gram {
            row.remove(k);
        }
    }
}
