//! The multi-value classifier: scaled features into a fully connected network.

use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::examples::{Scaling, Split};
use crate::fit::{Differentiable, cross_entropy_gradient, fit};
use crate::model::{Kind, in_strips};
use crate::network::{Network, Tape};
use crate::{Examples, Model, Progress, Report, Result, Training};

/// All of the classifier but its parameters.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mlp {
    scaling: Scaling,
    network: Network,
}

impl Mlp {
    /// Whether a stored classifier fits its model's other parts.
    pub fn fits(&self, width: usize, classes: usize, parameters: usize) -> bool {
        [self.scaling.means.len(), self.scaling.spreads.len()] == [width; 2]
            && self.network.has_ends(width, classes)
            && self.network.parameter_count() == parameters
    }

    /// The network's output for each row of `features`.
    pub fn logits(&self, parameters: &[f32], features: &[f32]) -> Result<Vec<f32>> {
        let (layers, width) = (self.network.on_candle(parameters)?, self.scaling.means.len());
        in_strips(features, width, |strip| {
            layers.outputs(strip.chunks(width).flat_map(|row| self.scaling.apply(row)).collect())
        })
    }
}

impl Model {
    /// Trains a ReLU network on cross-entropy, each class weighted by the inverse of its frequency.
    pub fn train_mlp(
        examples: &Examples,
        options: &Training,
        progress: Progress,
    ) -> Result<(Self, Report)> {
        options.check()?;
        let split = examples.split(options.validation, options.seed)?;
        let network = Network::new(examples.width(), &options.hidden, split.counts.len());
        let mlp = Mlp { scaling: examples.scaling(&split.training), network };
        let problem = Problem { mlp, examples, split: &split };
        let (parameters, score) = fit(&problem, examples, &split, options, progress)?;
        Ok((problem.model(parameters), Report::new(&split, score)))
    }
}

struct Problem<'a> {
    mlp: Mlp,
    examples: &'a Examples,
    split: &'a Split,
}

impl Problem<'_> {
    fn model(&self, parameters: Vec<f32>) -> Model {
        Model::new(Kind::Mlp(self.mlp.clone()), self.examples, self.split, parameters)
    }
}

impl Differentiable for Problem<'_> {
    type Scratch = Tape;

    fn initial_parameters(&self, rng: &mut ChaCha8Rng) -> Vec<f32> {
        self.mlp.network.initial_parameters(rng)
    }

    fn gradient(
        &self,
        parameters: &[f32],
        rows: &[u32],
        weights: &[f32],
        tape: &mut Tape,
        out: &mut [f32],
    ) {
        tape.signal.clear();
        rows.iter()
            .for_each(|&row| tape.signal.extend(self.mlp.scaling.apply(self.examples.row(row))));
        self.mlp.network.forward(parameters, tape);
        cross_entropy_gradient(
            &mut tape.signal,
            rows.iter().map(|&row| self.examples.label(row)),
            weights,
        );
        self.mlp.network.backward(parameters, tape, out);
    }

    fn validate(&self, parameters: &[f32]) -> Result<Option<f64>> {
        self.model(parameters.to_vec()).score(self.examples, &self.split.validation)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use rand::{Rng, SeedableRng};

    use super::*;

    /// Label 2 has probability x/2 at x in [0, 1]; label 0 has the rest; label 1 never occurs.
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
        let options = Training {
            hidden: vec![16],
            epochs: 8,
            batch_size: Some(300),
            validation: 0.0,
            ..Training::default()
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
            [false, true].map(|balanced| model.probabilities(&[0.6], balanced).unwrap());
        assert!((corrected[2] - 0.3).abs() < 0.03 && corrected[1] == 0.0, "{corrected:?}");
        // Label 2 is a third as common as label 0, so its odds are tripled: 0.9 to 0.7.
        assert!((balanced[2] - 0.5625).abs() < 0.03 && balanced[1] == 0.0, "{balanced:?}");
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
