//! Saves the progress of a long search, within a job or the refresh of a materialized view.

use std::fmt::Debug;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use mordell_catalog::{Checkpoint, Manifest, TableWriter};

use crate::{Context, external};

/// The shortest time between two checkpoints. Within the two limits, the interval is a tenth of the
/// time that the search has run so far.
const MIN_INTERVAL: Duration = Duration::from_secs(1);

/// The longest time between two checkpoints.
const MAX_INTERVAL: Duration = Duration::from_secs(300);

/// The checkpoint of one search, which holds a count of its steps and some rows.
pub(crate) struct SearchCheckpoint<'a> {
    context: &'a Context,
    /// The name of the function that searches.
    function: &'static str,
    /// The key of the checkpoint in the manifest.
    name: String,
    started_at: Instant,
    saved_at: Instant,
    exists: bool,
}

impl<'a> SearchCheckpoint<'a> {
    /// Returns the checkpoint of a search, or `None` outside a job or a refresh.
    ///
    /// The name contains a hash of the search and of mordell's version, so that only the same
    /// search in the same version resumes from it.
    pub fn of(function: &'static str, search: &impl Debug, context: &'a Context) -> Option<Self> {
        let owner = context.owner.as_ref()?;
        let mut hasher = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), format!("{search:?}")).hash(&mut hasher);
        let name = format!("{owner}{:016x}", hasher.finish());
        let exists = context.manifest.checkpoints.contains_key(&name);
        let now = Instant::now();
        Some(Self { context, function, name, started_at: now, saved_at: now, exists })
    }

    /// Returns whether it is time to save. Once anything is saved, so is the last step.
    pub fn is_due(&self, is_last_step: bool) -> bool {
        let interval = (self.started_at.elapsed() / 10).clamp(MIN_INTERVAL, MAX_INTERVAL);
        self.saved_at.elapsed() > interval || is_last_step && self.exists
    }

    /// Returns the saved number of steps and the saved rows, if there are any.
    pub async fn read(&self) -> Result<Option<(u64, Vec<RecordBatch>)>> {
        let Some(checkpoint) = self.context.manifest.checkpoints.get(&self.name) else {
            return Ok(None);
        };
        let batches = self.context.warehouse.read(&checkpoint.files).await.map_err(external)?;
        Ok(Some((checkpoint.parts, batches)))
    }

    pub async fn write(&mut self, steps: u64, rows: &RecordBatch) -> Result<()> {
        let mut writer = TableWriter::new(&self.context.lease, self.function, rows.schema());
        writer.write(rows).await.map_err(external)?;
        let files = writer.finish().await.map_err(external)?;
        let checkpoint = Checkpoint { recipe: self.function.into(), parts: steps, files };
        let save = |manifest: &mut Manifest| {
            manifest.checkpoints.insert(self.name.clone(), checkpoint.clone());
            Ok(())
        };
        self.context.commit(save).await?;
        self.saved_at = Instant::now();
        self.exists = true;
        Ok(())
    }
}
