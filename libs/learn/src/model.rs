//! A trained model of any kind, and its predictions.

use std::fmt;
use std::ops::ControlFlow;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::file::FORMAT_VERSION;
use crate::layers::{NamedTensors, Parameters, softmax};
use crate::networks::{Architecture, LearnedSum, Mlp, Network};
use crate::split::Split;
use crate::{Cnn, Error, Examples, Label, Region, Result, Scores, Targets, parity, rectangles};

/// The number of feature values for which one thread predicts between two checks for cancellation.
const VALUES_PER_CHECK: usize = 1 << 17;

/// The fewest rows whose softmax is worth giving to another thread.
const SOFTMAX_ROWS: usize = 1024;

/// A callback that returns `Break` to cancel.
pub(crate) type GoOn<'a> = &'a dyn Fn() -> ControlFlow<()>;

/// A classifier of rows of numbers, or a regression on them.
pub struct Model {
    pub(crate) description: Description,
    pub(crate) tensors: NamedTensors,
    /// The module that is built from the tensors, unless the model is one of rectangles.
    network: Option<Box<Network>>,
}

/// Everything in a model but its tensors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Description {
    pub format_version: u32,
    /// The number of features in a row.
    pub width: usize,
    /// The label of each class. A regression has none. Formats 1 and 2 lack them.
    #[serde(default)]
    pub labels: Vec<Label>,
    /// The number of training rows in each class.
    pub class_counts: Vec<u64>,
    /// Whether the network's outputs are already corrected to the frequencies of the classes.
    #[serde(default)]
    pub has_priors: bool,
    /// For a regression, the map from the network's output to the prediction.
    #[serde(default)]
    pub regression: Option<Standardisation>,
    /// The index of the feature that is a root number, and so gives the label's parity.
    #[serde(default)]
    pub root_number: Option<usize>,
    pub kind: ModelKind,
}

/// The mean and the standard deviation of a regression's targets. The network learns the targets
/// in those units.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Standardisation {
    pub mean: f64,
    pub deviation: f64,
}

