//! Implements `RESTORE` and `OPTIMIZE`, which give a table other files without computing rows.

use std::collections::HashSet;

use datafusion::common::{Result, plan_err};
use futures::TryStreamExt;
use mordell_arith::Progress;
use mordell_catalog::{DataFile, Error, Manifest, ObjectKind, Replacement};
use mordell_udfs::{Context, external};

use super::Target;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::scope::Scope;
use crate::engine::statements::changes::{commit_statement, describe_row_count, row_count};

/// The largest total size of the files that are merged into one. It is below the size at which a
/// writer begins another file.
const MERGED_BYTES: u64 = 48 << 20;

/// Makes a new version of a table, with the rows and columns that it had at an earlier version. The
/// table may have been dropped since.
pub(super) async fn restore(
    scope: &Scope,
    home: &Context,
    name: &str,
    version: u64,
) -> Result<Outcome> {
    if let Some(kind) = home.manifest.kind_of(name).filter(|&kind| kind != ObjectKind::Table) {
        return plan_err!("{name} is a {kind}, and only a table can be restored");
    }
    let earlier = scope.earlier_table(name, version).await?;
    let schema = home.warehouse.schema(&earlier).await.map_err(external)?;
    scope.check_dependents(name, &schema).await?;
    let current = home.manifest.tables.get(name);
    let is_current: HashSet<&DataFile> = current.iter().flat_map(|table| &*table.files).collect();
    let mut files = Vec::new();
    for file in &*earlier.files {
        files.push(match is_current.contains(file) {
            true => file.clone(),
            false => home.lease.copy(file, name).await.map_err(external)?,
        });
    }
    let replace = |latest: &mut Manifest| {
        if latest.tables.get(name) != current {
            return Err(Error::Conflict(name.into()));
        }
        latest.create_table(name, files.clone(), true)?;
        latest.note_predictions(name, earlier.predicted_label.as_ref());
        Ok(())
    };
    commit_statement(home, Some((name, row_count(&files))), replace).await?;
    let rows = describe_row_count(&files);
    Ok(Command::Restore.done(format!("restored {name} to version {version}, with {rows}")))
}

/// Merges each run of small files into one file. The rows keep their order.
pub(super) async fn optimize(target: &Target<'_>) -> Result<Outcome> {
    let Target { home, name, table, schema, .. } = target;
    let runs = runs_to_merge(&table.files);
    let task = home
        .monitor
        .begin(format!("optimizing {name}"), runs.iter().map(|run| row_count(run)).sum());
    let mut merges = Vec::new();
    for run in runs {
        let mut writer = target.writer().with_source(run[0].source);
        let mut batches = home.warehouse.stream(run, schema);
        while let Some(rows) = batches.try_next().await.map_err(external)? {
            task.check().map_err(external)?;
            task.advance(rows.num_rows() as f64);
            writer.write(&rows).await.map_err(external)?;
        }
        let new = writer.finish().await.map_err(external)?;
        merges.push(Replacement { old: run.iter().map(DataFile::id).collect(), new });
    }
    if merges.is_empty() {
        return Ok(Command::Optimize.done(format!("{name} has no files to merge")));
    }
    commit_statement(home, None, |latest| latest.merge_files(name, table, &merges)).await?;
    let old: usize = merges.iter().map(|merge| merge.old.len()).sum();
    let new: usize = merges.iter().map(|merge| merge.new.len()).sum();
    Ok(Command::Optimize.done(format!("merged {old} files of {name} into {new}")))
}

/// Returns the runs of two or more consecutive files that fit into one. In a materialized view, the
/// files of a run have the same source, so that a refresh can still replace them alone.
fn runs_to_merge(mut files: &[DataFile]) -> Vec<&[DataFile]> {
    let mut runs = Vec::new();
    while let Some(first) = files.first() {
        let mut bytes = 0;
        let fits = |file: &&DataFile| {
            bytes += file.bytes;
            bytes <= MERGED_BYTES && file.source == first.source
        };
        let run;
        (run, files) = files.split_at(files.iter().take_while(fits).count().max(1));
        runs.extend((run.len() > 1).then_some(run));
    }
    runs
}
