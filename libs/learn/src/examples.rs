//! The rows from which a model learns: their features, their targets and their groups.

use crate::{Features, Label};

/// The value that a model should predict for each row.
pub enum Targets {
    /// The targets of a classifier.
    Classes {
        /// The label of each class, in increasing order.
        labels: Vec<Label>,
        /// The class of each row, as an index into `labels`.
        classes: Vec<u16>,
    },
    /// The targets of a regression.
    Numbers(Vec<f64>),
}

impl Targets {
    pub(crate) fn rows(&self) -> usize {
        match self {
            Self::Classes { classes, .. } => classes.len(),
            Self::Numbers(numbers) => numbers.len(),
        }
    }

    /// Returns the labels of the classes. A regression has none.
    pub(crate) fn labels(&self) -> &[Label] {
        if let Self::Classes { labels, .. } = self { labels } else { &[] }
    }

    /// Returns the class of each row. A regression has none.
    pub(crate) fn classes(&self) -> &[u16] {
        if let Self::Classes { classes, .. } = self { classes } else { &[] }
    }

    /// Returns the number of `rows` in each class.
    pub(crate) fn counts(&self, rows: &[u32]) -> Vec<u64> {
        let Self::Classes { labels, classes } = self else { return Vec::new() };
        let mut counts = vec![0; labels.len()];
        rows.iter().for_each(|&row| counts[usize::from(classes[row as usize])] += 1);
        counts
    }

    /// Returns a number that is equal for two rows exactly if their targets are.
    pub(crate) fn bits(&self, row: u32) -> u64 {
        match self {
            Self::Classes { classes, .. } => classes[row as usize].into(),
            Self::Numbers(numbers) => numbers[row as usize].to_bits(),
        }
    }
}

/// Rows of features, each with a target.
#[derive(Clone, Copy)]
pub struct Examples<'a> {
    /// The numbers that the model reads.
    pub features: &'a dyn Features,
    /// The values that it should predict.
    pub targets: &'a Targets,
    /// A key for each row, which is equal for rows that must be held out together. Without keys,
    /// those are the rows with equal features.
    pub groups: Option<&'a [u64]>,
}

/// The features and the targets of a test, from which [`Examples`] can be borrowed.
#[cfg(test)]
pub(crate) struct Sample(pub crate::Matrix, pub Targets);

#[cfg(test)]
impl Sample {
    pub fn new(rows: impl IntoIterator<Item = (Vec<f32>, i64)>) -> Self {
        let (features, labels): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        let mut column = crate::LabelColumn::default();
        labels.into_iter().for_each(|label| column.push(label.into()).unwrap());
        Self(crate::Matrix::new(features[0].len(), features.concat()), column.finish())
    }

    pub fn examples(&self) -> Examples<'_> {
        Examples { features: &self.0, targets: &self.1, groups: None }
    }

    pub fn train(&self, kind: crate::Kind, options: crate::TrainingOptions) -> crate::Trained {
        let recipe =
            crate::Recipe { kind, options, parity: <_>::default(), device: <_>::default() };
        recipe.train(self.examples(), &|_| std::ops::ControlFlow::Continue(())).unwrap()
    }
}
