//! A fully connected ReLU network whose parameters are one flat list.
//!
//! The forward and backward passes call gemm directly, and a test checks them against candle's.
//! candle itself predicts three times slower, because it counts the processors again for each
//! product. Its backward pass also allocates and clears a tensor for every operand.

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::matrix::{Matrix, multiply};

/// The width from which a layer of a stored network is taken for damage to the file.
const WIDTH_LIMIT: usize = 1 << 24;

/// The widths of the input, the hidden layers and the output.
///
/// The parameters are, for each layer, its weights (a row for each output) and then its biases.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Network(Vec<usize>);

/// The values that a forward pass saves for the backward pass.
#[derive(Default)]
pub(crate) struct Activations {
    /// The input of each layer.
    inputs: Vec<Vec<f32>>,
    /// The input before a forward pass, and the output after it. The caller then replaces it by the
    /// gradient of the loss at the output, and a backward pass turns that into the gradient at the
    /// input.
    pub signal: Vec<f32>,
    /// A buffer that the backward pass reuses.
    scratch: Vec<f32>,
}

impl Network {
    pub fn new(inputs: usize, hidden: &[usize], outputs: usize) -> Self {
        Self([&[inputs], hidden, &[outputs]].concat())
    }

    /// Returns whether a stored network has this many inputs and outputs, and every layer has a
    /// plausible width.
    pub fn has_shape(&self, inputs: usize, outputs: usize) -> bool {
        let is_sane =
            self.0.len() >= 2 && self.0.iter().all(|width| (1..WIDTH_LIMIT).contains(width));
        is_sane && self.0[0] == inputs && self.0[self.0.len() - 1] == outputs
    }

    pub fn parameter_count(&self) -> usize {
        self.layers().map(|(inputs, outputs)| (inputs + 1) * outputs).sum()
    }

    /// Draws each parameter uniformly from ±1/√inputs of its layer, as PyTorch does.
    pub fn initial_parameters(&self, rng: &mut impl Rng) -> Vec<f32> {
        let limits = self.layers().flat_map(|(inputs, outputs)| {
            std::iter::repeat_n((inputs as f32).sqrt().recip(), (inputs + 1) * outputs)
        });
        limits.map(|limit| limit * (2.0 * rng.random::<f32>() - 1.0)).collect()
    }

    /// Returns the outputs for the rows of `input`.
    pub fn outputs(&self, parameters: &[f32], input: Vec<f32>) -> Vec<f32> {
        let mut activations = Activations { signal: input, ..Activations::default() };
        self.forward(parameters, &mut activations);
        activations.signal
    }

    /// Replaces the rows in `activations.signal` by the network's outputs for them.
    pub fn forward(&self, mut parameters: &[f32], activations: &mut Activations) {
        let rows = activations.signal.len() / self.0[0];
        activations.inputs.resize(self.0.len() - 1, Vec::new());
        for (layer, (inputs, outputs)) in self.layers().enumerate() {
            let (weights, biases);
            (weights, parameters) = parameters.split_at(inputs * outputs);
            (biases, parameters) = parameters.split_at(outputs);
            let input = &mut activations.inputs[layer];
            std::mem::swap(input, &mut activations.signal);
            if layer > 0 {
                input.iter_mut().for_each(|x| *x = if *x < 0.0 { 0.0 } else { *x });
            }
            activations.signal.clear();
            (0..rows).for_each(|_| activations.signal.extend(biases));
            multiply(
                &mut activations.signal,
                Matrix::new(input, inputs),
                Matrix::new(weights, inputs).transposed(),
                true,
            );
        }
    }

