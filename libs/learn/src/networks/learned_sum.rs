//! A model in which one network computes the weights of a sum, and a second predicts the label
//! from the value of that sum.
//!
//! The first network computes a term's weight from its position, and optionally from the *size* of
//! the row, which for a curve is the logarithm of its conductor. To run it for every term would
//! cost 3 GFLOP a row. But it is piecewise linear, so it is run only on a grid of positions and
//! sizes, and interpolated. A row then consists of its size, followed by its terms projected on the
//! grid's positions. Training and prediction both use the interpolated weights.

use std::slice::Chunks;

use candle_core::{Device, Module, Tensor};
use serde::{Deserialize, Serialize};

use super::{Architecture, Network};
use crate::layers::{Parameters, Perceptron, Widths};
use crate::model::ModelKind;
use crate::{Features, Model, Result};

/// The number of sizes on the grid, if the weights depend on the size.
const LEVELS: usize = 13;

/// The widths of the hidden layers of the network that computes the weights.
const WEIGHT_LAYERS: [usize; 4] = [128; 4];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LearnedSum {
    positions: Vec<f32>,
    /// The sizes on the grid, evenly spaced and increasing. If there is only one, the weights do
    /// not depend on the size.
    levels: Vec<f32>,
    /// The mean size. It is subtracted from the sizes that both networks read, which would
    /// otherwise dominate the other input.
    centre: f32,
    /// The network from a position, or a position and a size, to a weight. It is equivalent to five
    /// convolutions of kernel size 1.
    weights: Widths,
    /// The network from a size and a sum to the outputs.
    head: Widths,
}

impl LearnedSum {
    /// Returns the size of each of `rows`.
    pub fn sizes(features: &dyn Features, rows: &[u32]) -> Result<Vec<f32>> {
        let mut sizes = Vec::with_capacity(rows.len());
        for block in rows.chunks(features.block_rows()) {
            sizes.extend(features.column(block, 0)?);
        }
        Ok(sizes)
    }

    /// Returns a learned sum whose grid spans `sizes`. `hidden` describes the second network.
    pub fn new(
        positions: &[f32],
        sizes: &[f32],
        depends_on_size: bool,
        hidden: &[usize],
        outputs: usize,
    ) -> Self {
        let least = sizes.iter().copied().fold(f32::MAX, f32::min);
        let most = sizes.iter().copied().fold(f32::MIN, f32::max);
        let level = |i: usize| least + (most - least) * i as f32 / (LEVELS - 1) as f32;
        Self {
            positions: positions.to_vec(),
            centre: (sizes.iter().copied().map(f64::from).sum::<f64>() / sizes.len() as f64) as f32,
            levels: (0..if depends_on_size { LEVELS } else { 1 }).map(level).collect(),
            weights: Widths::new(1 + usize::from(depends_on_size), &WEIGHT_LAYERS, 1),
            head: Widths::new(2, hidden, outputs),
        }
    }

    /// Builds the first network, and returns it with its input for every point of the grid.
    fn grid_network(&self, parameters: &mut Parameters) -> Result<Grid> {
        let channels = self.weights.0[0];
        let point =
            |size: f32, position: f32| [position, size - self.centre].into_iter().take(channels);
        let points = self.levels.iter().flat_map(|&size| {
            self.positions.iter().flat_map(move |&position| point(size, position))
        });
        Ok(Grid {
            network: Perceptron::new(parameters, "weights.", &self.weights)?,
            points: Tensor::from_iter(points, &Device::Cpu)?.reshape(((), channels))?,
            levels: self.levels.len(),
        })
    }

    /// Returns the share of each level in the interpolation at `size`. A size beyond the levels is
    /// clamped to the nearest one.
    fn shares(&self, size: f32) -> impl Iterator<Item = f32> + use<> {
        let last = self.levels.len() - 1;
        let span = (self.levels[last] - self.levels[0]).max(f32::MIN_POSITIVE);
        let place = ((size - self.levels[0]) / span).clamp(0.0, 1.0) * last as f32;
        (0..=last).map(move |level| (1.0 - (place - level as f32).abs()).max(0.0))
    }
}

impl Architecture for LearnedSum {
    fn build(&self, parameters: &mut Parameters) -> Result<Box<Network>> {
        let grid = self.grid_network(parameters)?;
        let fixed_weights =
            parameters.are_fixed().then(|| grid.weights(&Device::Cpu)).transpose()?;
        Ok(Box::new(SumModule {
            grid,
            fixed_weights,
            head: Perceptron::new(parameters, "head.", &self.head)?,
        }))
    }

    /// An input is the centred size, the share of each level, and the projections.
    fn inputs(&self, rows: Chunks<f32>) -> candle_core::Result<Tensor> {
        let shape = (rows.len(), 1 + self.levels.len() + self.positions.len());
        let mut inputs = Vec::with_capacity(shape.0 * shape.1);
        for row in rows {
            inputs.push(row[0] - self.centre);
            inputs.extend(self.shares(row[0]));
            inputs.extend(&row[1..=self.positions.len()]);
        }
        Tensor::from_vec(inputs, shape, &Device::Cpu)
    }

    fn fits(&self, width: usize, outputs: usize) -> bool {
        (1..width).contains(&self.positions.len())
            && self.weights.have_ends(self.levels.len().min(2), 1)
            && self.head.have_ends(2, outputs)
    }

    fn output_layer(&self) -> String {
        format!("head.{}", self.head.last_layer())
    }
}

/// The first network, and the points at which it is evaluated.
struct Grid {
    network: Perceptron,
    points: Tensor,
    levels: usize,
}

