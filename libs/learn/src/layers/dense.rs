//! The fully connected layer, and a stack of such layers with ReLU between them.

use candle_core::{CpuStorage, CustomOp3, Layout, Module, Result, Shape, Tensor};
use candle_nn::Linear;
use serde::{Deserialize, Serialize};

use super::Parameters;
use super::kernels::{add_biases, before_relu, floats, product, sum_rows, tensor, with_floats};

/// The width from which a layer of a stored network is taken for damage to the file.
const WIDTH_LIMIT: usize = 1 << 24;

/// The widths of a perceptron's input, hidden layers and output.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Widths(pub Vec<usize>);

impl Widths {
    pub fn new(inputs: usize, hidden: &[usize], outputs: usize) -> Self {
        Self([&[inputs], hidden, &[outputs]].concat())
    }

    /// Returns whether stored widths have this many inputs and outputs, and are all plausible.
    pub fn have_ends(&self, inputs: usize, outputs: usize) -> bool {
        let is_sane =
            self.0.len() >= 2 && self.0.iter().all(|width| (1..WIDTH_LIMIT).contains(width));
        is_sane && self.0[0] == inputs && self.0[self.0.len() - 1] == outputs
    }

    /// Returns the name of the last layer.
    pub fn last_layer(&self) -> usize {
        2 * (self.0.len() - 2)
    }
}

/// Fully connected layers with ReLU between them.
pub(crate) struct Perceptron(Vec<Dense>);

impl Perceptron {
    /// The layers are named 0, 2, 4, … after `prefix`, as in a PyTorch `Sequential` in which the
    /// ReLUs have the odd numbers.
    pub fn new(parameters: &mut Parameters, prefix: &str, widths: &Widths) -> crate::Result<Self> {
        let layer = |(i, ends): (usize, &[usize])| {
            let name = format!("{prefix}{}", 2 * i);
            Dense::new(parameters, &name, ends[0], ends[1], 2 * i < widths.last_layer())
        };
        widths.0.windows(2).enumerate().map(layer).collect::<crate::Result<_>>().map(Self)
    }
}

impl Module for Perceptron {
    fn forward(&self, inputs: &Tensor) -> Result<Tensor> {
        self.0.iter().try_fold(inputs.clone(), |signal, layer| layer.forward(&signal))
    }
}

/// A fully connected layer, which may be followed by ReLU.
pub(crate) struct Dense {
    weights: Tensor,
    biases: Tensor,
    is_rectified: bool,
}

impl Dense {
    pub fn new(
        parameters: &mut Parameters,
        name: &str,
        inputs: usize,
        outputs: usize,
        is_rectified: bool,
    ) -> crate::Result<Self> {
        let (mut weights, biases) = parameters.weights_and_biases(name, &[outputs, inputs])?;
        if !weights.is_variable() {
            // Weights that no longer change are laid out in the order in which a product reads them.
            weights = weights.t()?.contiguous()?.t()?;
        }
        Ok(Self { weights, biases, is_rectified })
    }

    fn definition(&self, inputs: &Tensor) -> Result<Tensor> {
        let outputs =
            Linear::new(self.weights.clone(), Some(self.biases.clone())).forward(inputs)?;
        if self.is_rectified { outputs.relu() } else { Ok(outputs) }
    }
}

impl Module for Dense {
    fn forward(&self, inputs: &Tensor) -> Result<Tensor> {
        if !inputs.device().is_cpu() {
            return self.definition(inputs);
        }
        inputs.apply_op3(&self.weights, &self.biases, Fused { is_rectified: self.is_rectified })
    }
}

struct Fused {
    is_rectified: bool,
}

impl CustomOp3 for Fused {
    fn name(&self) -> &'static str {
        "dense"
    }

    fn cpu_fwd(
        &self,
        inputs: &CpuStorage,
        input_layout: &Layout,
        weights: &CpuStorage,
        weight_layout: &Layout,
        biases: &CpuStorage,
        bias_layout: &Layout,
    ) -> Result<(CpuStorage, Shape)> {
        let biases = floats(biases, bias_layout)?;
        let mut outputs =
            product((inputs, input_layout), (weights, &weight_layout.transpose(0, 1)?))?;
        add_biases(&mut outputs, biases, self.is_rectified);
        Ok((CpuStorage::F32(outputs), (input_layout.dim(0)?, biases.len()).into()))
    }

    fn bwd(
        &self,
        inputs: &Tensor,
        weights: &Tensor,
        _: &Tensor,
        outputs: &Tensor,
        gradient: &Tensor,
    ) -> Result<(Option<Tensor>, Option<Tensor>, Option<Tensor>)> {
        let width = outputs.dim(1)?;
        let (gradient, at_biases) = with_floats(outputs, gradient, |values, gradient| {
            let gradient: Vec<f32> = match self.is_rectified {
                true => before_relu(values, gradient).collect(),
                false => gradient.to_vec(),
            };
            let at_biases = sum_rows(gradient.chunks(width), width);
            Ok((tensor(gradient, outputs.shape())?, tensor(at_biases, width)?))
        })?;
        let at_inputs =
            inputs.track_op().then(|| gradient.matmul(&weights.detach())).transpose()?;
        Ok((at_inputs, Some(gradient.t()?.matmul(&inputs.detach())?), Some(at_biases)))
    }
}

#[test]
fn the_fused_layer_equals_its_definition() -> Result<()> {
    use super::testing::{assert_same, random};

    for (rows, is_rectified) in [(1, true), (11, true), (70, false)] {
        let [inputs, weights, biases] =
            [random(&[rows, 5], 1), random(&[9, 5], 2), random(&[9], 3)];
        let layer = Dense {
            weights: weights.as_tensor().clone(),
            biases: biases.as_tensor().clone(),
            is_rectified,
        };
        assert_same(
            &layer.forward(&inputs)?,
            &layer.definition(&inputs)?,
            &[&inputs, &weights, &biases],
        )?;
    }
    Ok(())
}
