//! The table functions that train, apply, score and exchange models.

mod builtin_columns;
pub(super) mod compare;
pub(super) mod confusion;
pub(super) mod evaluate;
pub(super) mod export;
pub(super) mod features;
pub(super) mod import;
pub(super) mod importance;
pub(super) mod inspect;
mod options;
pub(crate) mod predict;
mod rows;
mod scores;
mod store;
mod traces;
pub(super) mod train;
pub(super) mod tune;

use std::ops::ControlFlow;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use mordell_arith::Progress;
use mordell_learn::ProgressCallback;

use crate::{Context, external};

/// Runs long work of the `learn` crate off the asynchronous threads, with a progress bar that has
/// this label. The work ends when the statement is cancelled.
async fn compute<T: Send + 'static>(
    context: &Context,
    label: String,
    work: impl FnOnce(ProgressCallback) -> mordell_learn::Result<T> + Send + 'static,
) -> Result<T> {
    let task = context.monitor.begin(label, 1);
    let progress = move |fraction| {
        task.set_done(fraction);
        if task.cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    // The scope moves the work to a rayon thread, so that each of its many small parallel steps does
    // not have to wake a thread outside the pool.
    let work = move || rayon::scope(|_| work(&progress));
    tokio::task::spawn_blocking(work).await.map_err(external)?.map_err(external)
}

/// Returns a batch of named columns, all of which may hold NULLs.
fn batch(columns: impl IntoIterator<Item = (&'static str, ArrayRef)>) -> Result<RecordBatch> {
    let columns = columns.into_iter().map(|(name, column)| (name, column, true));
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}
