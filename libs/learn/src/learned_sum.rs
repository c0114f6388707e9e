//! A classifier in which one network computes the weights of a sum, and a second predicts the class
//! from the value of that sum.
//!
//! The first network computes a term's weight from its position, and optionally from the *size* of
//! the row, which for a curve is the logarithm of its conductor. To run it for every term would
//! cost 3 GFLOP a row. But it is piecewise linear, so it is run only on a grid of positions and
//! sizes, and interpolated. A row then consists of its size, followed by its terms projected on the
//! grid's positions. Training and prediction both use the interpolated weights.

use std::ops::Range;

use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::examples::Split;
use crate::fit::{Differentiable, SHARD, Shards, cross_entropy_gradient, fit};
use crate::model::{ModelKind, map_shards};
use crate::network::{Activations, Network};
use crate::{Examples, Model, ProgressCallback, Report, Result, TrainingOptions};

/// The number of sizes on the grid, if the weights depend on the size.
const LEVELS: usize = 13;

/// The widths of the hidden layers of the network that computes the weights.
const WEIGHT_LAYERS: [usize; 4] = [128; 4];

/// Everything in a learned sum but its parameters, which are those of `weights` followed by those
/// of `head`.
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
    weights: Network,
    /// The network from a size and a sum to the logits of the classes.
    head: Network,
}

impl LearnedSum {
    /// Returns whether a stored learned sum has these numbers of features, classes and parameters.
    pub fn fits(&self, width: usize, classes: usize, parameters: usize) -> bool {
        width == 1 + self.positions.len()
            && !self.positions.is_empty()
            && self.weights.has_shape(self.levels.len().min(2), 1)
            && self.head.has_shape(2, classes)
            && self.weights.parameter_count() + self.head.parameter_count() == parameters
    }

    pub fn logits(&self, parameters: &[f32], features: &[f32]) -> Vec<f32> {
        let grid = self.grid(parameters);
        let width = 1 + self.positions.len();
        map_shards(features, width, |shard| {
            let input = shard.chunks(width).flat_map(|row| self.head_input(&grid, row)).collect();
            self.head.outputs(&parameters[self.weights.parameter_count()..], input)
        })
    }

    /// Returns the weight at each position, for one level after another.
    fn grid(&self, parameters: &[f32]) -> Vec<f32> {
        self.levels
            .par_iter()
            .flat_map_iter(|&size| self.weights.outputs(parameters, self.weight_inputs(size)))
            .collect()
    }

    /// Returns the input of the first network for every position at one size.
    fn weight_inputs(&self, size: f32) -> Vec<f32> {
        self.positions
            .iter()
            .flat_map(|&position| {
                [position, size - self.centre].into_iter().take(self.levels.len())
            })
            .collect()
    }

    /// Returns the two levels around `size`, each as its range of indices in the grid and its share
    /// in the interpolation. A size beyond the levels is clamped to the nearest one.
    fn neighbours(&self, size: f32) -> [(Range<usize>, f32); 2] {
        let last = self.levels.len() - 1;
        let width = self.positions.len();
        let span = (self.levels[last] - self.levels[0]).max(f32::MIN_POSITIVE);
        let place = ((size - self.levels[0]) / span).clamp(0.0, 1.0) * last as f32;
        let cells = |level: usize| level * width..(level + 1) * width;
        [
            (cells(place as usize), 1.0 - place.fract()),
            (cells(place.ceil() as usize), place.fract()),
        ]
    }

    /// Returns the input of the second network for a row: its centred size and its sum.
    fn head_input(&self, grid: &[f32], row: &[f32]) -> [f32; 2] {
        let sum = |cells: Range<usize>| {
            grid[cells].iter().zip(&row[1..]).map(|(w, x)| w * x).sum::<f32>()
        };
        [
            row[0] - self.centre,
            self.neighbours(row[0]).into_iter().map(|(cells, share)| share * sum(cells)).sum(),
        ]
    }
}

/// The weights of a trained learned sum.
pub struct Weights<'a> {
    shape: &'a LearnedSum,
    grid: Vec<f32>,
}

impl Weights<'_> {
    /// Returns whether the weights depend on the size.
    pub fn depends_on_size(&self) -> bool {
        self.shape.levels.len() > 1
    }

    /// Returns the weight at each position, for a row of this size.
    pub fn at(&self, size: f32) -> Vec<f64> {
        let [(low, low_share), (high, high_share)] = self.shape.neighbours(size);
        self.grid[low]
            .iter()
            .zip(&self.grid[high])
            .map(|(a, b)| f64::from(low_share * a + high_share * b))
            .collect()
    }
}

