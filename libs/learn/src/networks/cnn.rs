//! The convolutional network of Kazalicki and Vlah, which reads a whole sequence of terms.
//!
//! A row is a size followed by the terms. The input has three channels at each term: the scaled
//! term, the size, and the term's position. Each block is a convolution, ReLU and batch
//! normalisation. The first block keeps the length, the next ones halve it until it is 1, a few
//! more follow, and a fully connected layer gives the outputs.

use std::slice::Chunks;

use candle_core::{Device, Module, ModuleT, Tensor};
use serde::{Deserialize, Serialize};

use super::{Architecture, Network};
use crate::Result;
use crate::error::require;
use crate::layers::{BatchNorm, Convolution, Dense, Parameters};

const INPUT_CHANNELS: usize = 3;

/// The number of blocks after the length has fallen to 1.
const FINAL_BLOCKS: usize = 2;

/// The shape of a convolutional network.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cnn {
    /// The factor by which each term is multiplied.
    scales: Vec<f32>,
    /// The position of each term, from −1 to 1.
    positions: Vec<f32>,
    channels: usize,
    kernel_size: usize,
    outputs: usize,
}

impl Cnn {
    /// Returns a network for terms with these scales and positions.
    pub fn new(
        terms: impl Iterator<Item = (f32, f32)>,
        channels: usize,
        kernel_size: usize,
    ) -> Result<Self> {
        let (scales, positions) = terms.unzip();
        let cnn = Self { scales, positions, channels, kernel_size, outputs: 1 };
        cnn.check()?;
        Ok(cnn)
    }

    fn check(&self) -> Result<()> {
        require((1..=512).contains(&self.channels), "channels", "from 1 to 512", self.channels)?;
        let size = self.kernel_size;
        require(
            size % 2 == 1 && (3..=65).contains(&size),
            "kernel_size",
            "odd and from 3 to 65",
            size,
        )
    }

    /// Returns the number of terms in a row.
    pub fn terms(&self) -> usize {
        self.scales.len()
    }

    /// Returns roughly how many bytes training takes for each row of a batch. Each block keeps two
    /// activations, the lengths add up to twice the first, and their gradients take as much again.
    pub fn training_bytes_per_row(&self) -> usize {
        10 * self.terms() * self.channels * size_of::<f32>()
    }

    pub(crate) fn with_outputs(&self, outputs: usize) -> Self {
        Self { outputs, ..self.clone() }
    }

    pub(crate) fn with_sizes(&self, channels: usize, kernel_size: usize) -> Result<Self> {
        let cnn = Self { channels, kernel_size, ..self.clone() };
        cnn.check()?;
        Ok(cnn)
    }

    /// Returns the kernel size and the stride of each block. A kernel is cut to the taps that can
    /// reach a term.
    fn blocks(&self) -> Vec<(usize, usize)> {
        let halved = |&length: &usize| Some(length.div_ceil(2));
        let lengths =
            std::iter::successors(Some(self.terms()), halved).take_while(|&length| length > 1);
        let halving = lengths.map(|length| (self.kernel_size.min(2 * length - 1), 2));
        [(self.kernel_size, 1)].into_iter().chain(halving).chain([(1, 1); FINAL_BLOCKS]).collect()
    }
}

impl Architecture for Cnn {
    /// The layers are numbered as in a PyTorch `Sequential` of `Conv1d`, `ReLU` and `BatchNorm1d` for
    /// each block, and then `Flatten` and `Linear`.
    fn build(&self, parameters: &mut Parameters) -> Result<Box<Network>> {
        let mut blocks = Vec::new();
        for (i, (kernel_size, stride)) in self.blocks().into_iter().enumerate() {
            let name = (3 * i).to_string();
            let convolution = match i {
                0 => {
                    let shape = [self.channels, INPUT_CHANNELS, kernel_size];
                    Convolution::new(parameters, &name, shape, stride)?
                }
                _ => Convolution::summing(parameters, &name, self.channels, kernel_size, stride)?,
            };
            blocks.push((
                convolution,
                BatchNorm::new(parameters, &(3 * i + 2).to_string(), self.channels)?,
            ));
        }
        let head =
            Dense::new(parameters, &self.output_layer(), self.channels, self.outputs, false)?;
        Ok(Box::new(CnnModule { blocks, head }))
    }

