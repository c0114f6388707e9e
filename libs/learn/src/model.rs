//! A trained classifier of any kind, with its predictions and its file format.
//!
//! The file is safetensors, with the one tensor `parameters`. Its metadata has the key `mordell`,
//! a JSON object with `format_version` and the fields of [`Description`].

use std::collections::HashMap;

use rayon::prelude::*;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use crate::examples::Split;
use crate::fit::{SHARD, softmax};
use crate::learned_sum::LearnedSum;
use crate::mlp::Mlp;
use crate::{Confusion, Error, Examples, Region, Result, parity, rectangles};

/// The version of the file format that is written. Version 1 lacks `root_number`.
const FORMAT_VERSION: u32 = 2;

/// The number of feature values that are copied at a time to predict for examples. They take 16 MB.
const BATCH_VALUES: usize = 1 << 22;

/// A classifier of rows of numbers into the labels from 0 to [`Model::classes`] − 1.
#[derive(Debug, Clone)]
pub struct Model {
    description: Description,
    parameters: Vec<f32>,
}

/// Everything in a model but its parameters.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Description {
    format_version: u32,
    /// The number of features in a row.
    width: usize,
    /// The number of training rows with each label.
    class_counts: Vec<u64>,
    /// The index of the feature that is a root number, and so gives the label's parity.
    #[serde(default)]
    root_number: Option<usize>,
    kind: ModelKind,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ModelKind {
    Mlp(Mlp),
    Rectangles(Vec<Region>),
    LearnedSum(LearnedSum),
}

impl Model {
    pub(crate) fn new(
        kind: ModelKind,
        examples: &Examples,
        split: &Split,
        parameters: Vec<f32>,
    ) -> Self {
        let width = examples.width();
        let class_counts = split.counts.clone();
        let format_version = FORMAT_VERSION;
        let root_number = parity::root_number(examples, &split.training);
        Self {
            description: Description { format_version, width, class_counts, root_number, kind },
            parameters,
        }
    }

    pub(crate) fn kind(&self) -> &ModelKind {
        &self.description.kind
    }

    pub(crate) fn parameters(&self) -> &[f32] {
        &self.parameters
    }

    /// Returns the number of features in a row.
    pub fn width(&self) -> usize {
        self.description.width
    }

    /// Returns the number of classes, which is one more than the largest label seen in training.
    pub fn classes(&self) -> usize {
        self.description.class_counts.len()
    }

    /// Returns the probability of each label for each row of `features`.
    ///
    /// A network is trained as if all classes were equally common. Unless `balanced` is true, its
    /// probabilities are corrected to the frequencies of the classes in the training rows. A label
    /// has probability 0 if training never saw it, or if its parity contradicts a root number among
    /// the features.
    pub fn probabilities(&self, features: &[f32], balanced: bool) -> Vec<f32> {
        let sign = |row: usize| {
            self.description.root_number.map_or(0.0, |i| features[row * self.width() + i])
        };
        self.probabilities_among(features, balanced, |row, label| parity::fits(sign(row), label))
    }

    /// Returns probabilities as [`Model::probabilities`] does, but `is_possible(row, label)`
    /// decides which labels a row can have.
    ///
    /// If training saw none of a row's possible labels, the least of them gets probability 1.
    pub fn probabilities_among(
        &self,
        features: &[f32],
        balanced: bool,
        is_possible: impl Fn(usize, usize) -> bool,
    ) -> Vec<f32> {
        let (mut rows, balanced) = match self.kind() {
            ModelKind::Mlp(mlp) => (mlp.logits(&self.parameters, features), balanced),
            ModelKind::LearnedSum(sum) => (sum.logits(&self.parameters, features), balanced),
            ModelKind::Rectangles(regions) => (
                rectangles::probabilities(regions, features).into_iter().map(f32::ln).collect(),
                true,
            ),
        };
        let prior = |&count: &u64| (if balanced { count.min(1) } else { count } as f32).ln();
        let priors: Vec<f32> = self.description.class_counts.iter().map(prior).collect();
        for (i, row) in rows.chunks_mut(self.classes()).enumerate() {
            for (label, (logit, prior)) in row.iter_mut().zip(&priors).enumerate() {
                *logit = if is_possible(i, label) { *logit + prior } else { f32::NEG_INFINITY };
            }
            if row.iter().all(|&logit| logit == f32::NEG_INFINITY) {
                row[(0..row.len()).find(|&label| is_possible(i, label)).unwrap_or(0)] = 0.0;
            }
            softmax(row);
        }
        rows
    }