impl Model {
    /// Trains a learned sum on rows of a size and one projection for each of `positions`.
    ///
    /// The weights depend on the size if `depends_on_size` is true. `options.hidden` gives the hidden
    /// layers of the second network.
    pub fn train_learned_sum(
        examples: &Examples,
        positions: &[f32],
        depends_on_size: bool,
        options: &TrainingOptions,
        progress: ProgressCallback,
    ) -> Result<(Self, Report)> {
        options.check()?;
        let split = examples.split(options.validation, options.seed)?;
        let sizes = split.training.iter().map(|&row| examples.row(row)[0]);
        let centre = (sizes.clone().map(f64::from).sum::<f64>() / sizes.len() as f64) as f32;
        let (least, most) = sizes
            .fold((f32::MAX, f32::MIN), |(least, most), size| (least.min(size), most.max(size)));
        let level = |i: usize| least + (most - least) * i as f32 / (LEVELS - 1) as f32;
        let shape = LearnedSum {
            positions: positions.to_vec(),
            centre,
            levels: (0..if depends_on_size { LEVELS } else { 1 }).map(level).collect(),
            weights: Network::new(1 + usize::from(depends_on_size), &WEIGHT_LAYERS, 1),
            head: Network::new(2, &options.hidden, split.counts.len()),
        };
        fit(&Problem { shape, examples }, examples, &split, options, progress)
    }

    /// Returns the weights of the sum, if this is a learned sum.
    pub fn weights(&self) -> Option<Weights<'_>> {
        let ModelKind::LearnedSum(shape) = self.kind() else { return None };
        Some(Weights { shape, grid: shape.grid(self.parameters()) })
    }
}

struct Problem<'a> {
    shape: LearnedSum,
    examples: &'a Examples,
}

#[derive(Default)]
struct Workspace {
    /// One shard for each level of the grid.
    levels: Shards,
    /// The shards of a batch of rows. Each gives the gradient of the grid's weights, followed by
    /// that of the head's parameters.
    rows: Shards,
    gradient: Vec<f32>,
}

impl Differentiable for Problem<'_> {
    type Workspace = Workspace;

    fn initial_parameters(&self, rng: &mut ChaCha8Rng) -> Vec<f32> {
        [&self.shape.weights, &self.shape.head]
            .map(|network| network.initial_parameters(rng))
            .concat()
    }

    fn gradients<'w>(
        &self,
        parameters: &[f32],
        batch: &[u32],
        class_weights: &[f32],
        workspace: &'w mut Workspace,
    ) -> Vec<&'w [f32]> {
        let shape = &self.shape;
        let examples = self.examples;
        let (of_weights, of_head) = parameters.split_at(shape.weights.parameter_count());
        let grid = workspace.levels.run(
            shape.levels.par_iter(),
            shape.positions.len(),
            |&size, activations, weights| {
                activations.signal = shape.weight_inputs(size);
                shape.weights.forward(of_weights, activations);
                weights.copy_from_slice(&activations.signal);
            },
        );
        let grid = grid.concat();

        let shard = |rows: &[u32], activations: &mut Activations, gradient: &mut [f32]| {
            let (at_grid, at_head) = gradient.split_at_mut(grid.len());
            activations.signal =
                rows.iter().flat_map(|&row| shape.head_input(&grid, examples.row(row))).collect();
            shape.head.forward(of_head, activations);
            cross_entropy_gradient(
                &mut activations.signal,
                rows.iter().map(|&row| examples.label(row)),
                class_weights,
            );
            shape.head.backward(of_head, activations, at_head);
            at_grid.fill(0.0);
            for (row, at_input) in
                rows.iter().map(|&row| examples.row(row)).zip(activations.signal.chunks(2))
            {
                for (cells, share) in shape.neighbours(row[0]) {
                    at_grid[cells]
                        .iter_mut()
                        .zip(&row[1..])
                        .for_each(|(sum, x)| *sum += share * at_input[1] * x);
                }
            }
        };
        let total = vector_sum(&workspace.rows.run(
            batch.par_chunks(SHARD),
            grid.len() + of_head.len(),
            shard,
        ));

        let (at_grid, at_head) = total.split_at(grid.len());
        let levels = workspace.levels.run(
            at_grid.par_chunks(shape.positions.len()),
            of_weights.len(),
            |at_level, activations, gradient| {
                activations.signal = at_level.to_vec();
                shape.weights.backward(of_weights, activations, gradient);
            },
        );
        workspace.gradient = vector_sum(&levels);
        workspace.gradient.extend(at_head);
        vec![&workspace.gradient]
    }

    fn model(&self, split: &Split, parameters: Vec<f32>) -> Model {
        Model::new(ModelKind::LearnedSum(self.shape.clone()), self.examples, split, parameters)
    }
}

