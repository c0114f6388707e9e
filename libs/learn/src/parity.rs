//! Finds a root number among the features, so that no prediction has the wrong parity.

use crate::{Error, Examples, Label, Result};

/// The share of all rows whose label must agree with the feature. It is below 1 because a few
/// labels may be wrong, or only lower bounds.
const AGREEMENT: f64 = 0.99;

/// The share of the rows of each label that must agree with the feature. A label that mostly
/// disagreed could never be predicted.
const AGREEMENT_IN_CLASS: f64 = 0.9;

/// The number of rows that are read first, which rule out nearly every feature.
const FIRST_ROWS: usize = 16;

/// Whether a root number decides the parity of a model's predictions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Parity {
    /// The first feature that takes exactly the values 1 and −1, and almost always equals
    /// (−1)^label, decides it. There need be no such feature.
    #[default]
    Detected,
    /// The feature with this index decides it.
    From(usize),
    /// Nothing decides it.
    Ignored,
}

impl Parity {
    /// Returns the index of the feature that decides the parity, judging by `rows`.
    pub(crate) fn root_number(self, examples: Examples, rows: &[u32]) -> Result<Option<usize>> {
        let has_integer_labels = matches!(examples.targets.labels(), [Label::Integer(_), ..]);
        match self {
            Self::From(_) if !has_integer_labels => {
                Err(Error::Parity("the label is not an integer class".into()))
            }
            Self::From(feature) => match Tally::of(examples, rows, feature)? {
                None => Err(Error::Parity("it has values other than 1 and −1".into())),
                Some(tally) if tally.agrees() => Ok(Some(feature)),
                Some(tally) => Err(Error::Parity(format!(
                    "it differs from (−1)^label in {} of {} training rows",
                    rows.len() - tally.agreeing.iter().sum::<usize>(),
                    rows.len()
                ))),
            },
            Self::Detected if has_integer_labels => {
                let width = examples.features.width();
                let first = examples.features.read(&rows[..rows.len().min(FIRST_ROWS)])?;
                let is_sign = |&feature: &usize| {
                    first[feature..].iter().step_by(width).all(|x| x.abs() == 1.0)
                };
                for feature in (0..width).filter(is_sign) {
                    let tally = Tally::of(examples, rows, feature)?;
                    if tally.is_some_and(|tally| tally.has_sign == [true; 2] && tally.agrees()) {
                        return Ok(Some(feature));
                    }
                }
                Ok(None)
            }
            _ => Ok(None),
        }
    }
}

/// The counts by which a feature is judged to be a root number.
struct Tally {
    /// The number of rows in each class.
    rows: Vec<usize>,
    /// The number of rows in each class whose label has the parity that the feature implies.
    agreeing: Vec<usize>,
    /// Whether the feature is ever 1, and whether it is ever −1.
    has_sign: [bool; 2],
}

impl Tally {
    /// Counts `rows`, or returns `None` if the feature is not always 1 or −1.
    fn of(examples: Examples, rows: &[u32], feature: usize) -> Result<Option<Self>> {
        let labels = examples.targets.labels();
        let mut tally = Self {
            rows: vec![0; labels.len()],
            agreeing: vec![0; labels.len()],
            has_sign: [false; 2],
        };
        for block in rows.chunks(examples.features.block_rows()) {
            for (&row, sign) in block.iter().zip(examples.features.column(block, feature)?) {
                if sign.abs() != 1.0 {
                    return Ok(None);
                }
                let class = usize::from(examples.targets.classes()[row as usize]);
                tally.has_sign[usize::from(sign < 0.0)] = true;
                tally.rows[class] += 1;
                tally.agreeing[class] += usize::from(fits(sign, &labels[class]));
            }
        }
        Ok(Some(tally))
    }

    fn agrees(&self) -> bool {
        let total = |counts: &[usize]| counts.iter().sum::<usize>() as f64;
        let mut classes = self.rows.iter().zip(&self.agreeing);
        classes.all(|(&all, &agreeing)| agreeing as f64 >= AGREEMENT_IN_CLASS * all as f64)
            && total(&self.agreeing) >= AGREEMENT * total(&self.rows)
    }
}

/// Returns whether `label` has the parity that `root_number` implies. A value other than ±1, such
/// as 0 for unknown, allows every label.
pub(crate) fn fits(root_number: f32, label: &Label) -> bool {
    !matches!(label, Label::Integer(rank) if root_number == if rank % 2 == 0 { -1.0 } else { 1.0 })
}
