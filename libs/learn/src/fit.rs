//! Gradient descent on weighted cross-entropy, with the same result on any number of threads.

use std::ops::ControlFlow;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::adamw::{AdamW, StepParameters, flush_to_zero};
use crate::error::require;
use crate::examples::Split;
use crate::network::Activations;
use crate::{Error, Examples, Model, Result};

/// The number of rows whose gradient one thread computes. It is fixed, so that sums are added in
/// the same order on any number of threads.
pub(crate) const SHARD: usize = 128;

/// The largest weight of a row. The rows of a class that needs more are repeated in each epoch with
/// a smaller weight. The expected loss is the same, but no single row of a very rare class can
/// destabilise training.
const MAX_WEIGHT: f64 = 16.0;

/// The number of steps in an epoch at which the default batch size aims.
const STEPS_PER_EPOCH: usize = 500;

/// The options for training a network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrainingOptions {
    /// The widths of the hidden layers.
    pub hidden: Vec<usize>,
    /// The number of passes over the training rows.
    pub epochs: usize,
    /// The number of rows in a step. The default is from 32 to 1024, and aims at about 500 steps an
    /// epoch.
    pub batch_size: Option<usize>,
    /// The learning rate at the peak of the one-cycle schedule.
    pub learning_rate: f64,
    /// AdamW's decoupled weight decay.
    pub weight_decay: f64,
    /// The share of the rows that is held out to choose the best epoch.
    pub validation: f64,
    /// The seed that fixes the split, the initial parameters and the order of the rows.
    pub seed: u64,
}

impl Default for TrainingOptions {
    fn default() -> Self {
        Self {
            hidden: vec![128; 4],
            epochs: 10,
            batch_size: None,
            learning_rate: 3e-3,
            weight_decay: 1e-2,
            validation: 0.1,
            seed: 0,
        }
    }
}

impl TrainingOptions {
    /// Returns the published options for a learned sum.
    pub fn for_learned_sum() -> Self {
        Self { hidden: vec![128; 3], epochs: 5, learning_rate: 1e-4, ..Self::default() }
    }

    /// Fails if an option is out of range.
    pub fn check(&self) -> Result<()> {
        let widths_fit = self.hidden.iter().all(|width| (1..=2048).contains(width));
        require(
            widths_fit && self.hidden.len() <= 16,
            "hidden",
            "up to 16 widths from 1 to 2048",
            &self.hidden,
        )?;
        require((1..=100_000).contains(&self.epochs), "epochs", "from 1 to 100000", self.epochs)?;
        let batch = self.batch_size.unwrap_or(1);
        require((1..=16_384).contains(&batch), "batch_size", "from 1 to 16384", batch)?;
        let rate = self.learning_rate;
        require(rate > 0.0 && rate <= 1.0, "learning_rate", "above 0 and at most 1", rate)?;
        require(
            (0.0..=1.0).contains(&self.weight_decay),
            "weight_decay",
            "from 0 to 1",
            self.weight_decay,
        )?;
        require(
            (0.0..=0.9).contains(&self.validation),
            "validation",
            "from 0 to 0.9",
            self.validation,
        )
    }
}

/// The result of a training run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The number of rows that the model was trained on.
    pub training_rows: u64,
    /// The number of rows that were held out.
    pub validation_rows: u64,
    /// The MCC on the rows held out, if there were any.
    pub validation_mcc: Option<f64>,
}

impl Report {
    pub(crate) fn new(split: &Split, validation_mcc: Option<f64>) -> Self {
        Self {
            training_rows: split.training.len() as u64,
            validation_rows: split.validation.len() as u64,
            validation_mcc,
        }
    }
}

/// A callback that receives the fraction of the work that is done, and returns `Break` to cancel.
pub type ProgressCallback<'a> = &'a (dyn Fn(f64) -> ControlFlow<()> + Sync);

/// A classifier that gradient descent can fit.
pub(crate) trait Differentiable {
    /// The buffers that the classifier reuses from step to step.
    type Workspace: Default;

    fn initial_parameters(&self, rng: &mut ChaCha8Rng) -> Vec<f32>;

    /// Returns vectors that add up to the gradient of Σ `weights[label]` · cross-entropy over
    /// `batch`.
    fn gradients<'w>(
        &self,
        parameters: &[f32],
        batch: &[u32],
        weights: &[f32],
        workspace: &'w mut Self::Workspace,
    ) -> Vec<&'w [f32]>;

    fn model(&self, split: &Split, parameters: Vec<f32>) -> Model;
}

