//! The columns in which `evaluate` and `compare` return scores.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array};
use mordell_learn::Scores;

/// Returns the columns of the overall scores, with a row for each of `all`.
pub(super) fn columns(is_regression: bool, all: &[&Scores]) -> Vec<(&'static str, ArrayRef)> {
    let names = if is_regression { ["r2", "rmse", "mae"] } else { ["accuracy", "mcc", "log_loss"] };
    let values = |scores: &Scores| match scores {
        Scores::Classes(scores) => {
            [scores.confusion.accuracy(), scores.confusion.mcc(), scores.log_loss()]
        }
        Scores::Numbers(scores) => {
            [scores.r_squared(), scores.root_mean_squared_error(), scores.mean_absolute_error()]
        }
    };
    let column = |(i, name)| (name, floats(all.iter().map(|scores| values(scores)[i])));
    names.into_iter().enumerate().map(column).collect()
}

pub(super) fn floats(values: impl IntoIterator<Item = Option<f64>>) -> ArrayRef {
    Arc::new(Float64Array::from_iter(values))
}

pub(super) fn counts(values: impl IntoIterator<Item = u64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values.into_iter().map(|count| count as i64)))
}
