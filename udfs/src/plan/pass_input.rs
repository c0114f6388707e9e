//! Divides the input of an operator into passes over the primes, each with as many rows as fit.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::{StreamExt, TryStreamExt};
use mordell_arith::Curve;

use super::Batches;
use crate::Context;
use crate::scalar::labels::replace_labels;
use crate::values::curves;

/// The most rows in one pass. Past a million curves, the trace tables are a small part of the work
/// even when they must be built.
pub(super) const MAX_ROWS: usize = 1 << 20;

/// An estimate of the memory that a pass takes for each curve, whatever it computes.
const BASE_BYTES_PER_ROW: usize = 300;

/// The rows that an operator has yet to pass over.
pub(super) struct PassInput {
    input: Batches,
    /// The part of a batch that did not fit the last pass.
    leftover: Option<RecordBatch>,
    /// The memory that one pass may take.
    pass_bytes: usize,
    /// The memory that a pass takes for each row, apart from the row itself.
    working_bytes: usize,
}

impl PassInput {
    /// Starts to read `input`, for passes whose results take `result_bytes` for each row.
    pub fn new(input: SendableRecordBatchStream, context: &Context, result_bytes: usize) -> Self {
        Self {
            input: input.fuse().boxed(),
            leftover: None,
            pass_bytes: context.pass_bytes,
            working_bytes: BASE_BYTES_PER_ROW + result_bytes,
        }
    }

    /// Reads as many rows as one pass has room for, but at most `max_rows`. At the end of the
    /// input, it returns no batch.
    pub async fn next(&mut self, max_rows: usize) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        let mut rows_left = max_rows;
        let mut bytes_left = self.pass_bytes;
        let working_bytes = self.working_bytes;
        loop {
            let batch = if self.leftover.is_some() {
                self.leftover.take()
            } else {
                self.input.try_next().await?
            };
            let Some(batch) = batch else { return Ok(batches) };
            if batch.num_rows() == 0 {
                continue;
            }
            let sizes =
                batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
            let row_bytes = working_bytes
                + 2 * sizes.sum::<std::result::Result<usize, _>>()? / batch.num_rows();
            let room = rows_left.min(bytes_left / row_bytes).max(usize::from(batches.is_empty()));
            if room < batch.num_rows() {
                self.leftover = Some(batch.slice(room, batch.num_rows() - room));
                batches.extend((room > 0).then(|| batch.slice(0, room)));
                return Ok(batches);
            }
            rows_left -= batch.num_rows();
            bytes_left = bytes_left.saturating_sub(row_bytes * batch.num_rows());
            batches.push(batch);
        }
    }
}

/// Returns the curves in one column of some batches, with labels looked up.
pub(super) fn curves_in(
    batches: &[RecordBatch],
    column: usize,
    context: &Context,
) -> Result<Vec<Option<Curve>>> {
    let mut rows = Vec::new();
    for batch in batches {
        rows.extend(curves(&replace_labels(batch.column(column), Ok(context), true)?)?);
    }
    Ok(rows)
}
