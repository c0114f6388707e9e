//! Permutation importance: the score that a model loses when one feature is shuffled among the rows.

use std::ops::Range;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::error::require;
use crate::split::shuffled_groups;
use crate::{Examples, Features, Matrix, Model, ProgressCallback, Result, Targets};

/// The importance of one feature.
pub struct Importance {
    /// The model's score with no feature shuffled.
    pub score: Option<f64>,
    /// The score that was lost in each shuffle.
    pub losses: Vec<f64>,
}

impl Model {
    /// Returns the importance of each range of columns. The columns of one range move together.
    pub fn importance(
        &self,
        matrix: &Matrix,
        targets: &Targets,
        ranges: &[Range<usize>],
        repeats: usize,
        seed: u64,
        progress: ProgressCallback,
    ) -> Result<Vec<Importance>> {
        require((1..=1000).contains(&repeats), "repeats", "from 1 to 1000", repeats)?;
        let examples = Examples { features: matrix, targets, groups: None };
        // This order depends only on the values of the rows, so a seed gives the same shuffles for
        // any order of the input.
        let rows: Vec<u32> =
            shuffled_groups(examples, seed)?.into_iter().map(|(_, row)| row).collect();
        let score = self.score(examples, &rows, &|| progress(0.0))?.main();
        let mut importances: Vec<_> =
            ranges.iter().map(|_| Importance { score, losses: Vec::new() }).collect();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        for repeat in 0..repeats {
            let mut shuffled = rows.clone();
            shuffled.shuffle(&mut rng);
            let mut donors = vec![0; rows.len()];
            rows.iter().zip(shuffled).for_each(|(&row, donor)| donors[row as usize] = donor);
            for (i, (columns, importance)) in ranges.iter().zip(&mut importances).enumerate() {
                let done = (repeat * ranges.len() + i) as f64 / (repeats * ranges.len()) as f64;
                let features = &Shuffled { matrix, columns, donors: &donors };
                let found =
                    self.score(Examples { features, ..examples }, &rows, &|| progress(done))?;
                importance
                    .losses
                    .extend(score.zip(found.main()).map(|(score, found)| score - found));
            }
        }
        Ok(importances)
    }
}

/// A matrix in which each row takes some of its columns from another row, its donor.
struct Shuffled<'a> {
    matrix: &'a Matrix,
    columns: &'a Range<usize>,
    donors: &'a [u32],
}

impl Features for Shuffled<'_> {
    fn width(&self) -> usize {
        self.matrix.width()
    }

    fn read(&self, rows: &[u32]) -> Result<Vec<f32>> {
        let mut values = self.matrix.read(rows)?;
        for (values, &row) in values.chunks_mut(self.width()).zip(rows) {
            let donor = self.matrix.row(self.donors[row as usize]);
            values[self.columns.clone()].copy_from_slice(&donor[self.columns.clone()]);
        }
        Ok(values)
    }

    fn hash(&self, row: u32, hash: u64) -> u64 {
        self.matrix.hash(row, hash)
    }
}
