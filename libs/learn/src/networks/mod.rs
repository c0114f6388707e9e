//! The kinds of network, one in each file.
//!
//! A kind is an [`Architecture`]: it builds a candle module from named tensors. Training, saving and
//! prediction are written once, for all kinds.

mod cnn;
mod learned_sum;
mod mlp;
mod scaling;

use std::slice::Chunks;

use candle_core::{ModuleT, Tensor};

pub use cnn::Cnn;
pub(crate) use learned_sum::LearnedSum;
pub use learned_sum::Weights;
pub(crate) use mlp::Mlp;

use crate::Result;
use crate::layers::Parameters;

/// A candle module that maps a batch of inputs to a row of outputs for each.
pub(crate) type Network = dyn ModuleT + Send + Sync;

/// Everything in a network but its tensors. It is stored as JSON beside them.
pub(crate) trait Architecture: Sync {
    /// Builds the module, with the tensors that it takes from `parameters`.
    fn build(&self, parameters: &mut Parameters) -> Result<Box<Network>>;

    /// Turns rows of features into the module's input. A row may end in features that it ignores.
    fn inputs(&self, rows: Chunks<f32>) -> candle_core::Result<Tensor>;

    /// Returns whether a stored architecture can read rows of `width` features, and has this number
    /// of outputs.
    fn fits(&self, width: usize, outputs: usize) -> bool;

    /// Returns the name of the fully connected layer that gives the outputs.
    fn output_layer(&self) -> String;

    /// Returns the number of rows of a batch whose gradient one thread computes.
    fn shard_rows(&self, batch_size: usize) -> usize {
        batch_size
    }

    /// Returns whether the module uses the statistics of its batch, and so needs full batches.
    fn normalises_batches(&self) -> bool {
        false
    }

    /// Returns the number of rows that one thread predicts at a time. Their activations should fit
    /// in its cache.
    fn prediction_rows(&self) -> usize {
        128
    }
}

/// Asserts that, for each tensor of a new network, the length of the gradient of the loss equals the
/// slope of the loss in that direction, as finite differences measure it.
#[cfg(test)]
fn assert_gradients_are_slopes(
    architecture: &dyn Architecture,
    sample: &crate::examples::Sample,
) -> Result<()> {
    use rand::SeedableRng;

    use crate::Features;

    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut parameters = Parameters::random(&mut rng, &candle_core::Device::Cpu);
    let network = architecture.build(&mut parameters)?;
    let classes: Vec<u32> = sample.1.classes().iter().map(|&class| class.into()).collect();
    let features = sample.0.read(&Vec::from_iter(0..classes.len() as u32))?;
    let inputs = architecture.inputs(features.chunks(sample.0.width()))?;
    let loss = || {
        let weights = vec![1.0 / classes.len() as f32; classes.len()];
        crate::layers::cross_entropy(&network.forward_t(&inputs, true)?, classes.clone(), weights)
    };
    let gradients = loss()?.backward()?;
    for variable in parameters.finish().1 {
        let gradient = gradients.get(&variable).unwrap().detach();
        let length = f64::from(gradient.sqr()?.sum_all()?.sqrt()?.to_scalar::<f32>()?);
        let start = variable.copy()?.detach();
        let loss_at = |step: f64| {
            variable.set(&(&start + (&gradient * (step / length))?)?)?;
            loss()?.to_scalar::<f32>().map(f64::from)
        };
        // A long step crosses kinks of ReLU and a short one suffers from rounding, so several are tried.
        let mut slopes = Vec::new();
        for step in [3e-3, 1e-3, 3e-4, 1e-4, 3e-5] {
            slopes.push((loss_at(step)? - loss_at(-step)?) / (2.0 * step));
        }
        variable.set(&start)?;
        let agrees = |slope: &f64| (slope - length).abs() < 0.03 * length + 5e-4;
        assert!(slopes.iter().any(agrees), "{slopes:?} against {length}");
    }
    Ok(())
}
