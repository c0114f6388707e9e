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

/// Returns a number whose bit i is set if `words[i]` is not 0.
#[inline(always)]
pub(crate) fn nonzero_words(arch: Arch, words: &[u64; 32]) -> u32 {
    match arch {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) => nonzero_words_with_avx2(*simd, words),
        #[cfg(target_arch = "x86_64")]
        Arch::V3(simd) => nonzero_words_with_avx2(simd, words),
        _ => (0..32).fold(0, |bits, i| bits | u32::from(words[i] != 0) << i),
    }
}

/// The compiler's own code for this stores the words and reads them back across two vectors, which
/// stalls the processor.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn nonzero_words_with_avx2(simd: pulp::x86::V3, words: &[u64; 32]) -> u32 {
    let mut zeros = 0;
    for (i, &four) in words.as_chunks::<4>().0.iter().enumerate() {
        let equal =
            simd.avx2._mm256_cmpeq_epi64(bytemuck::cast(four), bytemuck::Zeroable::zeroed());
        zeros |= (simd.avx._mm256_movemask_pd(bytemuck::cast(equal)) as u32) << (4 * i);
    }
    !zeros
}

/// Sets `out[i][j] = rows[j][i]`. Each row must be at least as long as `out`.
#[inline(always)]
pub(crate) fn interleave(arch: Arch, rows: [&[i16]; 8], out: &mut [[i16; 8]]) {
    let rows = rows.map(|row| &row[..out.len()]);
    let done = match arch {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) => interleave_with_avx2(*simd, rows, out),
        #[cfg(target_arch = "x86_64")]
        Arch::V3(simd) => interleave_with_avx2(simd, rows, out),
        _ => 0,
    };
    for i in done..out.len() {
        out[i] = std::array::from_fn(|j| rows[j][i]);
    }
}

/// Fills whole groups of 16 entries, and returns how many entries that is. The compiler's own vector
/// code for this loop takes several times as long.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn interleave_with_avx2(simd: pulp::x86::V3, rows: [&[i16]; 8], out: &mut [[i16; 8]]) -> usize {
    use std::arch::x86_64::__m256i;
    let avx2 = simd.avx2;
    let rows = rows.map(|row| row.as_chunks::<16>().0);
    let groups = out.as_chunks_mut::<16>().0;
    for (i, group) in groups.iter_mut().enumerate() {
        let mut a: [__m256i; 8] = [bytemuck::Zeroable::zeroed(); 8];
        for j in 0..8 {
            a[j] = bytemuck::cast(rows[j][i]);
        }
        // Three perfect shuffles transpose the 8 × 8 entries in each half of the vectors.
        for _ in 0..3 {
            let before = a;
            for j in 0..4 {
                a[2 * j] = avx2._mm256_unpacklo_epi16(before[j], before[j + 4]);
                a[2 * j + 1] = avx2._mm256_unpackhi_epi16(before[j], before[j + 4]);
            }
        }
        for j in 0..8 {
            [group[j], group[j + 8]] = bytemuck::cast(a[j]);
        }
    }
    16 * groups.len()
}

/// Returns whether every index lies below `length`.
#[inline(always)]
fn are_below<I: Copy + Default + Ord + Into<u32>>(indices: &[I], length: usize) -> bool {
    (indices.iter().fold(I::default(), |largest, &index| index.max(largest)).into() as usize)
        < length
}

/// Sets `out[i] = table[indices[i]]` for each i.
///
/// It makes one bounds check for all the indices, and then uses scalar loads, which are faster than
/// the gather instructions of most processors.
#[inline(always)]
#[allow(unsafe_code, reason = "a check on each index would take a third of the time")]
pub(crate) fn gather<T: Copy + Into<U>, U>(table: &[T], indices: &[u32], out: &mut [U]) {
    /// Does the loads. It is never inlined, so that it is not compiled to gather instructions.
    #[inline(never)]
    unsafe fn load<T: Copy + Into<U>, U>(table: &[T], indices: &[u32], out: &mut [U]) {
        // SAFETY: the caller has checked every index.
        let entry = |index: u32| unsafe { *table.get_unchecked(index as usize) }.into();
        let (groups, rest) = indices.as_chunks::<8>();
        let (out, out_rest) = out[..indices.len()].as_chunks_mut::<8>();
        for (out, indices) in out.iter_mut().zip(groups) {
            for i in 0..8 {
                out[i] = entry(indices[i]);
            }
        }
        out_rest.iter_mut().zip(rest).for_each(|(out, &index)| *out = entry(index));
    }
    assert!(are_below(indices, table.len()));
    // SAFETY: the largest index lies within the table.
    unsafe { load(table, indices, out) }
}

/// Sets `out[i]` to the wrapping sum of `tables[0][indices[0][i]]` and `tables[1][indices[1][i]]`.
#[inline(always)]
#[allow(unsafe_code, reason = "the checks on the indices would take half of the time")]
pub(crate) fn add_pairs(tables: [&[[u32; 4]]; 2], indices: [&[u16]; 2], out: &mut [[u32; 4]]) {
    /// Does the loads. It is never inlined, so that it is not compiled to gather instructions.
    #[inline(never)]
    unsafe fn add(
        left: &[[u32; 4]],
        right: &[[u32; 4]],
        [a, b]: [&[u16]; 2],
        out: &mut [[u32; 4]],
    ) {
        for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
            // SAFETY: the caller has checked every index.
            let [a, b] =
                unsafe { [*left.get_unchecked(a as usize), *right.get_unchecked(b as usize)] };
            *out = std::array::from_fn(|k| a[k].wrapping_add(b[k]));
        }
    }
    assert!(are_below(indices[0], tables[0].len()) && are_below(indices[1], tables[1].len()));
    // SAFETY: the largest indices lie within their tables.
    unsafe { add(tables[0], tables[1], indices, out) }
}

/// Adds `table[row[i]]` to `totals[i]`, for each row of `indices` in turn. A row is as long as
/// `totals`.
#[inline(always)]
#[allow(unsafe_code, reason = "the checks on the indices would take half of the time")]
pub(crate) fn add_gathered(table: &[f64], indices: &[u32], totals: &mut [f64]) {
    /// Adds `N` rows. It is never inlined, so that it is not compiled to gather instructions.
    #[inline(never)]
    unsafe fn add<const N: usize>(table: &[f64], indices: &[u32], totals: &mut [f64]) {
        let width = totals.len();
        let rows: [&[u32]; N] = std::array::from_fn(|row| &indices[row * width..][..width]);
        for i in 0..width {
            for row in rows {
                // SAFETY: the caller has checked every index.
                totals[i] += unsafe { table.get_unchecked(row[i] as usize) };
            }
        }
    }
    assert!(are_below(indices, table.len()));
    let groups = indices.chunks_exact(4 * totals.len());
    let rest = groups.remainder().chunks(totals.len());
    // SAFETY: the largest index lies within the table.
    unsafe {
        groups.for_each(|rows| add::<4>(table, rows, totals));
        rest.for_each(|row| add::<1>(table, row, totals));
    }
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
