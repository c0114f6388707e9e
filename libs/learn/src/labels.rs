//! The values that a classifier can learn to predict.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Targets};

/// The most different labels of one classifier.
const MAX_CLASSES: usize = 1000;

/// If all labels are integers from 0 to this, a model has an output for each integer from 0 to its
/// largest label. The probability of rank r is then always at the index r.
const LARGEST_INDEX: i64 = 99;

/// The name of a class.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs, reason = "each variant is named after its type")]
pub enum Label {
    Integer(i64),
    Boolean(bool),
    Text(String),
}

impl Label {
    /// Returns the labels 0, 1, …, `count` − 1.
    pub fn indices(count: usize) -> Vec<Self> {
        (0..count as i64).map(Self::Integer).collect()
    }

    /// Returns the label as an index, if it is a small integer or the text of one.
    fn index(&self) -> Option<u16> {
        let number = match self {
            Self::Integer(number) => *number,
            Self::Text(text) => text.parse().ok()?,
            Self::Boolean(_) => return None,
        };
        (0..=LARGEST_INDEX).contains(&number).then_some(number as u16)
    }
}

impl From<i64> for Label {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(f),
            Self::Boolean(truth) => truth.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// The labels of the rows that have been collected so far.
#[derive(Default)]
pub struct LabelColumn {
    /// A number for each different label, in the order of first appearance.
    numbers: BTreeMap<Label, u16>,
    rows: Vec<u16>,
}

impl LabelColumn {
    /// Appends the label of one row.
    pub fn push(&mut self, label: Label) -> Result<()> {
        let next = self.numbers.len() as u16;
        self.rows.push(*self.numbers.entry(label).or_insert(next));
        if self.numbers.len() > MAX_CLASSES {
            Err(Error::TooManyLabels(MAX_CLASSES))
        } else {
            Ok(())
        }
    }

    /// Numbers the classes in the order of their labels, which does not depend on that of the rows.
    /// Small integers, and their texts, become their own indices.
    pub fn finish(self) -> Targets {
        let indices = self.numbers.keys().map(Label::index).collect();
        self.numbered(indices)
    }

    /// Numbers the classes in the order of their labels, and changes none of those.
    pub fn finish_unchanged(self) -> Targets {
        self.numbered(None)
    }

    fn numbered(self, indices: Option<Vec<u16>>) -> Targets {
        let labels = match &indices {
            Some(indices) => {
                Label::indices(indices.iter().max().map_or(0, |&i| usize::from(i) + 1))
            }
            None => self.numbers.keys().cloned().collect(),
        };
        let mut class_of_number = vec![0; self.numbers.len()];
        for (place, &number) in self.numbers.values().enumerate() {
            class_of_number[usize::from(number)] =
                indices.as_ref().map_or(place as u16, |indices| indices[place]);
        }
        let classes =
            self.rows.iter().map(|&number| class_of_number[usize::from(number)]).collect();
        Targets::Classes { labels, classes }
    }
}
