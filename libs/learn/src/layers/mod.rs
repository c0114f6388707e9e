//! The layers from which the networks are built.
//!
//! Each is defined by candle's own operations, which run on a GPU. On the CPU, where candle makes
//! many passes over memory for each of them, the layer is fused into one custom operation. A test
//! checks the values and gradients of each fused layer against its definition.

mod batch_norm;
mod convolution;
mod cross_entropy;
mod dense;
mod kernels;
mod parameters;

pub(crate) use batch_norm::BatchNorm;
pub(crate) use convolution::Convolution;
pub(crate) use cross_entropy::{cross_entropy, softmax};
pub(crate) use dense::{Dense, Perceptron, Widths};
pub(crate) use parameters::{NamedTensors, Parameters};

#[cfg(test)]
mod testing {
    use candle_core::{Device, Result, Tensor, Var};
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    pub fn random(shape: &[usize], seed: u64) -> Var {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let values = (0..shape.iter().product()).map(|_| rng.random_range(-1.0..1.0f32));
        Var::from_vec(values.collect(), shape, &Device::Cpu).unwrap()
    }

    /// Asserts that two results have the same values, and the same gradients at `variables`.
    pub fn assert_same(fused: &Tensor, plain: &Tensor, variables: &[&Var]) -> Result<()> {
        let assert_close = |a: &Tensor, b: &Tensor| {
            let largest = |x: Tensor| x.abs()?.flatten_all()?.max(0)?.to_scalar::<f32>();
            assert!(largest((a - b)?)? <= 1e-4 * largest(b.clone())?.max(1.0), "{a} against {b}");
            Result::Ok(())
        };
        assert_close(fused, plain)?;
        let direction = random(plain.dims(), 99).as_detached_tensor();
        let ours = (fused * &direction)?.sum_all()?.backward()?;
        let theirs = (plain * &direction)?.sum_all()?.backward()?;
        variables
            .iter()
            .try_for_each(|x| assert_close(ours.get(x).unwrap(), theirs.get(x).unwrap()))
    }
}
