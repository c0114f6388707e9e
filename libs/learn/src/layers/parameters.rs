//! Supplies the named tensors of a network while it is being built.

use std::collections::BTreeMap;

use candle_core::{DType, Device, Tensor, Var};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::{Error, Result};

/// The tensors of a network, under the names that PyTorch gives them.
pub(crate) type NamedTensors = BTreeMap<String, Tensor>;

/// A source of tensors, which remembers those that it has handed out.
pub(crate) struct Parameters<'a> {
    source: Source<'a>,
    tensors: NamedTensors,
    trainable: Vec<Var>,
}

enum Source<'a> {
    /// The tensors are new variables. They are drawn here, because candle's generator for the CPU
    /// cannot be seeded.
    Random(&'a mut ChaCha8Rng, &'a Device),
    /// The tensors are copied to the CPU from these.
    Copied(&'a NamedTensors),
    /// The tensors are cut from one list in the order of the layers, as formats 1 and 2 store them.
    Flat(&'a [f32]),
}

impl<'a> Parameters<'a> {
    pub fn random(rng: &'a mut ChaCha8Rng, device: &'a Device) -> Self {
        Self::new(Source::Random(rng, device))
    }

    pub fn copied(tensors: &'a NamedTensors) -> Self {
        Self::new(Source::Copied(tensors))
    }

    pub fn flat(values: &'a [f32]) -> Self {
        Self::new(Source::Flat(values))
    }

    fn new(source: Source<'a>) -> Self {
        Self { source, tensors: NamedTensors::new(), trainable: Vec::new() }
    }

    /// Returns whether the tensors are those of a finished model, and will not be trained.
    pub fn are_fixed(&self) -> bool {
        !matches!(self.source, Source::Random(..))
    }

    /// Returns the weights of a layer, whose first dimension is its outputs, and its biases. They
    /// start uniformly in ±1/√inputs, as in PyTorch.
    pub fn weights_and_biases(&mut self, layer: &str, shape: &[usize]) -> Result<(Tensor, Tensor)> {
        self.weights_and_biases_near(layer, shape, 1.0, |_| 0.0, 0.0)
    }

    /// Returns the same, but starts each weight near `weight` of its index and each bias near `bias`.
    /// The random parts are `spread` times as large.
    pub fn weights_and_biases_near(
        &mut self,
        layer: &str,
        shape: &[usize],
        spread: f32,
        weight: impl Fn(usize) -> f32,
        bias: f32,
    ) -> Result<(Tensor, Tensor)> {
        let limit = spread * (shape[1..].iter().product::<usize>() as f32).sqrt().recip();
        let draw = |rng: &mut ChaCha8Rng| limit * (2.0 * rng.random::<f32>() - 1.0);
        let weights =
            self.take(format!("{layer}.weight"), shape, true, |i, rng| weight(i) + draw(rng))?;
        Ok((
            weights,
            self.take(format!("{layer}.bias"), &shape[..1], true, |_, rng| bias + draw(rng))?,
        ))
    }

    /// Returns a trainable vector that starts with all its entries at `value`.
    pub fn constant(&mut self, name: String, length: usize, value: f32) -> Result<Tensor> {
        self.take(name, &[length], true, |_, _| value)
    }

    /// Returns a vector that its layer updates itself, and that the optimiser leaves alone.
    pub fn statistic(&mut self, name: String, length: usize, value: f32) -> Result<Var> {
        Ok(Var::from_tensor(&self.take(name, &[length], false, |_, _| value)?)?)
    }

    /// Fails if the source has tensors that the network did not ask for.
    pub fn check_all_used(&self) -> Result<()> {
        let unused = match self.source {
            Source::Copied(given) => {
                given.keys().find(|name| !self.tensors.contains_key(*name)).cloned()
            }
            Source::Flat(rest) if !rest.is_empty() => Some("parameters".into()),
            _ => None,
        };
        unused.map_or(Ok(()), |name| Err(Error::UnexpectedTensor(name)))
    }

    /// Returns all the tensors that were handed out, and the trainable variables among them.
    pub fn finish(self) -> (NamedTensors, Vec<Var>) {
        (self.tensors, self.trainable)
    }

    fn take(
        &mut self,
        name: String,
        shape: &[usize],
        is_trainable: bool,
        draw: impl Fn(usize, &mut ChaCha8Rng) -> f32,
    ) -> Result<Tensor> {
        let count = shape.iter().product();
        let missing = || Error::MissingTensor(name.clone());
        let values: Vec<f32> = match &mut self.source {
            Source::Random(rng, _) => (0..count).map(|i| draw(i, rng)).collect(),
            Source::Flat(rest) => rest.split_off(..count).ok_or_else(missing)?.to_vec(),
            Source::Copied(tensors) => {
                let tensor = tensors.get(&name).ok_or_else(missing)?;
                if tensor.dims() != shape {
                    return Err(Error::WrongShape {
                        name,
                        expected: shape.into(),
                        found: tensor.dims().into(),
                    });
                } else if !tensor.dtype().is_float() {
                    return Err(Error::NotFinite(name));
                }
                tensor.to_dtype(DType::F32)?.flatten_all()?.to_vec1()?
            }
        };
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::NotFinite(name));
        }
        let tensor = match self.source {
            Source::Random(_, device) => {
                let variable = Var::from_vec(values, shape, device)?;
                self.trainable.extend(is_trainable.then(|| variable.clone()));
                variable.into_inner()
            }
            _ => Tensor::from_vec(values, shape, &Device::Cpu)?,
        };
        self.tensors.insert(name, tensor.clone());
        Ok(tensor)
    }
}
