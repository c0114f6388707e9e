//! Running plain loops on the widest vectors that the processor has, chosen at run time.

use pulp::{Arch, Simd};

/// Runs `work` compiled for `arch`. Only code that is inlined into it is, so the closure and what
/// it calls carry `#[inline(always)]`.
///
/// Given straight to [`Arch::dispatch`], a closure is called through a shim that is not inlined,
/// and runs twenty times slower. The `FnOnce` bound here prevents that.
#[inline(always)]
pub(crate) fn vectorised<R>(arch: Arch, work: impl FnOnce() -> R) -> R {
    arch.dispatch(work)
}

/// Keeps vectors from straddling cache lines.
#[repr(align(64))]
pub(crate) struct Aligned<T>(pub T);

/// `out[i] = table[indices[i]]`.
///
/// The loads are scalar, with one check for all. AMD's gather instructions are slower than that.
#[inline(always)]
#[allow(unsafe_code, reason = "a check on each index would take a third of the time")]
pub(crate) fn gather<T: Copy + Into<i32>>(table: &[T], indices: &[u32], out: &mut [i32]) {
    /// Not inlined, so that it is not compiled to gather instructions.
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

/// Numbers of eight curves: one AVX-512 vector, or two of AVX2.
pub(crate) type Lanes = [f64; LANES];
pub(crate) const LANES: usize = 8;

/// `sum += factor · values`.
#[inline(always)]
pub(crate) fn add_multiple<S: Simd>(simd: S, sum: &mut Lanes, factor: f64, values: &Lanes) {
    for (sum, &value) in S::as_mut_simd_f64s(sum).0.iter_mut().zip(S::as_simd_f64s(values).0) {
        *sum = simd.mul_add_f64s(simd.splat_f64s(factor), value, *sum);
    }
}

/// Every instruction set that this processor can run, the portable one included.
#[cfg(test)]
pub(crate) fn instruction_sets() -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    let narrower = pulp::x86::V3::try_new().map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let narrower = None;
    [Arch::Scalar, Arch::new()].into_iter().chain(narrower).collect()
}
