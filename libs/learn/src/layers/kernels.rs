//! The steps on slices of numbers that the fused layers share.

use candle_core::backend::BackendStorage;
use candle_core::{CpuStorage, Device, Layout, Result, Shape, Storage, Tensor, bail};

/// Returns the numbers of a contiguous tensor, from the arguments of a custom operation.
pub(super) fn floats<'a>(storage: &'a CpuStorage, layout: &Layout) -> Result<&'a [f32]> {
    match layout.contiguous_offsets() {
        Some((start, end)) => Ok(&storage.as_slice()?[start..end]),
        None => bail!("a fused layer needs contiguous tensors"),
    }
}

/// Calls `work` with the numbers of two contiguous tensors on the CPU.
pub(super) fn with_floats<T>(
    first: &Tensor,
    second: &Tensor,
    work: impl FnOnce(&[f32], &[f32]) -> Result<T>,
) -> Result<T> {
    let (first, first_layout) = first.storage_and_layout();
    let (second, second_layout) = second.storage_and_layout();
    match (&*first, &*second) {
        (Storage::Cpu(first), Storage::Cpu(second)) => {
            work(floats(first, first_layout)?, floats(second, second_layout)?)
        }
        _ => bail!("a fused layer runs only on the CPU"),
    }
}

pub(super) fn tensor(values: Vec<f32>, shape: impl Into<Shape>) -> Result<Tensor> {
    Tensor::from_vec(values, shape.into(), &Device::Cpu)
}

/// Multiplies two matrices with candle's kernel. Their rows may overlap in memory.
pub(super) fn product(
    left: (&CpuStorage, &Layout),
    right: (&CpuStorage, &Layout),
) -> Result<Vec<f32>> {
    let (rows, inner) = left.1.shape().dims2()?;
    match left.0.matmul(right.0, (1, rows, right.1.dim(1)?, inner), left.1, right.1)? {
        CpuStorage::F32(values) => Ok(values),
        _ => bail!("a fused layer needs 32-bit floats"),
    }
}

/// Adds the biases to each row, and then applies ReLU if `is_rectified`. A NaN stays a NaN.
pub(super) fn add_biases(rows: &mut [f32], biases: &[f32], is_rectified: bool) {
    let least = if is_rectified { 0.0 } else { f32::NEG_INFINITY };
    for row in rows.chunks_exact_mut(biases.len()) {
        for (x, bias) in row.iter_mut().zip(biases) {
            let sum = *x + bias;
            *x = if sum < least { least } else { sum };
        }
    }
}

/// Returns the gradient before a ReLU, given its outputs and the gradient at them.
pub(super) fn before_relu(outputs: &[f32], gradient: &[f32]) -> impl Iterator<Item = f32> {
    outputs.iter().zip(gradient).map(|(&y, &g)| if y > 0.0 { g } else { 0.0 })
}

/// Returns the sum of the rows, each of which has `width` numbers.
pub(super) fn sum_rows<'a>(rows: impl Iterator<Item = &'a [f32]>, width: usize) -> Vec<f32> {
    let mut sums = vec![0.0; width];
    rows.for_each(|row| sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += x));
    sums
}