    /// Returns the likeliest label in one row of probabilities. A tie goes to the least label.
    pub fn decision<T: PartialOrd>(probabilities: &[T]) -> usize {
        (0..probabilities.len())
            .fold(0, |best, i| if probabilities[i] > probabilities[best] { i } else { best })
    }

    /// Returns the likeliest label for each of `rows`.
    pub(crate) fn decisions(&self, examples: &Examples, rows: &[u32]) -> Vec<usize> {
        let decide = |rows: &[u32]| {
            let features: Vec<f32> =
                rows.iter().flat_map(|&row| examples.row(row)).copied().collect();
            let probabilities = self.probabilities(&features, false);
            probabilities.chunks(self.classes()).map(Self::decision).collect::<Vec<_>>()
        };
        rows.chunks((BATCH_VALUES / self.width()).max(SHARD)).flat_map(decide).collect()
    }

    /// Returns the MCC on `rows`, or `None` if there are no rows.
    pub(crate) fn score(&self, examples: &Examples, rows: &[u32]) -> Option<f64> {
        let mut confusion = Confusion::default();
        for (&row, decision) in rows.iter().zip(self.decisions(examples, rows)) {
            confusion.add(examples.label(row).into(), decision as i64, 1.0);
        }
        confusion.mcc()
    }

    /// Returns the contents of the model's file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let bytes: Vec<u8> = self.parameters.iter().flat_map(|x| x.to_le_bytes()).collect();
        let tensor =
            TensorView::new(Dtype::F32, vec![self.parameters.len()], &bytes).map_err(damaged)?;
        let description = serde_json::to_string(&self.description).map_err(damaged)?;
        let metadata = HashMap::from([("mordell".to_owned(), description)]);
        safetensors::serialize([("parameters", tensor)], Some(metadata)).map_err(damaged)
    }

    /// Reads what [`Model::to_bytes`] wrote, in this release or an earlier one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let json = header.metadata().as_ref().and_then(|metadata| metadata.get("mordell"));
        let json = json.ok_or_else(|| damaged("it has no description"))?;
        let found = serde_json::from_str::<Versioned>(json).map_err(damaged)?.format_version;
        if found > FORMAT_VERSION {
            return Err(Error::NewerFormat { found, known: FORMAT_VERSION });
        }
        let tensor = SafeTensors::deserialize(bytes)
            .and_then(|file| file.tensor("parameters"))
            .map_err(damaged)?;
        let model = Self {
            description: serde_json::from_str(json).map_err(damaged)?,
            parameters: tensor
                .data()
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(f32::from_le_bytes)
                .collect(),
        };
        let width = model.width();
        let classes = model.classes();
        let count = model.parameters.len();
        let fits = width > model.description.root_number.unwrap_or(0)
            && match model.kind() {
                ModelKind::Mlp(mlp) => mlp.fits(width, classes, count),
                ModelKind::LearnedSum(sum) => sum.fits(width, classes, count),
                ModelKind::Rectangles(regions) => {
                    !regions.is_empty() && regions.iter().all(|region| region.fits(width, classes))
                }
            };
        if fits { Ok(model) } else { Err(damaged("the sizes of its parts are inconsistent")) }
    }
}

/// Applies `outputs` to `features` in parallel, in shards of [`SHARD`] rows, so that each layer's
/// output stays in the processor's cache.
pub(crate) fn map_shards(
    features: &[f32],
    width: usize,
    outputs: impl Fn(&[f32]) -> Vec<f32> + Sync + Send,
) -> Vec<f32> {
    let shard = |rows: &[f32]| {
        // A short shard is padded, because gemm adds in a different order when there are few rows,
        // and the result for a row must not depend on the other rows of its batch.
        let mut padded = rows.to_vec();
        padded.resize(SHARD * width, 0.0);
        let mut found = outputs(&padded);
        found.truncate(found.len() / SHARD * (rows.len() / width));
        found
    };
    features.par_chunks(SHARD * width).map(shard).collect::<Vec<_>>().concat()
}

fn damaged(cause: impl ToString) -> Error {
    Error::Damaged(cause.to_string())
}
