//! The AdamW optimiser and the one-cycle schedule, with PyTorch's constants.

use rayon::prelude::*;

const BETA_2: f32 = 0.999;
const EPSILON: f32 = 1e-8;

/// The number of parameters that one thread updates at a time.
const CHUNK: usize = 8192;

pub(crate) struct AdamW {
    /// The running mean of each gradient.
    means: Vec<f32>,
    /// The running mean of the square of each gradient.
    squares: Vec<f32>,
    steps: i32,
    weight_decay: f32,
}

/// The learning rate and β1 of one step.
#[derive(Clone, Copy)]
pub(crate) struct StepParameters {
    rate: f32,
    beta_1: f32,
}

impl StepParameters {
    /// Returns the parameters of the one-cycle schedule when `fraction_done` of training is done.
    ///
    /// The learning rate rises from a 25th of `peak` to `peak` over the first 30 % of training, and
    /// then falls to almost 0. Meanwhile β1 falls from 0.95 to 0.85, and rises again.
    pub fn one_cycle(peak: f64, fraction_done: f64) -> Self {
        let (phase, floor) = match fraction_done {
            ..0.3 => (fraction_done / 0.3, 1.0 / 25.0),
            _ => ((1.0 - fraction_done) / 0.7, 1.0 / 25e4),
        };
        let height = (1.0 - (phase * std::f64::consts::PI).cos()) / 2.0;
        Self {
            rate: (peak * (floor + (1.0 - floor) * height)) as f32,
            beta_1: (0.95 - 0.1 * height) as f32,
        }
    }
}

impl AdamW {
    pub fn new(parameters: usize, weight_decay: f64) -> Self {
        Self {
            means: vec![0.0; parameters],
            squares: vec![0.0; parameters],
            steps: 0,
            weight_decay: weight_decay as f32,
        }
    }

    /// Takes one step for the sum of `gradients`, which are added in their given order.
    pub fn step(
        &mut self,
        parameters: &mut [f32],
        gradients: &[&[f32]],
        StepParameters { rate, beta_1 }: StepParameters,
    ) {
        self.steps = self.steps.saturating_add(1);
        let step = rate / (1.0 - beta_1.powi(self.steps));
        let unbias = (1.0 - BETA_2.powi(self.steps)).recip();
        let decay = 1.0 - rate * self.weight_decay;
        let chunks = (
            parameters.par_chunks_mut(CHUNK),
            self.means.par_chunks_mut(CHUNK),
            self.squares.par_chunks_mut(CHUNK),
        );
        chunks.into_par_iter().enumerate().for_each(|(chunk, (parameters, means, squares))| {
            let mut sums = vec![0.0; parameters.len()];
            for gradient in gradients {
                sums.iter_mut().zip(&gradient[chunk * CHUNK..]).for_each(|(sum, g)| *sum += g);
            }
            for (((parameter, mean), square), g) in
                parameters.iter_mut().zip(means).zip(squares).zip(sums)
            {
                *mean = flush_to_zero(beta_1 * *mean + (1.0 - beta_1) * g);
                *square = flush_to_zero(BETA_2 * *square + (1.0 - BETA_2) * g * g);
                *parameter = flush_to_zero(
                    *parameter * decay - step * *mean / ((*square * unbias).sqrt() + EPSILON),
                );
            }
        });
    }
}

/// Rounds a tiny `x` to zero. The values of a dead unit would otherwise decay to subnormal numbers,
/// on which processors are very slow.
pub(crate) fn flush_to_zero(x: f32) -> f32 {
    if x.abs() < 1e-24 { 0.0 } else { x }
}

#[cfg(test)]
mod tests {
    use candle_core::{Device, Var};
    use candle_nn::{Optimizer, ParamsAdamW};

    use super::*;

    #[test]
    fn steps_agree_with_candle() -> candle_core::Result<()> {
        let mut ours = [1.0f32, -2.0, 0.25];
        let theirs = Var::new(&ours, &Device::Cpu)?;
        let options =
            ParamsAdamW { lr: 0.05, beta1: 0.9, weight_decay: 0.1, ..ParamsAdamW::default() };
        let mut reference = candle_nn::AdamW::new(vec![theirs.clone()], options)?;
        let mut optimiser = AdamW::new(3, 0.1);
        for _ in 0..20 {
            // The gradient of Σ x² is 2x, which is passed as two halves.
            let half = ours;
            optimiser.step(&mut ours, &[&half, &half], StepParameters { rate: 0.05, beta_1: 0.9 });
            reference.backward_step(&theirs.sqr()?.sum_all()?)?;
        }
        assert!(ours.iter().zip(theirs.to_vec1::<f32>()?).all(|(a, b)| (a - b).abs() < 1e-4));
        Ok(())
    }
}
