//! A one-dimensional convolution followed by ReLU, on tensors of the shape (rows, length, channels).
//!
//! With the channels last, the inputs of one output position are adjacent in memory. The convolution
//! of a few padded sequences is then one matrix product, whose left factor has overlapping rows.
//! candle's own `conv1d` is not used, because its gradient on the CPU is wrong for a kernel that is
//! not contiguous (<https://github.com/huggingface/candle/pull/3836>).

use candle_core::{CpuStorage, CustomOp3, Layout, Module, Result, Shape, Tensor};
use rayon::prelude::*;

use super::Parameters;
use super::kernels::{add_biases, before_relu, floats, product, sum_rows, tensor, with_floats};

/// The number of positions in the sequences that one thread convolves at a time. They stay in its
/// cache.
const CHUNK_POSITIONS: usize = 1024;

/// The size of the random part of a summing convolution's weights, relative to that of an ordinary one.
const SUMMING_SPREAD: f32 = 0.05;

/// The bias with which a summing convolution starts. Its inputs have the variance 1, so its ReLU then
/// passes nearly all of them unchanged.
const SUMMING_BIAS: f32 = 3.0;

/// A convolution with a kernel of odd size, padded with zeros by half that size at each end.
pub(crate) struct Convolution {
    /// The weights in PyTorch's shape: output channels, input channels, kernel size.
    weights: Tensor,
    biases: Tensor,
    stride: usize,
}

impl Convolution {
    pub fn new(
        parameters: &mut Parameters,
        name: &str,
        shape: [usize; 3],
        stride: usize,
    ) -> crate::Result<Self> {
        let (weights, biases) = parameters.weights_and_biases(name, &shape)?;
        Ok(Self { weights, biases, stride })
    }

    /// Returns a convolution that starts close to adding up `stride` neighbours in each channel.
    ///
    /// A stack of these starts as a sum over the whole sequence. A dozen random layers would scramble
    /// that sum, and training would spend most of its steps on finding it again.
    pub fn summing(
        parameters: &mut Parameters,
        name: &str,
        channels: usize,
        kernel: usize,
        stride: usize,
    ) -> crate::Result<Self> {
        let weight = |i: usize| {
            let [output, input, tap] = [i / kernel / channels, i / kernel % channels, i % kernel];
            let is_added = output == input && (kernel / 2..kernel / 2 + stride).contains(&tap);
            f32::from(is_added) / (stride as f32).sqrt()
        };
        let shape = [channels, channels, kernel];
        let (weights, biases) = parameters.weights_and_biases_near(
            name,
            &shape,
            SUMMING_SPREAD,
            weight,
            SUMMING_BIAS,
        )?;
        Ok(Self { weights, biases, stride })
    }

    fn geometry(&self, inputs: &Tensor) -> Result<Geometry> {
        let (outputs, channels, kernel) = self.weights.dims3()?;
        Ok(Geometry { length: inputs.dim(1)?, channels, outputs, kernel, stride: self.stride })
    }

    /// Returns the weights with a row for each tap and input channel, and a column for each output.
    fn matrix(&self) -> Result<Tensor> {
        self.weights.permute((2, 1, 0))?.contiguous()?.flatten_to(1)
    }

    fn definition(&self, inputs: &Tensor) -> Result<Tensor> {
        let geometry = self.geometry(inputs)?;
        let Geometry { channels, kernel, stride, .. } = geometry;
        let window = |output: usize| (0..kernel).map(move |tap| (output * stride + tap) as u32);
        let taps =
            Tensor::from_iter((0..geometry.output_length()).flat_map(window), inputs.device())?;
        let padded = inputs.pad_with_zeros(1, kernel / 2, kernel / 2)?.contiguous()?;
        let windows = padded.index_select(&taps, 1)?.reshape(((), kernel * channels))?;
        let outputs = windows.matmul(&self.matrix()?)?.broadcast_add(&self.biases)?.relu()?;
        outputs.reshape((inputs.dim(0)?, geometry.output_length(), geometry.outputs))
    }
}

impl Module for Convolution {
    fn forward(&self, inputs: &Tensor) -> Result<Tensor> {
        if !inputs.device().is_cpu() {
            return self.definition(inputs);
        }
        inputs.apply_op3(&self.matrix()?, &self.biases, self.geometry(inputs)?)
    }
}

/// The sizes of a convolution, which is also its fused operation.
#[derive(Clone, Copy)]
struct Geometry {
    length: usize,
    channels: usize,
    outputs: usize,
    kernel: usize,
    stride: usize,
}

