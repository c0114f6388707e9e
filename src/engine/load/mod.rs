//! Loads the two databases of curves, and users' own files, into tables.

mod balakrishnan;
mod dump;
mod height_family;
mod import;
mod lmfdb;

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, exec_err};
use mordell_arith::Progress;
use mordell_catalog::{Checkpoint, DataFile, Error, Manifest, ObjectKind, Table, TableWriter};
use mordell_formats::Source;
use mordell_udfs::{Context, external};

use crate::engine::scope::Scope;
use crate::engine::session::Session;
use crate::engine::statements::changes::describe_row_count;
pub(crate) use import::{Existing, Import, import};
pub(crate) use lmfdb::load_lmfdb;

/// The maximum number of parts in a load from files. Each part ends with a commit, which lists
/// the files of all the parts so far.
const MAX_PARTS: usize = 32;

impl Session {
    /// Returns the scope of a load or an import. Its commits record `command` as their statement.
    pub(crate) async fn scope_of_load(&self, context: Context, command: &str) -> Result<Scope> {
        context.access.check_write("a load")?;
        context.lease.set_statement(command);
        self.scope(context).await
    }
}

/// Loads the Balakrishnan curves from their authors' files, or generates them if none are given.
pub(crate) async fn load_balakrishnan(
    scope: &Scope,
    from: Option<&str>,
    max_conductor: u64,
    max_height: u64,
) -> Result<String> {
    match from {
        Some(from) => balakrishnan::read_balakrishnan(scope, from, max_conductor, max_height).await,
        None => height_family::build_balakrishnan(scope, max_conductor, max_height).await,
    }
}

/// Builds `tables` from a number of `items`, `per_part` at a time, and returns a summary of the first
/// table. `write_part` writes the files of each table for a range of the items.
///
/// Each part is committed to a checkpoint, so an interrupted load resumes from there if its
/// `recipe` is the same. Queries see the old tables, or none, until the last part is committed.
async fn load_in_parts(
    scope: &Scope,
    tables: &[&str],
    recipe: &str,
    items: usize,
    per_part: usize,
    write_part: impl AsyncFn(Range<usize>) -> Result<Vec<Vec<DataFile>>>,
) -> Result<String> {
    let context = &scope.context;
    let table = tables[0];
    for table in tables {
        context.manifest.check_name(table, ObjectKind::Table, true).map_err(external)?;
    }
    let version = env!("CARGO_PKG_VERSION");
    let recipe = format!("mordell {version}, {tables:?}, {items} by {per_part}: {recipe}");
    let checkpoints_of = |manifest: &Manifest| {
        let saved = |table: &&str| {
            manifest.checkpoints.get(*table).filter(|it| it.recipe == recipe).cloned()
        };
        let empty = Checkpoint { recipe: recipe.clone(), parts: 0, files: Vec::new() };
        tables.iter().map(saved).collect::<Option<_>>().unwrap_or_else(|| vec![empty; tables.len()])
    };
    let mut checkpoints: Vec<Checkpoint> = checkpoints_of(&context.manifest);
    let parts = items.div_ceil(per_part).max(1);
    let parts_done = checkpoints[0].parts as usize;
    let task = context.monitor.begin(format!("loading {table}"), (parts - parts_done) as u64);
    for part in parts_done..parts {
        let written = write_part(part * per_part..items.min((part + 1) * per_part)).await?;
        for ((table, checkpoint), files) in tables.iter().zip(&mut checkpoints).zip(written) {
            checkpoint.files.extend(files);
            checkpoint.parts += 1;
            if part == parts_done && !checkpoint.files.is_empty() {
                let columns = context.warehouse.schema(&Table::new(checkpoint.files.clone())).await;
                scope.check_dependents(table, &*columns.map_err(external)?).await?;
            }
        }
        let is_last = part + 1 == parts;
        if table == "lmfdb" && is_last && checkpoints[0].files.iter().all(|file| file.rows == 0) {
            return exec_err!("no curve lies within the limits, so {table} stays as it was");
        }
        let commit = |manifest: &mut Manifest| {
            if checkpoints_of(manifest)[0].parts != part as u64 {
                return Err(Error::Conflict(table.into()));
            }
            for (&table, checkpoint) in tables.iter().zip(&checkpoints) {
                if is_last {
                    manifest.checkpoints.remove(table);
                    manifest.create_table(table, checkpoint.files.clone(), true)?;
                } else {
                    manifest.checkpoints.insert(table.into(), checkpoint.clone());
                }
            }
            Ok(())
        };
        context.commit(commit).await?;
        task.advance(1.0);
    }
    let resumed = if parts_done > 0 {
        format!(", going on from part {} of {parts}", parts_done + 1)
    } else {
        String::new()
    };
    Ok(format!("loaded {} into {table}{resumed}", describe_row_count(&checkpoints[0].files)))
}

/// Writes batches as new files for `table`, without committing them.
async fn write_batches(
    context: &Context,
    table: &str,
    batches: &[RecordBatch],
) -> Result<Vec<DataFile>> {
    let Some(first) = batches.first() else { return exec_err!("no file lies within the limits") };
    let mut writer = TableWriter::new(&context.lease, table, first.schema());
    for batch in batches {
        writer.write(batch).await.map_err(external)?;
    }
    writer.finish().await.map_err(external)
}

/// Opens a folder, a file or a URL. Downloads are retried for as long as requests to S3 are.
fn open_source(location: &str) -> Result<Source> {
    let retries = mordell_catalog::retries().map_err(external)?;
    Source::open(location, retries).map_err(external)
}

/// Returns the recipe of a load from files, which identifies its input and limits. A load resumes
/// only from a checkpoint with the same recipe.
fn recipe(source: &Source, files: &[String], limits: &[u64]) -> String {
    use std::hash::{DefaultHasher, Hash, Hasher};
    let mut hasher = DefaultHasher::new();
    files.iter().for_each(|file| source.fingerprint(file).hash(&mut hasher));
    format!("files {:016x}, limits {limits:?}", hasher.finish())
}
