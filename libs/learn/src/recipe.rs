//! Says which model to train, and reports how the training went.

use std::ops::ControlFlow;

use crate::error::require;
use crate::model::{Description, ModelKind};
use crate::networks::{LearnedSum, Mlp};
use crate::split::Split;
use crate::{Cnn, Device, Examples, Model, Parity, Result, Targets, TrainingOptions};
use crate::{fit, rectangles, warnings};

/// A callback that receives the fraction of the work that is done, and returns `Break` to cancel.
pub type ProgressCallback<'a> = &'a (dyn Fn(f64) -> ControlFlow<()> + Sync);

/// A kind of model, with the settings that only this kind has.
#[derive(Debug, Clone)]
pub enum Kind {
    /// A fully connected network.
    Mlp,
    /// A rectangle for each class. Of the options, it uses only `validation` and `seed`.
    Rectangles,
    /// A learned sum, on rows of a size and one projection for each position.
    LearnedSum {
        /// The position of each projection, from −1 to 1.
        positions: Vec<f32>,
        /// Whether the weights of the sum depend on the size.
        depends_on_size: bool,
    },
    /// A convolutional network, on rows of a size and a sequence.
    Cnn(Cnn),
}

/// Everything that determines a model, apart from its examples.
#[derive(Debug, Clone)]
pub struct Recipe {
    /// The kind of model.
    pub kind: Kind,
    /// The options of gradient descent.
    pub options: TrainingOptions,
    /// Whether a root number decides the parity of the predictions.
    pub parity: Parity,
    /// The processor that trains the model.
    pub device: Device,
}

/// A model that has just been trained.
pub struct Trained {
    /// The model.
    pub model: Model,
    /// The facts about its training.
    pub report: Report,
    /// The reasons to doubt it, as sentences.
    pub warnings: Vec<String>,
}

/// The result of a training run.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The number of rows that the model was trained on.
    pub training_rows: u64,
    /// The number of rows that were held out.
    pub validation_rows: u64,
    /// The score on the rows held out, if there were any: the MCC, or R² for a regression.
    pub validation_score: Option<f64>,
    /// The results of the epochs, if the model is a network.
    pub epochs: Vec<Epoch>,
}

/// The result of one pass over the training rows.
#[derive(Debug, Clone, PartialEq)]
pub struct Epoch {
    /// The mean of the loss that was minimised, over the steps of the epoch.
    pub loss: f64,
    /// The score on the validation rows at the end of the epoch.
    pub validation_score: Option<f64>,
}

impl Report {
    pub(crate) fn new(split: &Split, validation_score: Option<f64>) -> Self {
        Self {
            training_rows: split.training.len() as u64,
            validation_rows: split.validation.len() as u64,
            validation_score,
            epochs: Vec::new(),
        }
    }
}

impl Recipe {
    /// Holds out some of the examples for validation, and trains a model on the others.
    pub fn train(&self, examples: Examples, progress: ProgressCallback) -> Result<Trained> {
        let split = self.split(examples)?;
        let (model, report) = self.train_on(examples, &split, progress)?;
        let warnings = warnings::find(&model, examples, &split, &self.options, &|| progress(1.0))?;
        Ok(Trained { model, report, warnings })
    }

    pub(crate) fn split(&self, examples: Examples) -> Result<Split> {
        self.options.check()?;
        Split::random(examples, self.options.validation, self.options.seed)
    }

    pub(crate) fn train_on(
        &self,
        examples: Examples,
        split: &Split,
        progress: ProgressCallback,
    ) -> Result<(Model, Report)> {
        let root_number = self.parity.root_number(examples, &split.training)?;
        let outputs = split.counts.len().max(1);
        let hidden = &self.options.hidden;
        let kind = match &self.kind {
            Kind::Mlp => {
                ModelKind::Mlp(Mlp::new(examples.features, &split.training, hidden, outputs)?)
            }
            Kind::LearnedSum { positions, depends_on_size } => {
                let sizes = LearnedSum::sizes(examples.features, &split.training)?;
                ModelKind::LearnedSum(LearnedSum::new(
                    positions,
                    &sizes,
                    *depends_on_size,
                    hidden,
                    outputs,
                ))
            }
            Kind::Cnn(cnn) => ModelKind::Cnn(cnn.with_outputs(outputs)),
            Kind::Rectangles => {
                let is_classifier = matches!(examples.targets, Targets::Classes { .. });
                require(is_classifier, "the task of rectangles", "classification", "regression")?;
                return rectangles::train(
                    examples,
                    split,
                    root_number,
                    self.options.seed,
                    progress,
                );
            }
        };
        fit::fit(
            Description::new(kind, examples, split, root_number),
            examples,
            split,
            self,
            progress,
        )
    }
}
