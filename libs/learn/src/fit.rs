//! Trains any network with candle's autograd and AdamW, with the same result on any number of
//! threads.

use candle_core::backprop::GradStore;
use candle_core::{Device, Tensor, Var};
use candle_nn::{AdamW, Optimizer, ParamsAdamW};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::layers::{Parameters, cross_entropy};
use crate::model::{Description, Standardisation};
use crate::networks::{Architecture, Network};
use crate::split::Split;
use crate::{Epoch, Error, Examples, Model, ProgressCallback, Recipe, Report, Result, Targets};

/// The largest weight of a row. The rows of a class that needs more are repeated in each epoch with
/// a smaller weight. The expected loss is the same, but no single row of a very rare class can
/// destabilise training.
const MAX_WEIGHT: f64 = 16.0;

/// The number of steps in an epoch at which the default batch size aims.
const STEPS_PER_EPOCH: usize = 500;

/// A number that is added to every gradient, and is far too small to affect learning. Without it,
/// AdamW's moments for a dead unit decay to subnormal numbers, on which processors are very slow.
const GRADIENT_FLOOR: f64 = 1e-16;

/// Trains the network of `description`, and returns it as it was after the epoch with the best
/// validation score.
pub(crate) fn fit(
    description: Description,
    examples: Examples,
    split: &Split,
    Recipe { options, device, .. }: &Recipe,
    progress: ProgressCallback,
) -> Result<(Model, Report)> {
    let architecture = description.kind.architecture().expect("only networks are fitted");
    let mut rng = ChaCha8Rng::seed_from_u64(options.seed);
    let device = device.open()?;
    let mut parameters = Parameters::random(&mut rng, &device);
    let network = architecture.build(&mut parameters)?;
    let (tensors, variables) = parameters.finish();

    let (mut rows, class_weights) = weighted_rows(examples.targets, split);
    let usual_size = (rows.len() / STEPS_PER_EPOCH).next_power_of_two().clamp(32, 1024);
    let batch_size = options.batch_size.unwrap_or(usual_size);
    let is_last_batch_dropped = architecture.normalises_batches() && rows.len() > batch_size;
    let epoch_rows = rows.len() - if is_last_batch_dropped { rows.len() % batch_size } else { 0 };
    let steps = options.epochs * epoch_rows.div_ceil(batch_size);
    let block_rows = examples.features.block_rows().next_multiple_of(batch_size);
    let objective = Objective {
        architecture,
        network: &*network,
        device: &device,
        examples,
        class_weights,
        standardisation: description.regression.unwrap_or_default(),
        batch_size,
    };

    let mut optimisers = Optimisers::new(variables)?;
    let mut report = Report::new(split, None);
    let mut best = None;
    let mut step = 0;
    for _ in 0..options.epochs {
        rows.shuffle(&mut rng);
        let mut total_loss = 0.0;
        for block in rows[..epoch_rows].chunks(block_rows) {
            let features = examples.features.read(block)?;
            for (batch, features) in
                block.chunks(batch_size).zip(features.chunks(batch_size * description.width))
            {
                let done = step as f64 / steps as f64;
                if progress(done).is_break() {
                    return Err(Error::Cancelled);
                }
                let (losses, gradients) = objective.gradients(batch, features)?;
                total_loss += losses.iter().sum::<f64>();
                if !total_loss.is_finite() {
                    return Err(Error::Diverged);
                }
                let rates = one_cycle(options.learning_rate, options.weight_decay, done);
                optimisers.step(&gradients, &rates)?;
                step += 1;
            }
        }
        let model = match Model::new(description.clone(), Parameters::copied(&tensors)) {
            Err(Error::NotFinite(_)) => Err(Error::Diverged),
            model => model,
        }?;
        let go_on = || progress(step as f64 / steps as f64);
        let validation_score = model.score(examples, &split.validation, &go_on)?.main();
        let loss = total_loss * batch_size as f64 / epoch_rows as f64;
        report.epochs.push(Epoch { loss, validation_score });
        if validation_score >= report.validation_score {
            report.validation_score = validation_score;
            best = Some(model);
        }
    }
    Ok((best.ok_or(Error::Diverged)?, report))
}

/// Returns the rows of an epoch and a weight for each class, such that all classes have the same
/// total weight.
fn weighted_rows(targets: &Targets, split: &Split) -> (Vec<u32>, Vec<f64>) {
    let Targets::Classes { classes, .. } = targets else {
        return (split.training.clone(), Vec::new());
    };
    let seen = split.counts.iter().filter(|&&count| count > 0).count();
    let weight = |&count: &u64| split.training.len() as f64 / (seen as f64 * count.max(1) as f64);
    let weights: Vec<f64> = split.counts.iter().map(weight).collect();
    let copies = |weight: f64| (weight / MAX_WEIGHT).ceil();
    let copies_of = |&row: &u32| {
        std::iter::repeat_n(row, copies(weights[usize::from(classes[row as usize])]) as usize)
    };
    let rows = split.training.iter().flat_map(copies_of).collect();
    (rows, weights.iter().map(|&weight| weight / copies(weight)).collect())
}

