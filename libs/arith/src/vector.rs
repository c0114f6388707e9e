//! Runs plain loops with the widest vector instructions that the processor has, chosen at run time.

use pulp::{Arch, Simd};

/// Runs `work`, compiled for the instruction set `arch`.
///
/// Only inlined code is compiled for `arch`, so the closure and everything that it calls must be
/// marked `#[inline(always)]`.
///
/// A closure that is passed directly to [`Arch::dispatch`] is called through a shim that is not
/// inlined, and runs twenty times slower. The `FnOnce` bound here prevents that.
#[inline(always)]
pub(crate) fn vectorised<R>(arch: Arch, work: impl FnOnce() -> R) -> R {
    arch.dispatch(work)
}

/// A value that is aligned to 64 bytes, so that its vectors do not straddle cache lines.
#[repr(align(64))]
pub(crate) struct Aligned<T>(pub T);

/// Clears each bit of `words` that is clear in `bytes`. The words must fill whole vectors.
///
/// A sieve calls this for each of its primes. Given a plain loop, the compiler vectorises across
/// the primes instead, with gather instructions that take ten times as long.
#[inline(always)]
pub(crate) fn intersect<S: Simd>(simd: S, words: &mut [u64], bytes: &[u8]) {
    let vectors = bytes[..size_of_val(words)].chunks_exact(size_of::<S::u64s>());
    for (bits, bytes) in S::as_mut_simd_u64s(words).0.iter_mut().zip(vectors) {
        *bits = simd.and_u64s(*bits, bytemuck::pod_read_unaligned(bytes));
    }
}

/// Sets `out[i] = table[indices[i]]` for each i.
///
/// It makes one bounds check for all the indices, and then uses scalar loads, which are faster than
/// AMD's gather instructions.
#[inline(always)]
#[allow(unsafe_code, reason = "a check on each index would take a third of the time")]
pub(crate) fn gather<T: Copy + Into<i32>>(table: &[T], indices: &[u32], out: &mut [i32]) {
    /// Does the loads. It is never inlined, so that it is not compiled to gather instructions.
    #[inline(never)]
    unsafe fn load<T: Copy + Into<i32>>(table: &[T], indices: &[u32], out: &mut [i32]) {
        for (out, &index) in out.iter_mut().zip(indices) {
            // SAFETY: the caller has checked every index.
            *out = unsafe { *table.get_unchecked(index as usize) }.into();
        }
    }
    assert!((indices.iter().fold(0, |largest, &index| index.max(largest)) as usize) < table.len());
    // SAFETY: the largest index lies within the table.
    unsafe { load(table, indices, out) }
}

/// One float for each of eight curves, which fills one AVX-512 vector or two AVX2 vectors.
pub(crate) type Lanes = [f64; LANES];

/// The number of curves in [`Lanes`].
pub(crate) const LANES: usize = 8;

/// Adds `factor * values` to `sum` in each lane.
#[inline(always)]
pub(crate) fn add_multiple<S: Simd>(simd: S, sum: &mut Lanes, factor: f64, values: &Lanes) {
    for (sum, &value) in S::as_mut_simd_f64s(sum).0.iter_mut().zip(S::as_simd_f64s(values).0) {
        *sum = simd.mul_add_f64s(simd.splat_f64s(factor), value, *sum);
    }
}

/// Returns every instruction set that this processor can run, including the portable one.
#[cfg(test)]
pub(crate) fn instruction_sets() -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    let narrower = pulp::x86::V3::try_new().map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let narrower = None;
    [Arch::Scalar, Arch::new()].into_iter().chain(narrower).collect()
}