impl Geometry {
    fn output_length(self) -> usize {
        self.length.div_ceil(self.stride)
    }

    /// Returns the number of windows from the start of one padded sequence to that of the next.
    /// Neighbours share the zeros between them. The windows after the first `output_length` give no
    /// output.
    fn windows(self) -> usize {
        (self.length + self.kernel / 2).div_ceil(self.stride)
    }

    /// Returns the numbers of input values and of output values in one sequence.
    fn sequence_sizes(self) -> (usize, usize) {
        (self.length * self.channels, self.output_length() * self.outputs)
    }

    /// Returns the numbers of input values and of output values in one chunk of sequences.
    fn chunk_sizes(self) -> (usize, usize) {
        let sequences = CHUNK_POSITIONS.div_ceil(self.length);
        (sequences * self.sequence_sizes().0, sequences * self.sequence_sizes().1)
    }

    /// Pads a chunk of sequences, and returns them as a matrix with a row for each window.
    fn window_matrix(self, inputs: &[f32]) -> (CpuStorage, Layout) {
        let sequences = inputs.chunks(self.sequence_sizes().0);
        let rows = sequences.len() * self.windows();
        let step = self.stride * self.channels;
        let width = self.kernel * self.channels;
        let mut padded = vec![0.0; rows * step + width];
        let places = padded[self.kernel / 2 * self.channels..].chunks_mut(self.windows() * step);
        places
            .zip(sequences)
            .for_each(|(place, sequence)| place[..sequence.len()].copy_from_slice(sequence));
        (CpuStorage::F32(padded), Layout::new((rows, width).into(), vec![step, 1], 0))
    }

    /// Returns the most windows that read one input position.
    fn overlap(self) -> usize {
        self.kernel.div_ceil(self.stride)
    }

    /// Returns the gradient before the ReLU, with a row for each window of a chunk. The rows are
    /// preceded by `overlap` − 1 rows of zeros.
    fn window_gradients(self, outputs: &[f32], gradient: &[f32]) -> Vec<f32> {
        let size = self.sequence_sizes().1;
        let period = self.windows() * self.outputs;
        let start = (self.overlap() - 1) * self.outputs;
        let mut padded = vec![0.0; start + outputs.len() / size * period];
        for (place, (outputs, gradient)) in
            padded[start..].chunks_mut(period).zip(outputs.chunks(size).zip(gradient.chunks(size)))
        {
            place.iter_mut().zip(before_relu(outputs, gradient)).for_each(|(place, g)| *place = g);
        }
        padded
    }

    /// Returns the matrix that maps the gradients of `overlap` successive windows to the gradient at
    /// the first `stride` positions of the last of them.
    fn transposed_kernel(self, matrix: &[f32]) -> (CpuStorage, Layout) {
        let width = self.stride * self.channels;
        let mut values = Vec::new();
        for distance in (0..self.overlap()).rev() {
            for output in 0..self.outputs {
                // A tap beyond the end of the kernel has the weight 0.
                let weight =
                    |column| matrix.get((distance * width + column) * self.outputs + output);
                values.extend((0..width).map(|column| weight(column).copied().unwrap_or(0.0)));
            }
        }
        (CpuStorage::F32(values), Layout::contiguous((self.overlap() * self.outputs, width)))
    }

    /// Returns the gradient at the weights followed by that at the biases, for one chunk. If there
    /// is a transposed kernel, it also fills `at_inputs`.
    fn chunk_gradients(
        self,
        inputs: &[f32],
        gradient: Vec<f32>,
        transposed_kernel: Option<&(CpuStorage, Layout)>,
        at_inputs: &mut [f32],
    ) -> Result<Vec<f32>> {
        let (windows, layout) = self.window_matrix(inputs);
        let rows = layout.dim(0)?;
        let at_biases = sum_rows(gradient.chunks(self.outputs), self.outputs);
        let gradient = CpuStorage::F32(gradient);
        if let Some((kernel, kernel_layout)) = transposed_kernel {
            let overlapping =
                Layout::new((rows, kernel_layout.dim(0)?).into(), vec![self.outputs, 1], 0);
            let padded = product((&gradient, &overlapping), (kernel, kernel_layout))?;
            let sequences = padded.chunks(self.windows() * self.stride * self.channels);
            for (place, sequence) in at_inputs.chunks_mut(self.sequence_sizes().0).zip(sequences) {
                place.copy_from_slice(&sequence[self.kernel / 2 * self.channels..][..place.len()]);
            }
        }
        let by_window = Layout::contiguous_with_offset(
            (rows, self.outputs),
            (self.overlap() - 1) * self.outputs,
        );
        let mut sums = product((&windows, &layout.transpose(0, 1)?), (&gradient, &by_window))?;
        sums.extend(at_biases);
        Ok(sums)
    }
}

