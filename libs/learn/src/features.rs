//! The sources from which training reads rows of numbers.

use rayon::prelude::*;

use crate::Result;

/// The number of values that are read at a time from features in memory. They take 4 MB.
const BLOCK_VALUES: usize = 1 << 20;

/// Rows of finite numbers. They may be stored, or computed each time that they are read.
pub trait Features: Sync {
    /// Returns the number of values in a row.
    fn width(&self) -> usize;

    /// Returns the values of the first of `rows`, then those of the second, and so on.
    fn read(&self, rows: &[u32]) -> Result<Vec<f32>>;

    /// Returns one feature of each of `rows`.
    fn column(&self, rows: &[u32], feature: usize) -> Result<Vec<f32>> {
        Ok(self.read(rows)?.into_iter().skip(feature).step_by(self.width()).collect())
    }

    /// Mixes a row into `hash`, so that rows with equal values give equal results.
    fn hash(&self, row: u32, hash: u64) -> u64;

    /// Returns the number of rows that are best read in one call.
    fn block_rows(&self) -> usize {
        BLOCK_VALUES.div_ceil(self.width())
    }
}

/// Features that are stored in memory, row after row.
pub struct Matrix {
    width: usize,
    values: Vec<f32>,
}

impl Matrix {
    /// Returns a matrix with `width` columns. `values` must hold whole rows.
    pub fn new(width: usize, values: Vec<f32>) -> Self {
        Self { width, values }
    }

    /// Returns the values of one row.
    pub fn row(&self, row: u32) -> &[f32] {
        &self.values[row as usize * self.width..][..self.width]
    }
}

impl Features for Matrix {
    fn width(&self) -> usize {
        self.width
    }

    fn read(&self, rows: &[u32]) -> Result<Vec<f32>> {
        Ok(fill(self.width, rows, |row, values| values.copy_from_slice(self.row(row))))
    }

    fn hash(&self, row: u32, hash: u64) -> u64 {
        self.row(row).iter().fold(hash, |hash, x| mix(hash ^ u64::from(x.to_bits())))
    }
}

/// Some of the columns of a matrix.
pub struct Selection<'a> {
    /// The matrix that has the values.
    pub matrix: &'a Matrix,
    /// The index in the matrix of each selected column.
    pub columns: Vec<usize>,
}

impl Features for Selection<'_> {
    fn width(&self) -> usize {
        self.columns.len()
    }

    fn read(&self, rows: &[u32]) -> Result<Vec<f32>> {
        Ok(fill(self.width(), rows, |row, values| {
            let all = self.matrix.row(row);
            values.iter_mut().zip(&self.columns).for_each(|(value, &column)| *value = all[column]);
        }))
    }

    fn hash(&self, row: u32, hash: u64) -> u64 {
        self.matrix.hash(row, hash)
    }
}

/// Returns `width` values for each of `rows`, which `write` fills in on all threads.
fn fill(width: usize, rows: &[u32], write: impl Fn(u32, &mut [f32]) + Sync) -> Vec<f32> {
    let mut values = vec![0.0; rows.len() * width];
    values.par_chunks_mut(width).zip(rows).for_each(|(values, &row)| write(row, values));
    values
}

/// Hashes `z` with the finaliser of SplitMix64.
pub fn mix(z: u64) -> u64 {
    let z = z.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}
