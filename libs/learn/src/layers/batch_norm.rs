//! Batch normalisation of the last dimension, with PyTorch's constants.

use candle_core::{CpuStorage, CustomOp3, Layout, ModuleT, Result, Shape, Tensor, Var};
use rayon::prelude::*;

use super::Parameters;
use super::kernels::{floats, sum_rows, tensor, with_floats};

/// The number that is added to a variance before its square root is taken.
const EPSILON: f64 = 1e-5;

/// The weight of one batch in the running means and variances.
const MOMENTUM: f64 = 0.1;

/// The number of positions that one thread handles at a time. It is fixed, so that sums are added
/// in the same order on any number of threads.
const CHUNK_POSITIONS: usize = 512;

/// Scales each channel to mean 0 and variance 1, and then by learned weights and biases. Training
/// uses the mean and variance of the batch, and prediction their running averages.
pub(crate) struct BatchNorm {
    weights: Tensor,
    biases: Tensor,
    running_means: Var,
    running_variances: Var,
}

impl BatchNorm {
    pub fn new(parameters: &mut Parameters, name: &str, channels: usize) -> crate::Result<Self> {
        Ok(Self {
            weights: parameters.constant(format!("{name}.weight"), channels, 1.0)?,
            biases: parameters.constant(format!("{name}.bias"), channels, 0.0)?,
            running_means: parameters.statistic(format!("{name}.running_mean"), channels, 0.0)?,
            running_variances: parameters.statistic(
                format!("{name}.running_var"),
                channels,
                1.0,
            )?,
        })
    }

    /// Returns the outputs for a training batch, and the means and variances of its channels.
    fn definition(&self, inputs: &Tensor) -> Result<[Tensor; 3]> {
        let rows = inputs.reshape(((), self.weights.elem_count()))?;
        let means = rows.mean(0)?;
        let centred = rows.broadcast_sub(&means)?;
        let variances = centred.sqr()?.mean(0)?;
        let factors = (&self.weights / (&variances + EPSILON)?.sqrt()?)?;
        let outputs = centred.broadcast_mul(&factors)?.broadcast_add(&self.biases)?;
        Ok([outputs.reshape(inputs.shape())?, means, variances])
    }

    /// Returns the same as [`Self::definition`], on the CPU.
    fn fused(&self, inputs: &Tensor) -> Result<[Tensor; 3]> {
        let (means, variances) = with_floats(inputs, &self.weights, |values, weights| {
            let zeros = vec![0.0; weights.len()];
            let means = channel_means(values, values, &zeros, |x, _, _| x);
            let variances =
                channel_means(values, values, &means, |x, _, mean| (x - mean) * (x - mean));
            Ok((means, variances))
        })?;
        let outputs =
            inputs.apply_op3(&self.weights, &self.biases, Fused::new(means.clone(), &variances))?;
        Ok([
            outputs,
            tensor(means, self.weights.shape())?,
            tensor(variances, self.weights.shape())?,
        ])
    }
}

impl ModuleT for BatchNorm {
    fn forward_t(&self, inputs: &Tensor, is_training: bool) -> Result<Tensor> {
        if !is_training {
            let fused =
                Fused::new(self.running_means.to_vec1()?, &self.running_variances.to_vec1()?);
            return inputs.apply_op3_no_bwd(&self.weights, &self.biases, &fused);
        }
        let [outputs, means, variances] =
            if inputs.device().is_cpu() { self.fused(inputs)? } else { self.definition(inputs)? };
        let count = (inputs.elem_count() / means.elem_count()) as f64;
        let unbiased = (variances * (count / (count - 1.0).max(1.0)))?;
        for (running, latest) in [(&self.running_means, means), (&self.running_variances, unbiased)]
        {
            running.set(&((running.as_tensor() * (1.0 - MOMENTUM))? + (latest * MOMENTUM)?)?)?;
        }
        Ok(outputs)
    }
}

/// Returns, for each channel, the mean over all positions of `term` at the entries of `first` and
/// `second` and the channel's entry of `constants`.
fn channel_means(
    first: &[f32],
    second: &[f32],
    constants: &[f32],
    term: impl Fn(f32, f32, f32) -> f32 + Sync,
) -> Vec<f32> {
    let channels = constants.len();
    let chunk_sums = |(first, second): (&[f32], &[f32])| {
        let mut sums = vec![0.0; channels];
        for (first, second) in first.chunks_exact(channels).zip(second.chunks_exact(channels)) {
            for (((sum, &a), &b), &constant) in
                sums.iter_mut().zip(first).zip(second).zip(constants)
            {
                *sum += term(a, b, constant);
            }
        }
        sums
    };
    let size = CHUNK_POSITIONS * channels;
    let parts: Vec<_> =
        first.par_chunks(size).zip(second.par_chunks(size)).map(chunk_sums).collect();
    let positions = (first.len() / channels) as f32;
    sum_rows(parts.iter().map(Vec::as_slice), channels).iter().map(|sum| sum / positions).collect()
}

