//! Moves networks to and from PyTorch, as safetensors files of a `Sequential`'s state.

use candle_core::{Device, Tensor};

use crate::error::require;
use crate::file::{self, DESCRIPTION_KEY, FORMAT_VERSION, Metadata};
use crate::layers::{NamedTensors, Parameters, Widths};
use crate::model::{Description, ModelKind, Standardisation};
use crate::networks::{Architecture, Mlp};
use crate::{Cnn, Error, Label, Model, Result};

/// The key in the metadata under which the caller's note is kept.
const NOTE_KEY: &str = "mordell_inputs";

/// The bias of a class that training never saw. Its probability is then exactly 0.
const IMPOSSIBLE: f32 = -1e30;

/// What must be said about a file that mordell did not write, because its tensors do not say it.
#[derive(Debug, Clone)]
pub struct ForeignNetwork {
    /// The terms of a convolutional network, or `None` for a fully connected one. The channels and
    /// the kernel size are read from the tensors.
    pub cnn: Option<Cnn>,
    /// Whether the one output is a number instead of the logit of a class.
    pub is_regression: bool,
    /// The label of each output. By default they are 0, 1, 2 and so on.
    pub labels: Option<Vec<Label>>,
}

impl Model {
    /// Returns a safetensors file whose layers map the features straight to the prediction, or to
    /// logits whose softmax is the probabilities. `note` is kept in its metadata.
    ///
    /// The scaling of the features is merged into the first layer, and the frequencies of the
    /// classes into the last.
    pub fn export(&self, note: String) -> Result<Vec<u8>> {
        let mut description = self.description.clone();
        let mut tensors = self.tensors.clone();
        if let ModelKind::Mlp(mlp) = &mut description.kind {
            mlp.merge_scaling(&mut tensors)?;
        }
        if let Some(architecture) = self.description.kind.architecture() {
            let [weight, bias] =
                ["weight", "bias"].map(|part| format!("{}.{part}", architecture.output_layer()));
            if let Some(Standardisation { mean, deviation }) = self.description.regression {
                tensors.insert(weight.clone(), tensors[&weight].affine(deviation, 0.0)?);
                tensors.insert(bias.clone(), tensors[&bias].affine(deviation, mean)?);
                description.regression = Some(Standardisation::default());
            } else {
                let priors = Tensor::new(description.priors(false), &Device::Cpu)?;
                tensors.insert(bias.clone(), (&tensors[&bias] + priors)?.maximum(IMPOSSIBLE)?);
                description.has_priors = true;
            }
        }
        file::write(&description, &tensors, Metadata::from([(NOTE_KEY.into(), note)]))
    }

    /// Reads a file that [`Model::export`] wrote, and returns the model and the note. Returns `None`
    /// for any other safetensors file.
    pub fn import_exported(bytes: &[u8]) -> Result<Option<(Self, String)>> {
        let (tensors, mut metadata) = file::read(bytes)?;
        let (Some(json), Some(note)) =
            (metadata.remove(DESCRIPTION_KEY), metadata.remove(NOTE_KEY))
        else {
            return Ok(None);
        };
        Ok(Some((Self::from_description(&json, &tensors)?, note)))
    }

    /// Reads the state of a PyTorch `Sequential` that has the layers of an exported network.
    pub fn import_foreign(bytes: &[u8], network: ForeignNetwork) -> Result<Self> {
        let (mut tensors, metadata) = file::read(bytes)?;
        let is_stored = metadata.contains_key(DESCRIPTION_KEY);
        require(
            !is_stored,
            "the file",
            "written by export_model or by PyTorch",
            format_args!("a file of a warehouse"),
        )?;
        // PyTorch stores this counter with each batch normalisation. It does not affect the outputs.
        tensors.retain(|name, _| !name.ends_with(".num_batches_tracked"));
        let known_outputs =
            if network.is_regression { Some(1) } else { network.labels.as_ref().map(Vec::len) };
        let (kind, width, outputs) = match &network.cnn {
            None => {
                let widths = perceptron_widths(&tensors, known_outputs)?;
                let (width, outputs) = (widths.0[0], widths.0[widths.0.len() - 1]);
                (ModelKind::Mlp(Mlp::unscaled(widths)), width, outputs)
            }
            Some(cnn) => {
                let cnn =
                    cnn.with_sizes(size(&tensors, "0.bias", 0)?, size(&tensors, "0.weight", 2)?)?;
                let outputs = size(&tensors, &format!("{}.bias", cnn.output_layer()), 0)?;
                let outputs = known_outputs.unwrap_or(outputs);
                (ModelKind::Cnn(cnn.with_outputs(outputs)), 1 + cnn.terms(), outputs)
            }
        };
        let labels = match network.is_regression {
            true => Vec::new(),
            false => network.labels.unwrap_or_else(|| Label::indices(outputs)),
        };
        require(
            labels.len() != 1,
            "the number of a classifier's outputs",
            "at least 2, or the task 'regression'",
            1,
        )?;
        let description = Description {
            format_version: FORMAT_VERSION,
            width,
            class_counts: vec![1; labels.len()],
            labels,
            has_priors: false,
            regression: network.is_regression.then(Standardisation::default),
            root_number: None,
            kind,
        };
        Self::new(description, Parameters::copied(&tensors))
    }
}

/// Reads the widths of a perceptron off its tensors.
fn perceptron_widths(tensors: &NamedTensors, known_outputs: Option<usize>) -> Result<Widths> {
    let mut last = 0;
    for name in tensors.keys() {
        let layer = name
            .strip_suffix(".weight")
            .or(name.strip_suffix(".bias"))
            .and_then(|layer| layer.parse::<u8>().ok());
        let layer = layer
            .filter(|layer| layer % 2 == 0)
            .ok_or_else(|| Error::UnexpectedTensor(name.clone()))?;
        last = last.max(usize::from(layer));
    }
    let mut widths = vec![size(tensors, "0.weight", 1)?];
    for layer in (0..=last).step_by(2) {
        // Three tensors have each width. Where they disagree, the majority says which one is wrong.
        let rows = size(tensors, &format!("{layer}.weight"), 0)?;
        let biases = size(tensors, &format!("{layer}.bias"), 0)?;
        widths.push(match known_outputs {
            _ if layer < last && biases == size(tensors, &format!("{}.weight", layer + 2), 1)? => {
                biases
            }
            Some(outputs) if layer == last => outputs,
            _ => rows,
        });
    }
    Ok(Widths(widths))
}

/// Returns one dimension of a tensor. A dimension that is absent or empty counts as 1, so that the
/// tensor is later reported to have the wrong shape.
fn size(tensors: &NamedTensors, name: &str, dimension: usize) -> Result<usize> {
    let tensor = tensors.get(name).ok_or_else(|| Error::MissingTensor(name.into()))?;
    Ok(tensor.dims().get(dimension).map_or(1, |&size| size.max(1)))
}
