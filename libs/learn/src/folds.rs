//! Cross-validation: trains a model without each fold of the rows, and scores it on that fold.

use crate::error::require;
use crate::split::{Split, shuffled_groups};
use crate::{Error, Examples, ProgressCallback, Recipe, Result, Scores};

/// A division of the rows into folds of nearly equal size, which keeps each group in one fold.
pub struct Folds {
    order: Vec<(u64, u32)>,
    /// The index in `order` at which each fold starts, followed by the number of rows.
    starts: Vec<usize>,
}

/// The result of the model that was trained without one fold.
pub struct Fold {
    /// The number of rows on which it was trained.
    pub training_rows: u64,
    /// Its scores on the fold.
    pub scores: Scores,
}

impl Folds {
    /// Fails unless the rows can be divided into this number of folds.
    pub fn check_count(count: usize) -> Result<()> {
        require((2..=100).contains(&count), "folds", "from 2 to 100", count)
    }

    /// Divides the examples into `count` folds.
    pub fn new(examples: Examples, count: usize, seed: u64) -> Result<Self> {
        Self::check_count(count)?;
        let order = shuffled_groups(examples, seed)?;
        let groups = order.chunk_by(|a, b| a.0 == b.0).map(<[_]>::len);
        let mut groups_left = groups.clone().count();
        if groups_left < count {
            return Err(Error::TooFewGroups(count));
        }
        // A group opens the next fold if its middle lies in that fold's share of the rows, or if
        // each of the remaining folds needs one of the remaining groups.
        let mut starts = vec![0];
        let mut start = 0;
        for size in groups {
            let is_past = (2 * start + size) * count > 2 * order.len() * starts.len();
            if start > 0 && starts.len() < count && (is_past || starts.len() + groups_left == count)
            {
                starts.push(start);
            }
            start += size;
            groups_left -= 1;
        }
        starts.push(order.len());
        Ok(Self { order, starts })
    }

    /// Trains a model for each fold, and scores it there. The rows that choose its best epoch are
    /// taken from the other folds, so that the fold has no part in its training.
    pub fn cross_validate(
        &self,
        recipe: &Recipe,
        examples: Examples,
        progress: ProgressCallback,
    ) -> Result<Vec<Fold>> {
        let count = (self.starts.len() - 1) as f64;
        let fold = |(index, ends): (usize, &[usize])| {
            let others = [&self.order[ends[1]..], &self.order[..ends[0]]].concat();
            let wanted = (recipe.options.validation * others.len() as f64) as usize;
            let held_out = (0..=wanted).rfind(|&i| i == 0 || others[i - 1].0 != others[i].0);
            let split = Split::at(examples.targets, &others, held_out.unwrap_or(0))?;
            let progress = |done: f64| progress((index as f64 + done) / count);
            let (model, report) = recipe.train_on(examples, &split, &progress)?;
            let rows: Vec<u32> = self.order[ends[0]..ends[1]].iter().map(|&(_, row)| row).collect();
            let scores = model.score(examples, &rows, &|| progress(1.0))?;
            Ok(Fold { training_rows: report.training_rows, scores })
        };
        self.starts.windows(2).enumerate().map(fold).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::examples::Sample;

    #[test]
    fn no_fold_is_empty_and_no_group_is_divided() {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let sample = Sample::new((0..200).map(|i| (vec![i as f32], i % 2)));
        for seed in 0..200 {
            let group = |_| rng.random_range(0..9u64).min(rng.random_range(0..9));
            let groups: Vec<u64> = (0..200).map(group).collect();
            let examples = Examples { groups: Some(&groups), ..sample.examples() };
            let Folds { order, starts } = Folds::new(examples, 5, seed).unwrap();
            assert!(starts.len() == 6 && starts.windows(2).all(|ends| ends[0] < ends[1]));
            let group_at = |i: usize| groups[order[i].1 as usize];
            for &start in &starts[1..5] {
                assert!((0..start).all(|i| group_at(i) != group_at(start)));
            }
        }
        assert_eq!(Folds::new(sample.examples(), 4, 0).unwrap().starts, [0, 50, 100, 150, 200]);
    }
}
