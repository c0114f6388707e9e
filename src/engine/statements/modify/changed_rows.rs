//! Reads the rows that `UPDATE` or `DELETE` changes, in step with the files that hold them.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Int64Type, UInt64Type};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;

/// The result of a query whose columns are the id of a file, the number of a row in that file, and
/// any new values. It is sorted by the first two.
pub(super) struct ChangedRows {
    stream: SendableRecordBatchStream,
    /// The rows of the current batch that have not been taken.
    rest: RecordBatch,
}

/// The changes to one batch of a file.
pub(super) struct Changes {
    /// The indices of the changed rows within the batch, each once and in ascending order.
    pub rows: Vec<usize>,
    /// Whether the query has given some row more than once. If so, `values` does not match `rows`.
    pub has_repeats: bool,
    /// The columns of new values.
    pub values: Vec<ArrayRef>,
}

impl ChangedRows {
    pub fn new(stream: SendableRecordBatchStream) -> Self {
        Self { rest: RecordBatch::new_empty(stream.schema()), stream }
    }

    /// Returns the id of the file with the next change, or `None` after the last change.
    pub async fn next_file(&mut self) -> Result<Option<u64>> {
        while self.rest.num_rows() == 0 {
            let Some(batch) = self.stream.try_next().await? else { return Ok(None) };
            self.rest = batch;
        }
        Ok(Some(file_ids(&self.rest)[0]))
    }

    /// Removes and returns the changes to some rows of a file. Those to its earlier rows must have
    /// been taken.
    pub async fn take(&mut self, file: u64, rows: Range<usize>) -> Result<Changes> {
        let mut parts = Vec::new();
        while self.next_file().await? == Some(file) {
            let in_file = file_ids(&self.rest).partition_point(|&id| id == file);
            let numbers = &row_numbers(&self.rest)[..in_file];
            let count = numbers.partition_point(|&row| (row as usize) < rows.end);
            if count == 0 {
                break;
            }
            parts.push(self.rest.slice(0, count));
            self.rest = self.rest.slice(count, self.rest.num_rows() - count);
        }
        let taken = concat_batches(&self.rest.schema(), &parts)?;
        let mut indices =
            Vec::from_iter(row_numbers(&taken).iter().map(|&row| row as usize - rows.start));
        indices.dedup();
        let has_repeats = indices.len() < taken.num_rows();
        Ok(Changes { rows: indices, has_repeats, values: taken.columns()[2..].to_vec() })
    }
}

fn file_ids(batch: &RecordBatch) -> &[u64] {
    batch.column(0).as_primitive::<UInt64Type>().values()
}

fn row_numbers(batch: &RecordBatch) -> &[i64] {
    batch.column(1).as_primitive::<Int64Type>().values()
}