/// The activations and the output buffer of each shard, a part of a step that can run in parallel
/// with the others.
#[derive(Default)]
pub(crate) struct Shards(Vec<(Activations, Vec<f32>)>);

impl Shards {
    /// Calls `work` on each of `inputs` in parallel to fill an output of `length` numbers, and
    /// returns the outputs. The i-th input always gets the i-th activations.
    pub fn run<P: Send>(
        &mut self,
        inputs: impl IndexedParallelIterator<Item = P>,
        length: usize,
        work: impl Fn(P, &mut Activations, &mut [f32]) + Sync + Send,
    ) -> Vec<&[f32]> {
        self.0.resize_with(self.0.len().max(inputs.len()), Default::default);
        let shards = self.0.par_iter_mut().zip(inputs).map(|((activations, output), input)| {
            output.resize(output.len().max(length), 0.0);
            work(input, activations, &mut output[..length]);
            &output[..length]
        });
        shards.collect()
    }
}

/// Trains `classifier`, and returns the model from the epoch with the best validation MCC.
pub(crate) fn fit<D: Differentiable>(
    classifier: &D,
    examples: &Examples,
    split: &Split,
    options: &TrainingOptions,
    progress: ProgressCallback,
) -> Result<(Model, Report)> {
    let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
    let mut parameters = classifier.initial_parameters(&mut rng);
    let (mut rows, weights) = weighted_rows(examples, split);
    let batch_size = options
        .batch_size
        .unwrap_or((rows.len() / STEPS_PER_EPOCH).next_power_of_two().clamp(32, 1024));
    let weights: Vec<f32> =
        weights.iter().map(|weight| (weight / batch_size as f64) as f32).collect();
    let steps = options.epochs * rows.len().div_ceil(batch_size);

    let mut optimiser = AdamW::new(parameters.len(), options.weight_decay);
    let mut workspace = D::Workspace::default();
    let mut best_parameters = Vec::new();
    let mut best_score = None;
    let mut step = 0;
    for _ in 0..options.epochs {
        rows.shuffle(&mut rng);
        for batch in rows.chunks(batch_size) {
            let done = step as f64 / steps as f64;
            if progress(done).is_break() {
                return Err(Error::Cancelled);
            }
            let gradients = classifier.gradients(&parameters, batch, &weights, &mut workspace);
            optimiser.step(
                &mut parameters,
                &gradients,
                StepParameters::one_cycle(options.learning_rate, done),
            );
            step += 1;
        }
        if !parameters.iter().all(|parameter| parameter.is_finite()) {
            return Err(Error::Diverged);
        }
        let score = classifier.model(split, parameters.clone()).score(examples, &split.validation);
        if score >= best_score {
            best_parameters = parameters.clone();
            best_score = score;
        }
    }
    Ok((classifier.model(split, best_parameters), Report::new(split, best_score)))
}

/// Returns the rows of an epoch and a weight for each class, such that all classes have the same
/// total weight.
fn weighted_rows(examples: &Examples, split: &Split) -> (Vec<u32>, Vec<f64>) {
    let classes = split.counts.iter().filter(|&&count| count > 0).count();
    let weight =
        |&count: &u64| split.training.len() as f64 / (classes as f64 * count.max(1) as f64);
    let weights: Vec<f64> = split.counts.iter().map(weight).collect();
    let copies = |weight: f64| (weight / MAX_WEIGHT).ceil();
    let copies_of = |&row: &u32| {
        std::iter::repeat_n(row, copies(weights[usize::from(examples.label(row))]) as usize)
    };
    let rows = split.training.iter().flat_map(copies_of).collect();
    (rows, weights.iter().map(|&weight| weight / copies(weight)).collect())
}

/// Replaces each row of logits by the gradient of `weights[label]` · cross-entropy at those logits.
pub(crate) fn cross_entropy_gradient(
    logits: &mut [f32],
    labels: impl Iterator<Item = u8>,
    weights: &[f32],
) {
    for (row, label) in logits.chunks_mut(weights.len()).zip(labels.map(usize::from)) {
        softmax(row);
        row[label] -= 1.0;
        row.iter_mut().for_each(|x| *x = flush_to_zero(*x * weights[label]));
    }
}

pub(crate) fn softmax(logits: &mut [f32]) {
    let largest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    logits.iter_mut().for_each(|x| *x = (*x - largest).exp());
    let total: f32 = logits.iter().sum();
    logits.iter_mut().for_each(|x| *x /= total);
}
