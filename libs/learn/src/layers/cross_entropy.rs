//! The cross-entropy loss, with a weight for each row.

use candle_core::{CpuStorage, CustomOp1, Layout, Result, Shape, Tensor};

use super::kernels::{floats, tensor, with_floats};

/// The size below which a gradient is rounded to zero. Products of smaller ones would be subnormal
/// numbers, on which processors are very slow.
const NEGLIGIBLE: f32 = 1e-16;

/// Returns Σ weight · −ln softmax(logits)\[class\] over the rows.
pub(crate) fn cross_entropy(
    logits: &Tensor,
    classes: Vec<u32>,
    weights: Vec<f32>,
) -> Result<Tensor> {
    let loss = CrossEntropy { classes, weights };
    if logits.device().is_cpu() { logits.apply_op1(loss) } else { loss.definition(logits) }
}

/// Replaces logits by their probabilities, and returns the logarithm of the sum that normalised them.
pub(crate) fn softmax(logits: &mut [f32]) -> f32 {
    let largest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    logits.iter_mut().for_each(|x| *x = (*x - largest).exp());
    let total: f32 = logits.iter().sum();
    logits.iter_mut().for_each(|x| *x /= total);
    largest + total.ln()
}

struct CrossEntropy {
    classes: Vec<u32>,
    weights: Vec<f32>,
}

impl CrossEntropy {
    fn definition(&self, logits: &Tensor) -> Result<Tensor> {
        let classes = Tensor::new(&self.classes[..], logits.device())?.unsqueeze(1)?;
        let logarithms = candle_nn::ops::log_softmax(logits, 1)?.gather(&classes, 1)?.squeeze(1)?;
        (logarithms * Tensor::new(&self.weights[..], logits.device())?)?.sum_all()?.neg()
    }

    /// Pairs each row of `logits` with its class and its weight.
    fn rows<'a>(
        &'a self,
        logits: &'a mut [f32],
    ) -> impl Iterator<Item = (&'a mut [f32], usize, f32)> {
        let rows = logits.chunks_mut(logits.len() / self.classes.len());
        rows.zip(&self.classes)
            .zip(&self.weights)
            .map(|((row, &class), &weight)| (row, class as usize, weight))
    }
}

impl CustomOp1 for CrossEntropy {
    fn name(&self) -> &'static str {
        "cross-entropy"
    }

    fn cpu_fwd(&self, logits: &CpuStorage, layout: &Layout) -> Result<(CpuStorage, Shape)> {
        let mut logits = floats(logits, layout)?.to_vec();
        let losses = self.rows(&mut logits).map(|(row, class, weight)| {
            let own = row[class];
            weight * (softmax(row) - own)
        });
        Ok((CpuStorage::F32(vec![losses.sum()]), ().into()))
    }

    fn bwd(&self, logits: &Tensor, _: &Tensor, gradient: &Tensor) -> Result<Option<Tensor>> {
        with_floats(logits, gradient, |values, gradient| {
            let mut values = values.to_vec();
            for (row, class, weight) in self.rows(&mut values) {
                softmax(row);
                row[class] -= 1.0;
                for x in row {
                    *x *= if (*x * weight).abs() < NEGLIGIBLE { 0.0 } else { weight * gradient[0] };
                }
            }
            tensor(values, logits.shape()).map(Some)
        })
    }
}

#[test]
fn the_fused_loss_equals_its_definition() -> Result<()> {
    let logits = super::testing::random(&[4, 3], 1);
    let loss = CrossEntropy { classes: vec![2, 0, 1, 2], weights: vec![4.0, 0.5, 1.0, 4.0] };
    let plain = loss.definition(&logits)?;
    super::testing::assert_same(&logits.apply_op1(loss)?, &plain, &[&logits])
}
