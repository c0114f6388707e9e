//! The confusion matrix of a classifier, and its Matthews correlation coefficient.

use std::collections::BTreeMap;

/// A confusion matrix: the total weight of each pair of a true and a predicted class.
#[derive(Debug, Clone, Default)]
pub struct Confusion(BTreeMap<(i64, i64), f64>);

impl Confusion {
    /// Counts one outcome with a weight of at least 0.
    pub fn add(&mut self, truth: i64, predicted: i64, weight: f64) {
        *self.0.entry((truth, predicted)).or_default() += weight;
    }

    /// Returns `(truth, predicted, weight)` for each pair that was seen, in increasing order.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = (i64, i64, f64)> {
        self.0.iter().map(|(&(truth, predicted), &weight)| (truth, predicted, weight))
    }

    /// Returns Gorodkin's multi-class MCC, or `None` if nothing was counted.
    ///
    /// The MCC is 0 if the truths or the predictions have only one class, as in scikit-learn.
    pub fn mcc(&self) -> Option<f64> {
        let total: f64 = self.0.values().sum();
        let mut margins: BTreeMap<i64, [f64; 2]> = BTreeMap::new();
        let mut correct = 0.0;
        for (truth, predicted, weight) in self.cells() {
            margins.entry(truth).or_default()[0] += weight;
            margins.entry(predicted).or_default()[1] += weight;
            correct += if truth == predicted { weight } else { 0.0 };
        }
        (total > 0.0).then(|| mcc(correct, margins.into_values(), total))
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
        cells
            .iter()
            .for_each(|&(truth, predicted, weight)| confusion.add(truth, predicted, weight));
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