    fn inputs(&self, rows: Chunks<f32>) -> candle_core::Result<Tensor> {
        let count = rows.len();
        let mut inputs = vec![[0.0; INPUT_CHANNELS]; count * self.terms()];
        for (inputs, row) in inputs.chunks_mut(self.terms()).zip(rows) {
            let terms = row[1..].iter().zip(&self.scales).zip(&self.positions);
            for (input, ((term, scale), &position)) in inputs.iter_mut().zip(terms) {
                *input = [term * scale, row[0], position];
            }
        }
        Tensor::from_vec(
            inputs.into_flattened(),
            (count, self.terms(), INPUT_CHANNELS),
            &Device::Cpu,
        )
    }

    fn fits(&self, width: usize, outputs: usize) -> bool {
        (1..width).contains(&self.terms())
            && self.positions.len() == self.terms()
            && self.outputs == outputs
            && self.check().is_ok()
    }

    fn output_layer(&self) -> String {
        (3 * self.blocks().len() + 1).to_string()
    }

    fn normalises_batches(&self) -> bool {
        true
    }

    fn prediction_rows(&self) -> usize {
        16
    }
}

struct CnnModule {
    blocks: Vec<(Convolution, BatchNorm)>,
    head: Dense,
}

impl ModuleT for CnnModule {
    fn forward_t(&self, inputs: &Tensor, is_training: bool) -> candle_core::Result<Tensor> {
        let mut signal = inputs.clone();
        for (convolution, normalisation) in &self.blocks {
            signal = normalisation.forward_t(&convolution.forward(&signal)?, is_training)?;
        }
        self.head.forward(&signal.flatten_from(1)?)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::examples::Sample;
    use crate::networks::assert_gradients_are_slopes;
    use crate::{Kind, Model, TrainingOptions};

    const TERMS: usize = 21;

    fn cnn() -> Cnn {
        Cnn::new((0..TERMS).map(|i| (0.5, i as f32 / 10.0 - 1.0)), 8, 5).unwrap()
    }

    /// Returns examples whose label says whether the first ten terms outweigh the others.
    fn sample(count: usize) -> Sample {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        Sample::new((0..count).map(|_| {
            let row: Vec<f32> = (0..=TERMS).map(|_| rng.random_range(-2.0..2.0)).collect();
            let label = row[1..11].iter().sum::<f32>() > row[11..].iter().sum::<f32>();
            (row, label.into())
        }))
    }

    #[test]
    fn the_gradient_is_the_slope_of_the_loss() -> Result<()> {
        assert_gradients_are_slopes(&cnn().with_outputs(2), &sample(300))
    }

    #[test]
    fn it_learns_and_a_seed_fixes_it_for_any_number_of_threads() -> Result<()> {
        let sample = sample(6000);
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let options = TrainingOptions { learning_rate: 0.01, ..TrainingOptions::for_cnn() };
            pool.install(|| sample.train(Kind::Cnn(cnn()), options))
        });
        assert!(one.report.validation_score > Some(0.85), "{:?}", one.report);
        assert!(one.model.to_bytes()? == three.model.to_bytes()?);

        let model = Model::from_bytes(&one.model.to_bytes()?)?;
        let rows: Vec<f32> = (0..40).flat_map(|row| sample.0.row(row)).copied().collect();
        let singly =
            rows.chunks(1 + TERMS).flat_map(|row| model.probabilities(row, false).unwrap());
        assert!(singly.eq(one.model.probabilities(&rows, false)?));
        Ok(())
    }
}