impl Default for Standardisation {
    fn default() -> Self {
        Self { mean: 0.0, deviation: 1.0 }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ModelKind {
    Mlp(Mlp),
    Rectangles(Vec<Region>),
    LearnedSum(LearnedSum),
    Cnn(Cnn),
}

impl ModelKind {
    /// Returns the architecture, if the model is a network.
    pub fn architecture(&self) -> Option<&dyn Architecture> {
        match self {
            Self::Mlp(mlp) => Some(mlp),
            Self::LearnedSum(sum) => Some(sum),
            Self::Cnn(cnn) => Some(cnn),
            Self::Rectangles(_) => None,
        }
    }
}

impl Description {
    pub fn new(
        kind: ModelKind,
        examples: Examples,
        split: &Split,
        root_number: Option<usize>,
    ) -> Self {
        let regression = match examples.targets {
            Targets::Classes { .. } => None,
            Targets::Numbers(numbers) => {
                let numbers = split.training.iter().map(|&row| numbers[row as usize]);
                let count = split.training.len() as f64;
                let mean = numbers.clone().sum::<f64>() / count;
                let variance = numbers.map(|number| (number - mean).powi(2)).sum::<f64>() / count;
                Some(Standardisation {
                    mean,
                    deviation: if variance > 0.0 { variance.sqrt() } else { 1.0 },
                })
            }
        };
        Self {
            format_version: FORMAT_VERSION,
            width: examples.features.width(),
            labels: examples.targets.labels().to_vec(),
            class_counts: split.counts.clone(),
            has_priors: false,
            regression,
            root_number,
            kind,
        }
    }

    /// Returns the number that is added to the output for each class before the softmax.
    pub fn priors(&self, balanced: bool) -> Vec<f32> {
        let is_network = self.kind.architecture().is_some();
        let power = f32::from(is_network && !balanced) - f32::from(self.has_priors);
        let prior =
            |&count: &u64| if count == 0 { f32::NEG_INFINITY } else { power * (count as f32).ln() };
        self.class_counts.iter().map(prior).collect()
    }
}

impl Model {
    /// Builds a model from its description and its tensors.
    pub(crate) fn new(description: Description, mut parameters: Parameters) -> Result<Self> {
        let architecture = description.kind.architecture();
        let network =
            architecture.map(|architecture| architecture.build(&mut parameters)).transpose()?;
        parameters.check_all_used()?;
        Ok(Self { description, tensors: parameters.finish().0, network })
    }

    /// Returns the number of features in a row.
    pub fn width(&self) -> usize {
        self.description.width
    }

    /// Returns the label of each class, in the order of the probabilities. A regression has none.
    pub fn labels(&self) -> &[Label] {
        &self.description.labels
    }

    /// Returns the number of values that [`Model::predict`] gives for each row.
    pub fn outputs(&self) -> usize {
        self.labels().len().max(1)
    }

    /// Returns whether the model predicts a number instead of a class.
    pub fn is_regression(&self) -> bool {
        self.description.regression.is_some()
    }

    /// Returns whether a root number among the features decides the parity of the predictions.
    pub fn uses_parity(&self) -> bool {
        self.description.root_number.is_some()
    }

    /// Returns a number of rows that keeps all threads busy, but is predicted in a moment.
    pub fn rows_per_check(&self) -> usize {
        let shard =
            self.description.kind.architecture().map_or(1, |network| network.prediction_rows());
        VALUES_PER_CHECK.div_ceil(self.width()).next_multiple_of(shard)
            * rayon::current_num_threads()
    }

    /// Returns the [probabilities](Model::probabilities) for each row of `features`, or the predicted
    /// number if the model is a regression.
    pub fn predict(&self, features: &[f32], balanced: bool) -> Result<Vec<f64>> {
        Ok(match self.description.regression {
            None => self.probabilities(features, balanced)?.into_iter().map(f64::from).collect(),
            Some(Standardisation { mean, deviation }) => self
                .raw_outputs(features)?
                .into_iter()
                .map(|x| mean + deviation * f64::from(x))
                .collect(),
        })
    }

    /// Returns the probability of each class for each row of `features`.
    ///
    /// A network is trained as if all classes were equally common. Unless `balanced` is true, its
    /// probabilities are corrected to the frequencies of the classes in the training rows. A class
    /// has probability 0 if training never saw it, or if its parity contradicts a root number among
    /// the features.
    pub(crate) fn probabilities(&self, features: &[f32], balanced: bool) -> Result<Vec<f32>> {
        let sign = |row: usize| {
            self.description.root_number.map_or(0.0, |i| features[row * self.width() + i])
        };
        self.probabilities_among(features, balanced, |row, class| {
            parity::fits(sign(row), &self.labels()[class])
        })
    }

    /// Returns a classifier's probabilities, where `is_possible(row, class)` decides which classes a
    /// row can have.
    ///
    /// If training saw none of a row's possible classes, the first of them gets probability 1.
    pub fn probabilities_among(
        &self,
        features: &[f32],
        balanced: bool,
        is_possible: impl Fn(usize, usize) -> bool + Sync,
    ) -> Result<Vec<f32>> {
        let mut rows = self.raw_outputs(features)?;
        let priors = self.description.priors(balanced);
        rows.par_chunks_mut(self.outputs()).with_min_len(SOFTMAX_ROWS).enumerate().for_each(
            |(i, row)| {
                for (class, (logit, prior)) in row.iter_mut().zip(&priors).enumerate() {
                    *logit = if is_possible(i, class) { *logit + prior } else { f32::NEG_INFINITY };
                }
                if row.iter().all(|&logit| logit == f32::NEG_INFINITY) {
                    row[(0..row.len()).find(|&class| is_possible(i, class)).unwrap_or(0)] = 0.0;
                }
                softmax(row);
            },
        );
        Ok(rows)
    }

    /// Returns the likeliest class in one row of probabilities. A tie goes to the first.
    pub fn decision<T: PartialOrd>(probabilities: &[T]) -> usize {
        (0..probabilities.len())
            .fold(0, |best, i| if probabilities[i] > probabilities[best] { i } else { best })
    }

    /// Returns the network's outputs for each row, or the logarithms of the rectangles' probabilities.
    fn raw_outputs(&self, features: &[f32]) -> Result<Vec<f32>> {
        let (Some(architecture), Some(network)) =
            (self.description.kind.architecture(), &self.network)
        else {
            let probabilities =
                rectangles::probabilities(self.regions().unwrap_or_default(), features);
            return Ok(probabilities.into_iter().map(f32::ln).collect());
        };
        let size = architecture.prediction_rows() * self.width();
        let shard = |rows: &[f32]| {
            // A short shard is padded, because a matrix product adds in a different order when there
            // are few rows, and the result for a row must not depend on the other rows of its batch.
            let mut padded = rows.to_vec();
            padded.resize(size, 0.0);
            let outputs =
                network.forward_t(&architecture.inputs(padded.chunks(self.width()))?, false)?;
            outputs.narrow(0, 0, rows.len() / self.width())?.flatten_all()?.to_vec1::<f32>()
        };
        Ok(features.par_chunks(size).map(shard).collect::<candle_core::Result<Vec<_>>>()?.concat())
    }

    /// Calls `visit` with each of `rows` and the prediction for it.
    pub(crate) fn for_each_prediction(
        &self,
        examples: Examples,
        rows: &[u32],
        go_on: GoOn,
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        for block in rows.chunks(examples.features.block_rows()) {
            let features = examples.features.read(block)?;
            for (rows, features) in block
                .chunks(self.rows_per_check())
                .zip(features.chunks(self.rows_per_check() * self.width()))
            {
                if go_on().is_break() {
                    return Err(Error::Cancelled);
                }
                let predictions = self.predict(features, false)?;
                for (&row, prediction) in rows.iter().zip(predictions.chunks(self.outputs())) {
                    visit(row as usize, prediction);
                }
            }
        }
        Ok(())
    }

    /// Returns the scores on `rows` of the examples.
    pub(crate) fn score(&self, examples: Examples, rows: &[u32], go_on: GoOn) -> Result<Scores> {
        let mut scores = Scores::new(self.labels());
        self.for_each_prediction(examples, rows, go_on, |row, prediction| {
            scores.add(examples.targets, row, prediction);
        })?;
        Ok(scores)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("width", &self.width()).finish_non_exhaustive()
    }
}
