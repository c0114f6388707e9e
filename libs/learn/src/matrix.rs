//! A safe wrapper around gemm's matrix product.
#![allow(unsafe_code, reason = "gemm takes raw pointers")]

/// A view of a slice as a dense matrix.
#[derive(Clone, Copy)]
pub(crate) struct Matrix<'a> {
    entries: &'a [f32],
    shape: [usize; 2],
    strides: [isize; 2],
}

impl<'a> Matrix<'a> {
    /// Views `entries` as a matrix in row-major order with `columns` columns.
    pub fn new(entries: &'a [f32], columns: usize) -> Self {
        Self { entries, shape: [entries.len() / columns, columns], strides: [columns as isize, 1] }
    }

    pub fn transposed(mut self) -> Self {
        self.shape.reverse();
        self.strides.reverse();
        self
    }
}

/// Computes `out = a·b`, or `out += a·b` if `accumulate` is true, on the calling thread. `out` is
/// in row-major order.
pub(crate) fn multiply(out: &mut [f32], a: Matrix, b: Matrix, accumulate: bool) {
    let [rows, inner] = a.shape;
    let columns = b.shape[1];
    assert!(b.shape[0] == inner && out.len() == rows * columns, "matrix shapes do not fit");
    // SAFETY: A `Matrix` addresses only entries of its slice, the assertion checks that the three
    // shapes agree, and `out` is borrowed mutably, so it overlaps neither factor.
    unsafe {
        gemm::gemm(
            rows,
            columns,
            inner,
            out.as_mut_ptr(),
            1,
            columns as isize,
            accumulate,
            a.entries.as_ptr(),
            a.strides[1],
            a.strides[0],
            b.entries.as_ptr(),
            b.strides[1],
            b.strides[0],
            1.0,
            1.0,
            false,
            false,
            false,
            gemm::Parallelism::None,
        );
    }
}