    /// Writes the gradient of each parameter to `gradient`, given the gradient at the output in
    /// `activations.signal`.
    pub fn backward(
        &self,
        parameters: &[f32],
        activations: &mut Activations,
        gradient: &mut [f32],
    ) {
        let mut end = parameters.len();
        for (layer, (inputs, outputs)) in self.layers().enumerate().rev() {
            let start = end - (inputs + 1) * outputs;
            let (of_weights, of_biases) = gradient[start..end].split_at_mut(inputs * outputs);
            let input = &activations.inputs[layer];
            let signal = Matrix::new(&activations.signal, outputs);
            multiply(of_weights, signal.transposed(), Matrix::new(input, inputs), false);
            of_biases.fill(0.0);
            for row in activations.signal.chunks(outputs) {
                of_biases.iter_mut().zip(row).for_each(|(sum, x)| *sum += x);
            }
            activations.scratch.resize(input.len(), 0.0);
            multiply(
                &mut activations.scratch,
                signal,
                Matrix::new(&parameters[start..][..inputs * outputs], inputs),
                false,
            );
            std::mem::swap(&mut activations.signal, &mut activations.scratch);
            if layer > 0 {
                activations
                    .signal
                    .iter_mut()
                    .zip(input)
                    .for_each(|(x, &input)| *x = if input > 0.0 { *x } else { 0.0 });
            }
            end = start;
        }
    }

    /// Returns the numbers of inputs and outputs of each layer.
    fn layers(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + ExactSizeIterator {
        self.0.windows(2).map(|pair| (pair[0], pair[1]))
    }
}

#[cfg(test)]
mod tests {
    use candle_core::{Device, Module, Tensor, Var};
    use candle_nn::Linear;
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::fit::cross_entropy_gradient;

    #[test]
    fn the_gradient_agrees_with_candle() -> candle_core::Result<()> {
        let mut rng = ChaCha8Rng::seed_from_u64(4);
        let network = Network::new(5, &[9, 7], 3);
        let parameters = network.initial_parameters(&mut rng);
        let input: Vec<f32> = (0..5 * 11).map(|_| rng.random_range(-2.0..2.0)).collect();
        let labels: Vec<u8> = (0..11).map(|_| rng.random_range(0..3)).collect();
        let class_weights = [0.5f32, 1.0, 4.0];

        let mut activations = Activations { signal: input.clone(), ..Activations::default() };
        let mut gradient = vec![0.0; parameters.len()];
        network.forward(&parameters, &mut activations);
        cross_entropy_gradient(&mut activations.signal, labels.iter().copied(), &class_weights);
        network.backward(&parameters, &mut activations, &mut gradient);

        let mut rest = &parameters[..];
        let mut variables = Vec::new();
        let input = Var::from_vec(input, (11, 5), &Device::Cpu)?;
        let mut logits = input.as_tensor().clone();
        for (layer, (inputs, outputs)) in network.layers().enumerate() {
            let weights = Var::from_slice(
                rest.split_off(..inputs * outputs).unwrap(),
                (outputs, inputs),
                &Device::Cpu,
            )?;
            let biases = Var::new(rest.split_off(..outputs).unwrap(), &Device::Cpu)?;
            let linear = Linear::new(weights.as_tensor().clone(), Some(biases.as_tensor().clone()));
            logits = linear.forward(&if layer > 0 { logits.relu()? } else { logits })?;
            variables.extend([weights, biases]);
        }
        let labels = Tensor::new(labels, &Device::Cpu)?;
        let logs = candle_nn::ops::log_softmax(&logits, 1)?.gather(&labels.unsqueeze(1)?, 1)?;
        let weights = Tensor::new(&class_weights, &Device::Cpu)?.index_select(&labels, 0)?;
        let gradients = (logs.squeeze(1)? * weights)?.sum_all()?.neg()?.backward()?;
        let expected = variables.iter().chain([&input]).flat_map(|v| {
            gradients.get(v).unwrap().flatten_all().unwrap().to_vec1::<f32>().unwrap()
        });

        let expected: Vec<f32> = expected.collect();
        gradient.extend(activations.signal);
        assert_eq!(gradient.len(), expected.len());
        assert!(
            gradient.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-5)
        );
        Ok(())
    }
}
