//! Holds labelled rows, and splits them for validation in a way that does not depend on their
//! order.

use rayon::prelude::*;

use crate::error::require;
use crate::{Error, Result};

/// The largest label. A model has an output for each label from 0 to the largest that it saw.
pub const MAX_LABEL: u8 = 99;

/// The most curves over Q that are isogenous to one another.
const LARGEST_ISOGENY_CLASS: usize = 8;

/// Rows of finite features, each with a label.
pub struct Examples {
    width: usize,
    features: Vec<f32>,
    labels: Vec<u8>,
}

impl Examples {
    /// Returns an empty set of examples with `width` features in a row.
    pub fn new(width: usize) -> Self {
        Self { width, features: Vec::new(), labels: Vec::new() }
    }

    /// Appends rows. `features` holds their features in row-major order.
    ///
    /// # Panics
    /// Panics if there is not one label for each row.
    pub fn extend(&mut self, features: &[f32], labels: &[u8]) {
        assert_eq!(features.len(), labels.len() * self.width);
        self.features.extend(features);
        self.labels.extend(labels);
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn row(&self, row: u32) -> &[f32] {
        &self.features[row as usize * self.width..][..self.width]
    }

    pub(crate) fn label(&self, row: u32) -> u8 {
        self.labels[row as usize]
    }

    /// Splits the rows, and holds out a share of about `validation` of them.
    ///
    /// Rows are ordered and split by a hash of their features. So a seed gives the same run for any
    /// order of the rows, and equal rows, such as those of isogenous curves, stay on one side. If
    /// very many rows are equal, the features are too coarse to identify an isogeny class, and each
    /// of those rows is assigned separately.
    pub(crate) fn split(&self, validation: f64, seed: u64) -> Result<Split> {
        require((0.0..=0.9).contains(&validation), "validation", "from 0 to 0.9", validation)?;
        require(self.labels.len() < 1 << 31, "the input", "under 2^31 rows", self.labels.len())?;
        let hash = |row: u32| {
            self.row(row).iter().fold(mix(seed), |hash, x| mix(hash ^ u64::from(x.to_bits())))
        };
        let rows = (0..self.labels.len() as u32).into_par_iter();
        let mut order: Vec<_> = rows.map(|row| (hash(row), self.label(row), row)).collect();
        order.par_sort_unstable();
        let largest_group = LARGEST_ISOGENY_CLASS.max(order.len() / 1000);
        for group in order.chunk_by_mut(|a, b| a.0 == b.0).filter(|it| it.len() > largest_group) {
            (0..).zip(group).for_each(|(place, (hash, ..))| *hash = mix(mix(place) ^ *hash));
        }
        order.par_sort_unstable();
        let held_out =
            order.partition_point(|&(hash, ..)| (hash as f64) < validation * u64::MAX as f64);
        let mut validation: Vec<u32> = order.into_iter().map(|(.., row)| row).collect();
        let training = validation.split_off(held_out);

        let largest = training.iter().map(|&row| self.label(row)).max().ok_or(Error::NoRows)?;
        let counts = self.counts(&training, usize::from(largest) + 1);
        if counts[usize::from(largest)] == training.len() as u64 {
            return Err(Error::OneClass(largest));
        }
        Ok(Split { training, validation, counts })
    }

    fn counts(&self, rows: &[u32], classes: usize) -> Vec<u64> {
        let mut counts = vec![0; classes];
        rows.iter().for_each(|&row| counts[usize::from(self.label(row))] += 1);
        counts
    }
}

/// Hashes `z` with the finaliser of SplitMix64.
fn mix(z: u64) -> u64 {
    let z = z.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

/// The indices of the training rows and of the validation rows, each in random order.
pub(crate) struct Split {
    pub training: Vec<u32>,
    pub validation: Vec<u32>,
    /// The number of training rows with each label.
    pub counts: Vec<u64>,
}

impl Split {
    /// Returns the same split with only the first `rows` training rows.
    pub fn shortened(&self, examples: &Examples, rows: usize) -> Self {
        let training = self.training[..rows.min(self.training.len())].to_vec();
        Self {
            counts: examples.counts(&training, self.counts.len()),
            training,
            validation: self.validation.clone(),
        }
    }
}
