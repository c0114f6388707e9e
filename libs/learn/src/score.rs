//! The scores of predictions against the truth.

use std::collections::BTreeMap;

use crate::{Label, Model, Targets};

/// The least probability that enters the log loss. A class that a model rules out would otherwise
/// make the loss infinite.
const LEAST_PROBABILITY: f64 = 1e-15;

/// The running scores of a classifier or of a regression.
#[derive(Debug, Clone)]
#[allow(missing_docs, reason = "each variant's type is documented")]
pub enum Scores {
    Classes(ClassScores),
    Numbers(NumberScores),
}

impl Scores {
    /// Returns empty scores for a model with these labels. A regression has none.
    pub fn new(labels: &[Label]) -> Self {
        match labels {
            [] => Self::Numbers(NumberScores::default()),
            _ => Self::Classes(ClassScores {
                labels: labels.to_vec(),
                confusion: Confusion::default(),
                total_log_loss: 0.0,
            }),
        }
    }

    pub(crate) fn add(&mut self, targets: &Targets, row: usize, prediction: &[f64]) {
        match (self, targets) {
            (Self::Classes(scores), Targets::Classes { labels, classes }) => {
                scores.add(labels[usize::from(classes[row])].clone(), prediction);
            }
            (Self::Numbers(scores), Targets::Numbers(numbers)) => {
                scores.add(numbers[row], prediction[0])
            }
            _ => unreachable!("a model is scored on targets of its own task"),
        }
    }

    /// Returns the number of rows that were scored.
    pub fn rows(&self) -> u64 {
        match self {
            Self::Classes(scores) => scores.confusion.total() as u64,
            Self::Numbers(scores) => scores.rows as u64,
        }
    }

    /// Returns the score by which models are compared: the MCC, or R² for a regression.
    pub fn main(&self) -> Option<f64> {
        match self {
            Self::Classes(scores) => scores.confusion.mcc(),
            Self::Numbers(scores) => scores.r_squared(),
        }
    }
}

/// The running scores of a classifier.
#[derive(Debug, Clone)]
pub struct ClassScores {
    /// The label of each of the model's probabilities.
    pub labels: Vec<Label>,
    /// The number of rows with each true and predicted label.
    pub confusion: Confusion,
    total_log_loss: f64,
}

impl ClassScores {
    /// Counts one row, given its true label and the probability of each of `labels`.
    pub fn add(&mut self, truth: Label, probabilities: &[f64]) {
        let class = self.labels.iter().position(|label| *label == truth);
        let probability = class.and_then(|class| probabilities.get(class)).unwrap_or(&0.0);
        self.total_log_loss -= probability.max(LEAST_PROBABILITY).ln();
        self.confusion.add(truth, self.labels[Model::decision(probabilities)].clone(), 1.0);
    }

    /// Returns the mean of −ln of the probability of the true label.
    pub fn log_loss(&self) -> Option<f64> {
        ratio(self.total_log_loss, self.confusion.total())
    }
}

/// The running scores of a regression.
#[derive(Debug, Clone, Default)]
pub struct NumberScores {
    rows: f64,
    squared_errors: f64,
    absolute_errors: f64,
    mean: f64,
    /// The sum of the squared distances of the true values from their mean, by Welford's method.
    variation: f64,
}

impl NumberScores {
    /// Counts one row.
    pub fn add(&mut self, truth: f64, predicted: f64) {
        self.rows += 1.0;
        self.squared_errors += (truth - predicted).powi(2);
        self.absolute_errors += (truth - predicted).abs();
        let distance = truth - self.mean;
        self.mean += distance / self.rows;
        self.variation += distance * (truth - self.mean);
    }

    /// Returns the root of the mean squared error.
    pub fn root_mean_squared_error(&self) -> Option<f64> {
        ratio(self.squared_errors, self.rows).map(f64::sqrt)
    }

    /// Returns the mean absolute error.
    pub fn mean_absolute_error(&self) -> Option<f64> {
        ratio(self.absolute_errors, self.rows)
    }

    /// Returns the share of the variance that the predictions explain, unless the truth is constant.
    pub fn r_squared(&self) -> Option<f64> {
        ratio(self.squared_errors, self.variation).map(|unexplained| 1.0 - unexplained)
    }
}

fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// A confusion matrix: the total weight of each pair of a true and a predicted label.
#[derive(Debug, Clone, Default)]
pub struct Confusion(BTreeMap<(Label, Label), f64>);

