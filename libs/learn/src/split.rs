//! Splits the rows for validation, in a way that does not depend on their order.

use rayon::prelude::*;

use crate::error::require;
use crate::{Error, Examples, Result, Targets, mix};

/// The most curves over Q that are isogenous to one another.
const LARGEST_ISOGENY_CLASS: usize = 8;

/// Returns each row after the hash of its group, sorted by that hash.
///
/// So a seed gives the same order for any order of the input, and the rows of a group are adjacent.
/// By default a group is the rows with equal features, such as those of isogenous curves. If very
/// many rows are equal, the features are too coarse to identify an isogeny class, and each of those
/// rows is a group by itself.
pub(crate) fn shuffled_groups(examples: Examples, seed: u64) -> Result<Vec<(u64, u32)>> {
    let count = examples.targets.rows();
    require(count < 1 << 31, "the input", "under 2^31 rows", count)?;
    let keys = |row: u32| {
        let own = examples.features.hash(row, mix(seed));
        let group = examples.groups.map_or(own, |groups| mix(mix(seed) ^ groups[row as usize]));
        (group, mix(own ^ examples.targets.bits(row)), row)
    };
    let mut order: Vec<_> = (0..count as u32).into_par_iter().map(keys).collect();
    order.par_sort_unstable();
    if examples.groups.is_none() {
        let largest_group = LARGEST_ISOGENY_CLASS.max(count / 1000);
        for group in order.chunk_by_mut(|a, b| a.0 == b.0).filter(|it| it.len() > largest_group) {
            group.sort_by_key(|&(.., row)| examples.targets.bits(row));
            (0..).zip(group).for_each(|(place, (hash, ..))| *hash = mix(mix(place) ^ *hash));
        }
        order.par_sort_unstable();
    }
    Ok(order.into_iter().map(|(group, _, row)| (group, row)).collect())
}

/// The indices of the training rows and of the validation rows, each in random order.
pub(crate) struct Split {
    pub training: Vec<u32>,
    pub validation: Vec<u32>,
    /// The number of training rows in each class.
    pub counts: Vec<u64>,
}

impl Split {
    /// Holds out a share of about `validation` of the groups.
    pub fn random(examples: Examples, validation: f64, seed: u64) -> Result<Self> {
        let order = shuffled_groups(examples, seed)?;
        let held_out =
            order.partition_point(|&(hash, _)| (hash as f64) < validation * u64::MAX as f64);
        Self::at(examples.targets, &order, held_out)
    }

    /// Holds out the first `held_out` rows of `order`.
    pub fn at(targets: &Targets, order: &[(u64, u32)], held_out: usize) -> Result<Self> {
        let mut validation: Vec<u32> = order.iter().map(|&(_, row)| row).collect();
        let training = validation.split_off(held_out);
        let counts = targets.counts(&training);
        if training.is_empty() {
            return Err(Error::NoRows);
        } else if let Some(only) = counts.iter().position(|&count| count == training.len() as u64) {
            return Err(Error::OneClass(targets.labels()[only].to_string()));
        }
        Ok(Self { training, validation, counts })
    }

    /// Returns the same split with only the first `rows` training rows.
    pub fn shortened(&self, targets: &Targets, rows: usize) -> Self {
        let training = self.training[..rows.min(self.training.len())].to_vec();
        Self { counts: targets.counts(&training), training, validation: self.validation.clone() }
    }
}
