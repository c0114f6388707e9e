//! Scales the features to mean 0 and variance 1, and makes them uncorrelated.
//!
//! Sums at several bounds are almost linearly dependent, and much of their information lies in
//! their small differences. Gradient descent finds those differences far sooner once they too have
//! variance 1.

use serde::{Deserialize, Serialize};

use crate::{Features, Result};

/// The most features that are made uncorrelated. If there are more, as in a long list of traces,
/// each is only centred and scaled.
const MAX_DECORRELATED: usize = 64;

/// The ridge term, as a fraction of each variance. It limits to 1/√RIDGE the magnification of the
/// part of a feature that the earlier features do not explain.
const RIDGE: f64 = 1e-6;

/// The most rows from which the means and covariances are estimated. The rows are in random order,
/// and this many give estimates that are good enough.
const SAMPLE_ROWS: usize = 1 << 17;

/// An affine map from the features to the inputs of the network.
///
/// Input i is the dot product of `rows[i]` with the run of centred features that ends at feature i.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Scaling {
    means: Vec<f64>,
    rows: Vec<Vec<f64>>,
}

impl Scaling {
    pub fn new(features: &dyn Features, rows: &[u32]) -> Result<Self> {
        let rows = &rows[..rows.len().min(SAMPLE_ROWS)];
        let width = features.width();
        let mut means = vec![0.0; width];
        for block in rows.chunks(features.block_rows()) {
            for row in features.read(block)?.chunks(width) {
                means.iter_mut().zip(row).for_each(|(sum, &x)| *sum += f64::from(x));
            }
        }
        means.iter_mut().for_each(|sum| *sum /= rows.len() as f64);
        let span = |i: usize| if width <= MAX_DECORRELATED { i + 1 } else { 1 };
        let mut covariances: Vec<Vec<f64>> = (0..width).map(|i| vec![0.0; span(i)]).collect();
        for block in rows.chunks(features.block_rows()) {
            for row in features.read(block)?.chunks(width) {
                let centred: Vec<f64> =
                    row.iter().zip(&means).map(|(&x, mean)| f64::from(x) - mean).collect();
                for (i, sums) in covariances.iter_mut().enumerate() {
                    let share = centred[i] / rows.len() as f64;
                    sums.iter_mut()
                        .zip(&centred[i + 1 - span(i)..])
                        .for_each(|(sum, x)| *sum += share * x);
                }
            }
        }

        // This is the Gram–Schmidt process, with the covariance as the inner product.
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for covariance in &covariances {
            let own = covariance.len() - 1;
            let mut row = vec![0.0; own + 1];
            let mut variance = covariance[own] * (1.0 + RIDGE);
            row[own] = 1.0;
            for earlier in &basis[..own] {
                let shared: f64 = earlier.iter().zip(covariance).map(|(a, b)| a * b).sum();
                row.iter_mut().zip(earlier).for_each(|(x, earlier)| *x -= shared * earlier);
                variance -= shared * shared;
            }
            let deviation = if variance > 0.0 { variance.sqrt() } else { 1.0 };
            basis.push(row.into_iter().map(|x| x / deviation).collect());
        }
        Ok(Self { means, rows: basis })
    }

    pub fn identity(width: usize) -> Self {
        Self { means: vec![0.0; width], rows: vec![vec![1.0]; width] }
    }

    /// Returns the weights with which a unit reads the features themselves, given its `weights` on
    /// the scaled features, and adjusts its bias to match.
    pub fn merge(&self, weights: &[f32], bias: &mut f32) -> Vec<f32> {
        let mut sums = vec![0.0; self.means.len()];
        for ((end, row), &weight) in (1..).zip(&self.rows).zip(weights) {
            sums[end - row.len()..]
                .iter_mut()
                .zip(row)
                .for_each(|(sum, x)| *sum += f64::from(weight) * x);
        }
        let merged: Vec<f32> = sums.into_iter().map(|sum| sum as f32).collect();
        let shift: f64 =
            merged.iter().zip(&self.means).map(|(&weight, mean)| f64::from(weight) * mean).sum();
        *bias = (f64::from(*bias) - shift) as f32;
        merged
    }

    /// Returns whether a stored scaling is valid for rows of `width` features.
    pub fn fits(&self, width: usize) -> bool {
        [self.means.len(), self.rows.len()] == [width; 2]
            && self.rows.iter().enumerate().all(|(i, row)| row.len() <= i + 1)
    }

    /// Appends the network's input for one row of features.
    pub fn apply(&self, features: &[f32], input: &mut Vec<f32>) {
        input.extend((1..).zip(&self.rows).map(|(end, row)| {
            let centred = features[end - row.len()..].iter().zip(&self.means[end - row.len()..]);
            row.iter()
                .zip(centred)
                .map(|(weight, (&x, mean))| weight * (f64::from(x) - mean))
                .sum::<f64>() as f32
        }));
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn features_become_uncorrelated_and_redundant_ones_vanish() {
        let mut rng = ChaCha8Rng::seed_from_u64(8);
        let mut values = Vec::new();
        for _ in 0..1000 {
            let [a, b]: [f32; 2] = rng.random();
            values.extend([100.0 * a, 7.0, a + b / 20.0 - 3.0, -a]);
        }
        let features = crate::Matrix::new(4, values);
        let scaling = Scaling::new(&features, &Vec::from_iter(0..1000)).unwrap();
        let mut inputs = Vec::new();
        (0..1000).for_each(|row| scaling.apply(features.row(row), &mut inputs));
        for (i, j) in (0..16).map(|cell| (cell / 4, cell % 4)) {
            let moment = inputs.chunks(4).map(|row| row[i] * row[j]).sum::<f32>() / 1000.0;
            assert!(
                (moment - f32::from(i == j && i % 2 == 0)).abs() < 0.03,
                "{moment} at {i}, {j}"
            );
        }
    }
}