impl Confusion {
    /// Counts one outcome with a weight of at least 0.
    pub fn add(&mut self, truth: Label, predicted: Label, weight: f64) {
        *self.0.entry((truth, predicted)).or_default() += weight;
    }

    /// Returns `(truth, predicted, weight)` for each pair that was seen, in increasing order.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = (&Label, &Label, f64)> {
        self.0.iter().map(|((truth, predicted), &weight)| (truth, predicted, weight))
    }

    /// Returns the weight of one pair.
    pub fn weight(&self, truth: &Label, predicted: &Label) -> f64 {
        self.0.get(&(truth.clone(), predicted.clone())).copied().unwrap_or(0.0)
    }

    /// Returns the weight of all outcomes.
    pub fn total(&self) -> f64 {
        self.0.values().sum()
    }

    fn correct(&self) -> f64 {
        self.cells()
            .filter(|(truth, predicted, _)| truth == predicted)
            .fold(0.0, |sum, (.., weight)| sum + weight)
    }

    /// Returns, for each label that was seen, its weight as the truth and its weight as the
    /// prediction.
    pub fn margins(&self) -> BTreeMap<&Label, [f64; 2]> {
        let mut margins: BTreeMap<_, [f64; 2]> = BTreeMap::new();
        for (truth, predicted, weight) in self.cells() {
            margins.entry(truth).or_default()[0] += weight;
            margins.entry(predicted).or_default()[1] += weight;
        }
        margins
    }

    /// Returns the share of the predictions that are right.
    pub fn accuracy(&self) -> Option<f64> {
        ratio(self.correct(), self.total())
    }

    /// Returns Gorodkin's multi-class MCC, or `None` if nothing was counted.
    ///
    /// The MCC is 0 if the truths or the predictions have only one class, as in scikit-learn.
    pub fn mcc(&self) -> Option<f64> {
        let total = self.total();
        (total > 0.0).then(|| mcc(self.correct(), self.margins().into_values(), total))
    }
}

/// Computes the MCC from the weight of the correct predictions, the true and the predicted weight
/// of each class, and the total weight.
pub(crate) fn mcc(correct: f64, margins: impl Iterator<Item = [f64; 2]>, total: f64) -> f64 {
    let mut covariance = correct / total;
    let mut true_variance = 0.0;
    let mut predicted_variance = 0.0;
    for [t, p] in margins.map(|margin| margin.map(|weight| weight / total)) {
        covariance -= t * p;
        true_variance += t * (1.0 - t);
        predicted_variance += p * (1.0 - p);
    }
    let variance = true_variance * predicted_variance;
    if variance.is_nan() || variance <= 0.0 {
        0.0
    } else if correct == total {
        // Rounding could leave a perfect score just below 1.
        1.0
    } else {
        (covariance / variance.sqrt()).clamp(-1.0, 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score(cells: &[(i64, i64, f64)]) -> Option<f64> {
        let mut confusion = Confusion::default();
        cells.iter().for_each(|&(truth, predicted, weight)| {
            confusion.add(truth.into(), predicted.into(), weight)
        });
        confusion.mcc()
    }

    #[test]
    fn a_perfect_prediction_scores_exactly_one() {
        assert_eq!(score(&[(0, 0, 491.0), (1, 1, 720.0), (2, 2, 217.0), (3, 3, 4.0)]), Some(1.0));
    }

    #[test]
    fn two_classes_give_the_textbook_formula() {
        let tp = 6.0;
        let tn = 3.0;
        let fp = 1.0;
        let fn_ = 2.0f64;
        let expected =
            (tp * tn - fp * fn_) / ((tp + fp) * (tp + fn_) * (tn + fp) * (tn + fn_)).sqrt();
        let found = score(&[(1, 1, tp), (0, 0, tn), (0, 1, fp), (1, 0, fn_)]).unwrap();
        assert!((found - expected).abs() < 1e-15);
    }

    #[test]
    fn empty_constant_and_inverted_predictions_have_their_defined_scores() {
        assert_eq!(score(&[]), None);
        assert_eq!(score(&[(0, 1, 0.1), (1, 1, 0.2), (2, 1, 0.3)]), Some(0.0));
        assert_eq!(score(&[(0, 1, 4.0), (1, 0, 4.0)]), Some(-1.0));
    }
}