/// Returns a·`first` + b·`second` + c, where each channel has its own coefficients `[a, b, c]`.
fn combine(first: &[f32], second: &[f32], [a, b, c]: [&[f32]; 3]) -> Vec<f32> {
    let channels = a.len();
    let size = CHUNK_POSITIONS * channels;
    let mut outputs = vec![0.0; first.len()];
    let chunks = (outputs.par_chunks_mut(size), first.par_chunks(size), second.par_chunks(size));
    chunks.into_par_iter().for_each(|(outputs, first, second)| {
        let inputs = first.chunks_exact(channels).zip(second.chunks_exact(channels));
        for (outputs, (first, second)) in outputs.chunks_exact_mut(channels).zip(inputs) {
            let coefficients = a.iter().zip(b).zip(c);
            for (((output, x), y), ((a, b), c)) in
                outputs.iter_mut().zip(first).zip(second).zip(coefficients)
            {
                *output = a * x + b * y + c;
            }
        }
    });
    outputs
}

/// Normalises by given means and variances. Its gradient takes them to be those of its input.
struct Fused {
    means: Vec<f32>,
    /// The reciprocal of each channel's standard deviation.
    scales: Vec<f32>,
}

impl Fused {
    fn new(means: Vec<f32>, variances: &[f32]) -> Self {
        let scales = variances.iter().map(|variance| (variance + EPSILON as f32).sqrt().recip());
        Self { means, scales: scales.collect() }
    }

    fn each_channel(&self, value: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..self.means.len()).map(value).collect()
    }
}

impl CustomOp3 for Fused {
    fn name(&self) -> &'static str {
        "batch-norm"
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
        let inputs = floats(inputs, input_layout)?;
        let weights = floats(weights, weight_layout)?;
        let biases = floats(biases, bias_layout)?;
        let factors = self.each_channel(|i| weights[i] * self.scales[i]);
        let offsets = self.each_channel(|i| biases[i] - factors[i] * self.means[i]);
        let outputs = combine(inputs, inputs, [&factors, &self.each_channel(|_| 0.0), &offsets]);
        Ok((CpuStorage::F32(outputs), input_layout.shape().clone()))
    }

    /// With z the normalised input and g the gradient at the output, the gradient at the input is
    /// weight · scale · (g − mean(g) − z · mean(g·z)).
    fn bwd(
        &self,
        inputs: &Tensor,
        weights: &Tensor,
        _: &Tensor,
        _: &Tensor,
        gradient: &Tensor,
    ) -> Result<(Option<Tensor>, Option<Tensor>, Option<Tensor>)> {
        let weights: Vec<f32> = weights.to_vec1()?;
        with_floats(inputs, gradient, |values, gradient| {
            let mean_g = channel_means(values, gradient, &self.means, |_, g, _| g);
            let covariances =
                channel_means(values, gradient, &self.means, |x, g, mean| g * (x - mean));
            let mean_gz = self.each_channel(|i| covariances[i] * self.scales[i]);
            let of_g = self.each_channel(|i| weights[i] * self.scales[i]);
            let of_x = self.each_channel(|i| -of_g[i] * mean_gz[i] * self.scales[i]);
            let offsets = self.each_channel(|i| -of_g[i] * mean_g[i] - of_x[i] * self.means[i]);
            let at_inputs =
                tensor(combine(gradient, values, [&of_g, &of_x, &offsets]), inputs.shape())?;
            let positions = (values.len() / weights.len()) as f32;
            let total =
                |means: &[f32]| tensor(self.each_channel(|i| means[i] * positions), weights.len());
            Ok((Some(at_inputs), Some(total(&mean_gz)?), Some(total(&mean_g)?)))
        })
    }
}

#[test]
fn the_fused_layer_equals_its_definition() -> Result<()> {
    use super::testing::{assert_same, random};

    let [inputs, weights, biases] = [random(&[9, 130, 5], 1), random(&[5], 2), random(&[5], 3)];
    let layer = BatchNorm {
        weights: weights.as_tensor().clone(),
        biases: biases.as_tensor().clone(),
        running_means: random(&[5], 4),
        running_variances: random(&[5], 5),
    };
    let shifted = (inputs.as_tensor() + 0.7)?;
    let [fused, plain] = [layer.fused(&shifted)?, layer.definition(&shifted)?];
    assert_same(&fused[0], &plain[0], &[&inputs, &weights, &biases])?;
    (1..3).try_for_each(|i| assert_same(&fused[i], &plain[i], &[]))
}