/// The loss of a network on its examples: weighted cross-entropy, or else the squared error.
struct Objective<'a> {
    architecture: &'a dyn Architecture,
    network: &'a Network,
    device: &'a Device,
    examples: Examples<'a>,
    class_weights: Vec<f64>,
    standardisation: Standardisation,
    batch_size: usize,
}

impl Objective<'_> {
    /// Returns the loss and the gradients of each shard of a batch.
    ///
    /// A shard is the part of a batch that one thread computes. Its size does not depend on the
    /// number of threads, so that sums are always added in the same order.
    fn gradients(&self, batch: &[u32], features: &[f32]) -> Result<(Vec<f64>, Vec<GradStore>)> {
        let size = match self.device.is_cpu() {
            true => self.architecture.shard_rows(self.batch_size),
            false => self.batch_size,
        };
        let shards =
            batch.par_chunks(size).zip(features.par_chunks(size * self.examples.features.width()));
        let gradients = |(rows, features)| {
            let loss = self.loss(rows, features)?;
            Ok((f64::from(loss.to_scalar::<f32>()?), loss.backward()?))
        };
        shards.map(gradients).collect()
    }

    /// Returns the share of `rows` in the mean loss of a batch.
    fn loss(&self, rows: &[u32], features: &[f32]) -> candle_core::Result<Tensor> {
        let inputs = self.architecture.inputs(features.chunks(self.examples.features.width()))?;
        let outputs = self.network.forward_t(&inputs.to_device(self.device)?, true)?;
        let share = (self.batch_size as f64).recip();
        match self.examples.targets {
            Targets::Classes { classes, .. } => {
                let classes: Vec<u32> =
                    rows.iter().map(|&row| classes[row as usize].into()).collect();
                let weight = |&class: &u32| (self.class_weights[class as usize] * share) as f32;
                let weights = classes.iter().map(weight).collect();
                cross_entropy(&outputs, classes, weights)
            }
            Targets::Numbers(numbers) => {
                let Standardisation { mean, deviation } = self.standardisation;
                let targets =
                    rows.iter().map(|&row| ((numbers[row as usize] - mean) / deviation) as f32);
                (outputs.squeeze(1)? - Tensor::from_iter(targets, self.device)?)?
                    .sqr()?
                    .sum_all()?
                    * share
            }
        }
    }
}

/// One AdamW for each variable, so that the variables are updated in parallel.
struct Optimisers(Vec<(Var, AdamW)>);

impl Optimisers {
    fn new(variables: Vec<Var>) -> candle_core::Result<Self> {
        let optimiser =
            |variable: Var| Ok((variable.clone(), AdamW::new(vec![variable], <_>::default())?));
        variables.into_iter().map(optimiser).collect::<candle_core::Result<_>>().map(Self)
    }

    /// Takes one step for the sum of the shards' gradients, which are added in their given order.
    fn step(&mut self, shards: &[GradStore], rates: &ParamsAdamW) -> candle_core::Result<()> {
        self.0.par_iter_mut().try_for_each(|(variable, optimiser)| {
            let mut parts =
                shards.iter().filter_map(|shard| shard.get(variable)).map(Tensor::detach);
            let Some(first) = parts.next() else { return Ok(()) };
            let mut total = GradStore::default();
            total.insert(
                variable,
                parts.try_fold((first + GRADIENT_FLOOR)?, |sum, part| sum + part)?,
            );
            optimiser.set_params(rates.clone());
            optimiser.step(&total)
        })
    }
}

/// Returns AdamW's parameters under PyTorch's one-cycle schedule, when the fraction `done` of
/// training is done.
///
/// The learning rate rises from a 25th of `peak` to `peak` over the first 30 % of training, and
/// then falls to almost 0. Meanwhile β1 falls from 0.95 to 0.85, and rises again.
fn one_cycle(peak: f64, weight_decay: f64, done: f64) -> ParamsAdamW {
    let (phase, floor) = match done {
        ..0.3 => (done / 0.3, 1.0 / 25.0),
        _ => ((1.0 - done) / 0.7, 1.0 / 25e4),
    };
    let height = (1.0 - (phase * std::f64::consts::PI).cos()) / 2.0;
    let lr = peak * (floor + (1.0 - floor) * height);
    ParamsAdamW { lr, beta1: 0.95 - 0.1 * height, weight_decay, ..ParamsAdamW::default() }
}