impl CustomOp3 for Geometry {
    fn name(&self) -> &'static str {
        "convolution"
    }

    fn cpu_fwd(
        &self,
        inputs: &CpuStorage,
        input_layout: &Layout,
        matrix: &CpuStorage,
        matrix_layout: &Layout,
        biases: &CpuStorage,
        bias_layout: &Layout,
    ) -> Result<(CpuStorage, Shape)> {
        let biases = floats(biases, bias_layout)?;
        let shape = Shape::from((input_layout.dim(0)?, self.output_length(), self.outputs));
        let mut outputs = vec![0.0; shape.elem_count()];
        let (input_chunk, output_chunk) = self.chunk_sizes();
        let chunks = floats(inputs, input_layout)?
            .par_chunks(input_chunk)
            .zip(outputs.par_chunks_mut(output_chunk));
        chunks.try_for_each(|(inputs, outputs)| {
            let (windows, layout) = self.window_matrix(inputs);
            let sums = product((&windows, &layout), (matrix, matrix_layout))?;
            let sequences = sums.chunks(self.windows() * self.outputs);
            for (place, sums) in outputs.chunks_mut(self.sequence_sizes().1).zip(sequences) {
                place.copy_from_slice(&sums[..place.len()]);
            }
            add_biases(outputs, biases, true);
            Result::Ok(())
        })?;
        Ok((CpuStorage::F32(outputs), shape))
    }

    fn bwd(
        &self,
        inputs: &Tensor,
        matrix: &Tensor,
        _: &Tensor,
        outputs: &Tensor,
        gradient: &Tensor,
    ) -> Result<(Option<Tensor>, Option<Tensor>, Option<Tensor>)> {
        let (input_chunk, output_chunk) = self.chunk_sizes();
        let mut at_inputs = vec![0.0; inputs.elem_count()];
        let parts: Vec<Vec<f32>> = with_floats(inputs, matrix, |values, weights| {
            let kernel = inputs.track_op().then(|| self.transposed_kernel(weights));
            with_floats(outputs, gradient, |outputs, gradient| {
                let chunks = (
                    values.par_chunks(input_chunk),
                    outputs.par_chunks(output_chunk),
                    gradient.par_chunks(output_chunk),
                    at_inputs.par_chunks_mut(input_chunk),
                );
                let chunks =
                    chunks.into_par_iter().map(|(values, outputs, gradient, at_inputs)| {
                        self.chunk_gradients(
                            values,
                            self.window_gradients(outputs, gradient),
                            kernel.as_ref(),
                            at_inputs,
                        )
                    });
                chunks.collect()
            })
        })?;
        let mut at_weights =
            sum_rows(parts.iter().map(Vec::as_slice), matrix.elem_count() + self.outputs);
        let at_biases = at_weights.split_off(matrix.elem_count());
        Ok((
            inputs.track_op().then(|| tensor(at_inputs, inputs.shape())).transpose()?,
            Some(tensor(at_weights, matrix.shape())?),
            Some(tensor(at_biases, self.outputs)?),
        ))
    }
}

#[test]
fn the_fused_layer_equals_its_definition_and_candles_convolution() -> Result<()> {
    use super::testing::{assert_same, random};

    for (rows, length, kernel, stride) in [
        (3, 10, 5, 1),
        (3, 11, 5, 2),
        (2, 10, 7, 2),
        (4, 1, 1, 1),
        (4, 2, 3, 2),
        (2, 5, 1, 2),
        (9, 300, 9, 2),
    ] {
        let [inputs, weights, biases] =
            [random(&[rows, length, 3], 1), random(&[4, 3, kernel], 2), random(&[4], 3)];
        let layer = Convolution {
            weights: weights.as_tensor().clone(),
            biases: biases.as_tensor().clone(),
            stride,
        };
        let fused = layer.forward(&inputs)?;
        assert_same(&fused, &layer.definition(&inputs)?, &[&inputs, &weights, &biases])?;
        let theirs = inputs.t()?.contiguous()?.conv1d(&weights, kernel / 2, stride, 1, 1)?;
        assert_same(&fused, &theirs.t()?.broadcast_add(&biases)?.relu()?.detach(), &[])?;
    }
    Ok(())
}
