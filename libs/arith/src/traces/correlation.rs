//! Computes the cyclic convolution of two real sequences, by three complex FFTs of half their
//! length. Reversing one of the sequences gives their correlation.
//!
//! Each sequence is read as the complex sequence x_even + i·x_odd, of length n. With A and B their
//! transforms and ω = e^(−2πik/n), the convolution, read the same way, has the transform
//!
//! ```text
//! A_k·B_k − (1 + ω)/4 · (A_k − conj A_−k)·(B_k − conj B_−k).
//! ```
//!
//! So one loop replaces the pointwise product and the pre- or post-processing of three real FFTs.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

/// FFT plans, shared by all threads and primes.
pub(crate) struct Plans(Mutex<(FftPlanner<f32>, ByLength)>);

type ByLength = HashMap<usize, Arc<Plan>>;

/// The FFT and the twiddle factors for convolutions of one length.
pub(super) struct Plan {
    fft: Arc<dyn Fft<f32>>,
    /// The factor (1 + ω)/4 for each k.
    twiddles: Vec<Complex32>,
}

impl Default for Plans {
    fn default() -> Self {
        Self(Mutex::new((FftPlanner::new(), HashMap::new())))
    }
}

impl Plans {
    /// Returns a plan for sequences of at least this length. Its own length is a power of 2 times
    /// 1, 3, 5, 9 or 27.
    pub(super) fn of_length(&self, length: usize) -> Arc<Plan> {
        let lengths =
            [1, 3, 5, 9, 27].map(|odd| odd * length.div_ceil(2 * odd).next_power_of_two());
        let n = lengths.into_iter().fold(usize::MAX, usize::min);
        let (planner, plans) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let twiddle = |k: usize| {
            let exact = (Complex64::cis(-TAU * k as f64 / n as f64) + 1.0) / 4.0;
            Complex32::new(exact.re as f32, exact.im as f32)
        };
        let plan = || {
            Arc::new(Plan {
                fft: planner.plan_fft_forward(n),
                twiddles: (0..n).map(twiddle).collect(),
            })
        };
        Arc::clone(plans.entry(n).or_insert_with(plan))
    }
}

impl Plan {
    /// Returns the length of the real sequences that the plan convolves.
    pub fn len(&self) -> usize {
        2 * self.twiddles.len()
    }

    /// Replaces `a` by the cyclic convolution, whose entry t is the sum of `a[u] * b[t - u]` over
    /// all u. It overwrites `b` with intermediate values.
    #[inline(always)]
    pub fn convolve(&self, a: &mut [f32], b: &mut [f32]) {
        let a: &mut [Complex32] = bytemuck::cast_slice_mut(a);
        let b: &mut [Complex32] = bytemuck::cast_slice_mut(b);
        let n = a.len();
        let fft = &self.fft;
        let mut spare = vec![Complex32::ZERO; n + fft.get_outofplace_scratch_len()];
        let (spare, scratch) = spare.split_at_mut(n);
        fft.process_outofplace_with_scratch(a, spare, scratch);
        fft.process_outofplace_with_scratch(b, a, scratch);
        // The product for k is stored at the index −k, so that the forward FFT acts as the inverse.
        let scale = (n as f32).recip();
        let product = |[a, mirrored_a, b, mirrored_b, twiddle]: [Complex32; 5]| {
            (a * b - twiddle * ((a - mirrored_a.conj()) * (b - mirrored_b.conj()))) * scale
        };
        b[0] = product([spare[0], spare[0], a[0], a[0], self.twiddles[0]]);
        let left = &spare[1..n];
        let right = &a[1..n];
        let twiddles = &self.twiddles[1..n];
        let out = &mut b[1..n];
        for k in 0..n - 1 {
            let minus = n - 2 - k;
            out[k] = product([left[minus], left[k], right[minus], right[k], twiddles[k].conj()]);
        }
        fft.process_outofplace_with_scratch(b, a, scratch);
    }
}
