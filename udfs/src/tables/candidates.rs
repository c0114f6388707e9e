//! A sieve's best candidates so far, as rows: from an executor, or saved in a draft.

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

pub(super) fn to_rows(best: &[Candidate]) -> Result<RecordBatch> {
    let cells: [fn(&Candidate) -> i64; 3] =
        [|it| it.0.into(), |it| it.1.numerator, |it| it.1.denominator];
    let columns =
        cells.map(|cell| Arc::new(Int64Array::from_iter_values(best.iter().map(cell))) as ArrayRef);
    Ok(RecordBatch::try_from_iter(COLUMNS.into_iter().zip(columns))?)
}

pub(super) fn from_rows(batch: &RecordBatch) -> impl Iterator<Item = Candidate> {
    let [score, a, b] = COLUMNS.map(|name| batch[name].as_primitive::<Int64Type>().values());
    (0..batch.num_rows())
        .map(|i| (score[i] as i16, Parameter { numerator: a[i], denominator: b[i] }))
}

/// The draft in which one search of a job or a materialized view keeps its progress.
pub(super) struct SieveCheckpoint<'a> {
    context: &'a Context,
    pub name: String,
}

impl<'a> SieveCheckpoint<'a> {
    pub fn of(search: &impl Debug, context: &'a Context) -> Option<Self> {
        let mut recipe = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), format!("{search:?}")).hash(&mut recipe);
        Some(Self { context, name: format!("{}{:016x}", context.owner.as_ref()?, recipe.finish()) })
    }

    pub async fn read(&self) -> Result<Option<(u64, Vec<Candidate>)>> {
        let Some(checkpoint) = self.context.manifest.checkpoints.get(&self.name) else {
            return Ok(None);
        };
        let batches = self.context.warehouse.read(&checkpoint.files).await.map_err(external)?;
        Ok(Some((checkpoint.parts, batches.iter().flat_map(from_rows).collect())))
    }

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
