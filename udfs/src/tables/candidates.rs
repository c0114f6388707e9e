//! Converts a sieve's best candidates to and from rows, for executors and for checkpoints.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use mordell_arith::{Candidate, Parameter};

const COLUMNS: [&str; 3] = ["score", "numerator", "denominator"];

/// Returns a batch with one row for each candidate.
pub(super) fn to_rows(best: &[Candidate]) -> Result<RecordBatch> {
    let cells: [fn(&Candidate) -> i64; 3] =
        [|it| it.0.into(), |it| it.1.numerator, |it| it.1.denominator];
    let columns =
        cells.map(|cell| Arc::new(Int64Array::from_iter_values(best.iter().map(cell))) as ArrayRef);
    Ok(RecordBatch::try_from_iter(COLUMNS.into_iter().zip(columns))?)
}

/// Reads the candidates from a batch that [`to_rows`] made.
pub(super) fn from_rows(batch: &RecordBatch) -> impl Iterator<Item = Candidate> {
    let [score, a, b] = COLUMNS.map(|name| batch[name].as_primitive::<Int64Type>().values());
    (0..batch.num_rows())
        .map(|i| (score[i] as i16, Parameter { numerator: a[i], denominator: b[i] }))
}
