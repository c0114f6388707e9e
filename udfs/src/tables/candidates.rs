//! Converts a sieve's best candidates to and from rows, for executors and for checkpoints.

use std::fmt::Debug;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use mordell_arith::{Candidate, Parameter};
use mordell_catalog::{Checkpoint, Manifest, TableWriter};

use crate::{Context, external};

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

/// The checkpoint in which a search saves its progress, within a job or the refresh of a
/// materialized view.
pub(super) struct SieveCheckpoint<'a> {
    context: &'a Context,
    /// The key of the checkpoint in the manifest.
    pub name: String,
}

impl<'a> SieveCheckpoint<'a> {
    /// Returns the checkpoint of a search, or `None` outside a job or a refresh.
    ///
    /// The name contains a hash of the search and of mordell's version, so that only the same
    /// search in the same version resumes from it.
    pub fn of(search: &impl Debug, context: &'a Context) -> Option<Self> {
        let mut hasher = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), format!("{search:?}")).hash(&mut hasher);
        Some(Self { context, name: format!("{}{:016x}", context.owner.as_ref()?, hasher.finish()) })
    }

    /// Returns the saved number of scored pairs and the best candidates, if any were saved.
    pub async fn read(&self) -> Result<Option<(u64, Vec<Candidate>)>> {
        let Some(checkpoint) = self.context.manifest.checkpoints.get(&self.name) else {
            return Ok(None);
        };
        let batches = self.context.warehouse.read(&checkpoint.files).await.map_err(external)?;
        Ok(Some((checkpoint.parts, batches.iter().flat_map(from_rows).collect())))
    }

    /// Saves the number of scored pairs and the best candidates among them.
    pub async fn write(&self, (done, best): (u64, &[Candidate])) -> Result<()> {
        let rows = to_rows(best)?;
        let mut writer = TableWriter::new(&self.context.lease, "sieve", rows.schema());
        writer.write(&rows).await.map_err(external)?;
        let checkpoint = Checkpoint {
            recipe: "sieve".into(),
            parts: done,
            files: writer.finish().await.map_err(external)?,
        };
        self.context
            .commit(|manifest: &mut Manifest| {
                manifest.checkpoints.insert(self.name.clone(), checkpoint.clone());
                Ok(())
            })
            .await
    }
}
