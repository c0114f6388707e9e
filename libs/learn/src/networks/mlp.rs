//! The multilayer perceptron, which feeds scaled features to a fully connected network.

use std::slice::Chunks;

use candle_core::{Device, Tensor};
use serde::{Deserialize, Serialize};

use super::scaling::Scaling;
use super::{Architecture, Network};
use crate::layers::{NamedTensors, Parameters, Perceptron, Widths};
use crate::{Features, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mlp {
    scaling: Scaling,
    network: Widths,
}

impl Mlp {
    /// Returns a network whose scaling suits these rows of the features.
    pub fn new(
        features: &dyn Features,
        rows: &[u32],
        hidden: &[usize],
        outputs: usize,
    ) -> Result<Self> {
        Ok(Self {
            scaling: Scaling::new(features, rows)?,
            network: Widths::new(features.width(), hidden, outputs),
        })
    }

    /// Returns a network that reads its features as they are.
    pub fn unscaled(network: Widths) -> Self {
        Self { scaling: Scaling::identity(network.0[0]), network }
    }

    /// Moves the scaling into the first layer of `tensors`, so that the network reads its features
    /// as they are.
    pub fn merge_scaling(&mut self, tensors: &mut NamedTensors) -> Result<()> {
        let weights = &tensors["0.weight"];
        let mut merged = Vec::new();
        let mut biases: Vec<f32> = tensors["0.bias"].to_vec1()?;
        for (unit, bias) in weights.to_vec2()?.iter().zip(&mut biases) {
            merged.extend(self.scaling.merge(unit, bias));
        }
        tensors.insert("0.weight".into(), Tensor::from_vec(merged, weights.shape(), &Device::Cpu)?);
        tensors.insert("0.bias".into(), Tensor::new(biases, &Device::Cpu)?);
        *self = Self::unscaled(self.network.clone());
        Ok(())
    }
}

impl Architecture for Mlp {
    fn build(&self, parameters: &mut Parameters) -> Result<Box<Network>> {
        Ok(Box::new(Perceptron::new(parameters, "", &self.network)?))
    }

    fn inputs(&self, rows: Chunks<f32>) -> candle_core::Result<Tensor> {
        let shape = (rows.len(), self.network.0[0]);
        let mut inputs = Vec::with_capacity(shape.0 * shape.1);
        rows.for_each(|row| self.scaling.apply(row, &mut inputs));
        Tensor::from_vec(inputs, shape, &Device::Cpu)
    }

    fn fits(&self, width: usize, outputs: usize) -> bool {
        self.scaling.fits(width) && self.network.have_ends(width, outputs)
    }

    fn output_layer(&self) -> String {
        self.network.last_layer().to_string()
    }

    /// Each shard makes a gradient of its own for every weight, so a large batch has large shards.
    fn shard_rows(&self, batch_size: usize) -> usize {
        if batch_size >= 512 { 256 } else { 128 }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use crate::examples::Sample;
    use crate::{Kind, Model, TrainingOptions};

    /// Returns rows with x from 0 to 1, whose label is 2 with probability x/2, and 0 otherwise.
    fn rows() -> Vec<(f32, u8)> {
        let mut rng = ChaCha8Rng::seed_from_u64(5);
        let row = |_| {
            let x: f32 = rng.random();
            (x, 2 * u8::from(rng.random::<f32>() < x / 2.0))
        };
        (0..40_000).map(row).collect()
    }

    fn train(rows: &[(f32, u8)], threads: usize) -> Model {
        let sample = Sample::new(rows.iter().map(|&(x, label)| (vec![x], label.into())));
        let options = TrainingOptions {
            hidden: vec![16],
            epochs: 8,
            batch_size: Some(300),
            validation: 0.0,
            ..TrainingOptions::default()
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| sample.train(Kind::Mlp, options)).model
    }

    #[test]
    fn probabilities_are_corrected_for_the_class_weights() {
        let model = train(&rows(), 2);
        let [corrected, balanced] =
            [false, true].map(|balanced| model.probabilities(&[0.6], balanced).unwrap());
        assert!((corrected[2] - 0.3).abs() < 0.03 && corrected[1] == 0.0, "{corrected:?}");
        // Label 2 is a third as common as label 0, so its odds are tripled: 0.9 to 0.7.
        assert!((balanced[2] - 0.5625).abs() < 0.03 && balanced[1] == 0.0, "{balanced:?}");
    }

    #[test]
    fn a_prediction_does_not_depend_on_the_other_rows_of_its_batch() {
        let rows = rows();
        let model = train(&rows, 1);
        let features = Vec::from_iter(rows[..700].iter().map(|row| row.0));
        let whole = model.probabilities(&features, false).unwrap();
        for size in [1, 2, 7, 65, 257] {
            let parts =
                features.chunks(size).flat_map(|batch| model.probabilities(batch, false).unwrap());
            assert!(parts.eq(whole.iter().copied()), "batches of {size}");
        }
    }

    #[test]
    fn a_seed_fixes_the_model_for_any_threads_and_order_of_rows() {
        let mut rows = rows();
        let bytes = train(&rows, 1).to_bytes().unwrap();
        rows.reverse();
        assert!(bytes == train(&rows, 3).to_bytes().unwrap());
        assert!(bytes == Model::from_bytes(&bytes).unwrap().to_bytes().unwrap());
    }
}