fn vector_sum(vectors: &[&[f32]]) -> Vec<f32> {
    let mut total = vectors[0].to_vec();
    for vector in &vectors[1..] {
        total.iter_mut().zip(*vector).for_each(|(sum, x)| *sum += x);
    }
    total
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use rand::{Rng, SeedableRng};

    use super::*;

    const POSITIONS: usize = 64;

    fn positions() -> Vec<f32> {
        (0..POSITIONS).map(|j| 2.0 * (j as f32 / 63.0).powi(2) - 1.0).collect()
    }

    /// Returns examples whose label is the sign of the sum with the weights 1 − position·size/4.
    fn examples(count: usize) -> Examples {
        let mut rng = ChaCha8Rng::seed_from_u64(6);
        let mut examples = Examples::new(1 + POSITIONS);
        for _ in 0..count {
            let size = rng.random_range(1.0..9.0);
            let terms: Vec<f32> = (0..POSITIONS).map(|_| rng.random_range(-2.0..2.0)).collect();
            let sum: f32 = terms
                .iter()
                .zip(positions())
                .map(|(x, position)| x * (1.0 - position * size / 4.0))
                .sum();
            examples.extend(&[&[size], &terms[..]].concat(), &[u8::from(sum > 0.0)]);
        }
        examples
    }

    fn train(examples: &Examples, depends_on_size: bool, epochs: usize) -> (Model, Report) {
        let options = TrainingOptions {
            hidden: vec![16],
            epochs,
            batch_size: Some(256),
            learning_rate: 2e-3,
            ..TrainingOptions::default()
        };
        Model::train_learned_sum(examples, &positions(), depends_on_size, &options, &|_| {
            ControlFlow::Continue(())
        })
        .unwrap()
    }

    #[test]
    fn the_interpolated_weights_are_close_to_those_of_the_network() {
        let examples = examples(20_000);
        let (model, report) = train(&examples, true, 4);
        let (_, independent) = train(&examples, false, 4);
        assert!(
            report.validation_mcc > Some(0.97) && independent.validation_mcc < Some(0.95),
            "{report:?} {independent:?}"
        );

        // The interpolation is worst halfway between the positions, at sizes between the levels.
        let weights = model.weights().unwrap();
        for size in [1.3, 3.4, 5.7, 8.6] {
            let halfway = positions()
                .windows(2)
                .flat_map(|pair| [(pair[0] + pair[1]) / 2.0, size - weights.shape.centre])
                .collect();
            let exact = weights.shape.weights.outputs(model.parameters(), halfway);
            let ours = weights.at(size);
            let errors = exact
                .iter()
                .zip(ours.windows(2))
                .map(|(&w, pair)| (f64::from(w) - (pair[0] + pair[1]) / 2.0).powi(2));
            let relative = (errors.sum::<f64>() / ours.iter().map(|w| w * w).sum::<f64>()).sqrt();
            assert!(relative < 0.03, "{relative} at size {size}");
        }
    }

    #[test]
    fn the_gradient_is_the_slope_of_the_loss() {
        let examples = examples(200);
        let (model, _) = train(&examples, true, 1);
        let ModelKind::LearnedSum(shape) = model.kind().clone() else { unreachable!() };
        let problem = Problem { shape, examples: &examples };
        let rows = Vec::from_iter(0..200);
        let gradient =
            problem.gradients(model.parameters(), &rows, &[1.0, 1.0], &mut Workspace::default())[0]
                .to_vec();

        let features: Vec<f32> = rows.iter().flat_map(|&row| examples.row(row)).copied().collect();
        let border = problem.shape.weights.parameter_count();
        for part in [0..border, border..gradient.len()] {
            let norm = gradient[part.clone()].iter().map(|g| g * g).sum::<f32>().sqrt();
            let loss = |step: f32| {
                let mut moved = model.parameters().to_vec();
                part.clone().for_each(|i| moved[i] += step * gradient[i] / norm);
                let logits = problem.shape.logits(&moved, &features);
                let margins = logits.chunks(2).zip(&rows).map(|(z, &row)| {
                    (z[0] - z[1]) * if examples.label(row) == 1 { 1.0 } else { -1.0 }
                });
                margins.map(|margin| f64::from(margin).exp().ln_1p()).sum::<f64>()
            };
            let slope = (loss(1e-3) - loss(-1e-3)) / 2e-3;
            assert!((slope / f64::from(norm) - 1.0).abs() < 0.02, "{slope} against {norm}");
        }
    }
}
