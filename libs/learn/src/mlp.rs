//! The multilayer perceptron: a classifier that feeds scaled features to a fully connected network.

use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::examples::Split;
use crate::fit::{Differentiable, SHARD, Shards, cross_entropy_gradient, fit};
use crate::model::{ModelKind, map_shards};
use crate::network::Network;
use crate::scaling::Scaling;
use crate::{Examples, Model, ProgressCallback, Report, Result, TrainingOptions};

/// Everything in the classifier but its parameters.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mlp {
    scaling: Scaling,
    network: Network,
}

impl Mlp {
    /// Returns whether a stored classifier has these numbers of features, classes and parameters.
    pub fn fits(&self, width: usize, classes: usize, parameters: usize) -> bool {
        self.scaling.fits(width)
            && self.network.has_shape(width, classes)
            && self.network.parameter_count() == parameters
    }

    /// Returns the network's output for each row of `features`.
    pub fn logits(&self, parameters: &[f32], features: &[f32]) -> Vec<f32> {
        let width = self.scaling.width();
        map_shards(features, width, |shard| {
            let mut input = Vec::with_capacity(shard.len());
            shard.chunks(width).for_each(|row| self.scaling.apply(row, &mut input));
            self.network.outputs(parameters, input)
        })
    }
}

impl Model {
    /// Trains a ReLU network on cross-entropy, each class weighted by the inverse of its frequency.
    pub fn train_mlp(
        examples: &Examples,
        options: &TrainingOptions,
        progress: ProgressCallback,
    ) -> Result<(Self, Report)> {
        options.check()?;
        train(examples, &examples.split(options.validation, options.seed)?, options, progress)
    }
}

pub(crate) fn train(
    examples: &Examples,
    split: &Split,
    options: &TrainingOptions,
    progress: ProgressCallback,
) -> Result<(Model, Report)> {
    let network = Network::new(examples.width(), &options.hidden, split.counts.len());
    let mlp = Mlp { scaling: Scaling::new(examples, &split.training), network };
    fit(&Problem { mlp, examples }, examples, split, options, progress)
}

struct Problem<'a> {
    mlp: Mlp,
    examples: &'a Examples,
}

impl Differentiable for Problem<'_> {
    type Workspace = Shards;

    fn initial_parameters(&self, rng: &mut ChaCha8Rng) -> Vec<f32> {
        self.mlp.network.initial_parameters(rng)
    }

    fn gradients<'w>(
        &self,
        parameters: &[f32],
        batch: &[u32],
        weights: &[f32],
        shards: &'w mut Shards,
    ) -> Vec<&'w [f32]> {
        let Self { mlp: Mlp { scaling, network }, examples } = self;
        shards.run(batch.par_chunks(SHARD), parameters.len(), |rows, activations, gradient| {
            activations.signal.clear();
            rows.iter().for_each(|&row| scaling.apply(examples.row(row), &mut activations.signal));
            network.forward(parameters, activations);
            cross_entropy_gradient(
                &mut activations.signal,
                rows.iter().map(|&row| examples.label(row)),
                weights,
            );
            network.backward(parameters, activations, gradient);
        })
    }

    fn model(&self, split: &Split, parameters: Vec<f32>) -> Model {
        Model::new(ModelKind::Mlp(self.mlp.clone()), self.examples, split, parameters)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use rand::{Rng, SeedableRng};

    use super::*;

    /// Returns rows with x from 0 to 1, whose label is 2 with probability x/2, and 0 otherwise.
    fn rows() -> Vec<(f32, u8)> {
        let mut rng = ChaCha8Rng::seed_from_u64(5);
        let row = |_| {
            let x: f32 = rng.random();
            (x, 2 * u8::from(rng.random::<f32>() < x / 2.0))
        };
        (0..40_000).map(row).collect()
    }

    fn train(rows: &[(f32, u8)], threads: usize) -> Model {
        let mut examples = Examples::new(1);
        rows.iter().for_each(|&(x, label)| examples.extend(&[x], &[label]));
        let options = TrainingOptions {
            hidden: vec![16],
            epochs: 8,
            batch_size: Some(300),
            validation: 0.0,
            ..TrainingOptions::default()
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Model::train_mlp(&examples, &options, &|_| ControlFlow::Continue(())))
            .unwrap()
            .0
    }

    #[test]
    fn probabilities_are_corrected_for_the_class_weights() {
        let model = train(&rows(), 2);
        let [corrected, balanced] =
            [false, true].map(|balanced| model.probabilities(&[0.6], balanced));
        assert!((corrected[2] - 0.3).abs() < 0.03 && corrected[1] == 0.0, "{corrected:?}");
        // Label 2 is a third as common as label 0, so its odds are tripled: 0.9 to 0.7.
        assert!((balanced[2] - 0.5625).abs() < 0.03 && balanced[1] == 0.0, "{balanced:?}");
    }

    #[test]
    fn a_prediction_does_not_depend_on_the_other_rows_of_its_batch() {
        let rows = rows();
        let model = train(&rows, 1);
        let features = Vec::from_iter(rows[..700].iter().map(|row| row.0));
        let whole = model.probabilities(&features, false);
        for size in [1, 2, 7, 65, 257] {
            let parts = features.chunks(size).flat_map(|batch| model.probabilities(batch, false));
            assert!(parts.eq(whole.iter().copied()), "batches of {size}");
        }
    }

    #[test]
    fn a_seed_fixes_the_model_for_any_threads_and_order_of_rows() {
        let mut rows = rows();
        let bytes = train(&rows, 1).to_bytes().unwrap();
        rows.reverse();
        assert!(bytes == train(&rows, 3).to_bytes().unwrap());
        assert!(bytes == Model::from_bytes(&bytes).unwrap().to_bytes().unwrap());
    }
}