impl Grid {
    /// Returns the weights, with a row for each level and a column for each position.
    fn weights(&self, device: &Device) -> candle_core::Result<Tensor> {
        self.network.forward(&self.points.to_device(device)?)?.reshape((self.levels, ()))
    }
}

struct SumModule {
    grid: Grid,
    /// The weights on the grid, if the model is no longer being trained.
    fixed_weights: Option<Tensor>,
    head: Perceptron,
}

impl Module for SumModule {
    fn forward(&self, inputs: &Tensor) -> candle_core::Result<Tensor> {
        let weights =
            self.fixed_weights.clone().map_or_else(|| self.grid.weights(inputs.device()), Ok)?;
        let (levels, positions) = weights.dims2()?;
        let part = |start, length| inputs.narrow(1, start, length)?.contiguous();
        let sum_at_levels = part(1 + levels, positions)?.matmul(&weights.t()?)?;
        let sum = (sum_at_levels * part(1, levels)?)?.sum_keepdim(1)?;
        self.head.forward(&Tensor::cat(&[part(0, 1)?, sum], 1)?.contiguous()?)
    }
}

/// The weights of a trained learned sum.
pub struct Weights<'a> {
    shape: &'a LearnedSum,
    /// The weight at each position, for one level after another.
    grid: Vec<Vec<f32>>,
}

impl Weights<'_> {
    /// Returns the number of positions.
    pub fn positions(&self) -> usize {
        self.shape.positions.len()
    }

    /// Returns whether the weights depend on the size.
    pub fn depends_on_size(&self) -> bool {
        self.shape.levels.len() > 1
    }

    /// Returns the weight at each position, for a row of this size.
    pub fn at(&self, size: f32) -> Vec<f64> {
        let mut weights = vec![0.0; self.positions()];
        for (share, level) in
            self.shape.shares(size).zip(&self.grid).filter(|(share, _)| *share > 0.0)
        {
            weights
                .iter_mut()
                .zip(level)
                .for_each(|(sum, weight)| *sum += f64::from(share * weight));
        }
        weights
    }
}

impl Model {
    /// Returns the weights of the sum, if this is a learned sum.
    pub fn weights(&self) -> Result<Option<Weights<'_>>> {
        let ModelKind::LearnedSum(shape) = &self.description.kind else { return Ok(None) };
        let grid = shape.grid_network(&mut Parameters::copied(&self.tensors))?;
        Ok(Some(Weights { shape, grid: grid.weights(&Device::Cpu)?.to_vec2()? }))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::examples::Sample;
    use crate::networks::assert_gradients_are_slopes;
    use crate::{Kind, Trained, TrainingOptions};

    const POSITIONS: usize = 64;

    fn positions() -> Vec<f32> {
        (0..POSITIONS).map(|j| 2.0 * (j as f32 / 63.0).powi(2) - 1.0).collect()
    }

    /// Returns examples whose label is the sign of the sum with the weights 1 − position·size/4.
    fn sample(count: usize) -> Sample {
        let mut rng = ChaCha8Rng::seed_from_u64(6);
        Sample::new((0..count).map(|_| {
            let size = rng.random_range(1.0..9.0);
            let terms: Vec<f32> = (0..POSITIONS).map(|_| rng.random_range(-2.0..2.0)).collect();
            let sum: f32 = terms
                .iter()
                .zip(positions())
                .map(|(x, position)| x * (1.0 - position * size / 4.0))
                .sum();
            ([&[size], &terms[..]].concat(), i64::from(sum > 0.0))
        }))
    }

    fn train(sample: &Sample, depends_on_size: bool) -> Trained {
        let options = TrainingOptions {
            hidden: vec![16],
            epochs: 4,
            batch_size: Some(256),
            learning_rate: 2e-3,
            ..TrainingOptions::default()
        };
        sample.train(Kind::LearnedSum { positions: positions(), depends_on_size }, options)
    }

    #[test]
    fn the_interpolated_weights_are_close_to_those_of_the_network() -> Result<()> {
        let sample = sample(20_000);
        let Trained { model, report, .. } = train(&sample, true);
        let independent = train(&sample, false).report;
        assert!(
            report.validation_score > Some(0.97) && independent.validation_score < Some(0.95),
            "{report:?} {independent:?}"
        );

        // The interpolation is worst halfway between the positions, at sizes between the levels.
        let weights = model.weights()?.unwrap();
        let grid = weights.shape.grid_network(&mut Parameters::copied(&model.tensors))?;
        for size in [1.3, 3.4, 5.7, 8.6] {
            let halfway: Vec<f32> = positions()
                .windows(2)
                .flat_map(|pair| [(pair[0] + pair[1]) / 2.0, size - weights.shape.centre])
                .collect();
            let halfway = Tensor::from_vec(halfway, (POSITIONS - 1, 2), &Device::Cpu)?;
            let exact: Vec<f32> = grid.network.forward(&halfway)?.flatten_all()?.to_vec1()?;
            let ours = weights.at(size);
            let errors = exact
                .iter()
                .zip(ours.windows(2))
                .map(|(&w, pair)| (f64::from(w) - (pair[0] + pair[1]) / 2.0).powi(2));
            let relative = (errors.sum::<f64>() / ours.iter().map(|w| w * w).sum::<f64>()).sqrt();
            assert!(relative < 0.03, "{relative} at size {size}");
        }
        Ok(())
    }

    #[test]
    fn the_gradient_is_the_slope_of_the_loss() -> Result<()> {
        assert_gradients_are_slopes(
            &LearnedSum::new(&positions(), &[1.0, 9.0], true, &[16], 2),
            &sample(200),
        )
    }
}
