//! Implements `mordell load lmfdb`, which loads Cremona's tables with the LMFDB's labels.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::Result;
use mordell_catalog::ObjectKind;
use mordell_formats::{CurveFile, cremona};
use mordell_udfs::{GENERATOR_TABLE, LABEL_TABLE, external};
use rayon::prelude::*;

use super::{MAX_PARTS, dump, load_in_parts, open_source, recipe, write_batches};
use crate::engine::scope::Scope;

/// Loads the tables `lmfdb` and `lmfdb_generators` from `from`.
/// The default source is PARI's elldata if it is installed,
/// and otherwise the public copy of ecdata.
pub(crate) async fn load_lmfdb(
    scope: &Scope,
    from: Option<&str>,
    max_conductor: u64,
) -> Result<String> {
    if let Some(path) = from.filter(|path| CurveFile::is_from_lmfdb(Path::new(path))) {
        return dump::load(scope, path, max_conductor).await;
    }
    let context = &scope.context;
    let installed =
        || cremona::ELLDATA_FOLDERS.into_iter().find(|folder| Path::new(folder).is_dir());
    let location = from.or_else(installed).unwrap_or(cremona::ECDATA_URL);
    let source = open_source(location)?;
    let files = cremona::files(&source, max_conductor).map_err(external)?;
    let tables =
        &[LABEL_TABLE, GENERATOR_TABLE][..1 + usize::from(may_store_generators(scope).await?)];
    let unlabelled = AtomicUsize::new(0);
    let write_part = async |range: Range<usize>| {
        let mut contents = Vec::new();
        for file in &files[range] {
            contents.push(cremona::fetch(&source, file).await.map_err(external)?);
        }
        let read = |(place, bytes): (String, _)| {
            cremona::read(&place, bytes, max_conductor, &*context.monitor).map_err(external)
        };
        let batches = contents.into_par_iter().map(read).collect::<Result<Vec<_>>>()?;
        unlabelled
            .fetch_add(batches.iter().map(|[rows, _]| rows["label"].null_count()).sum(), Relaxed);
        let mut written = Vec::new();
        for (index, table) in tables.iter().enumerate() {
            let rows: Vec<_> = batches.iter().map(|pair| pair[index].clone()).collect();
            written.push(write_batches(context, table, &rows).await?);
        }
        Ok(written)
    };
    let files_per_part = files.len().div_ceil(MAX_PARTS).max(1);
    let summary = load_in_parts(
        scope,
        tables,
        &recipe(&source, &files, &[max_conductor]),
        files.len(),
        files_per_part,
        write_part,
    )
    .await?;
    let gaps = match unlabelled.into_inner() {
        0 => String::new(),
        count => {
            format!("; {count} have no LMFDB label, because their conductor is listed only in part")
        }
    };
    Ok(format!("{summary}, from {} file(s) in {location}{gaps}", files.len()))
}

/// Returns whether the name of the table of generators is free, or belongs to an earlier load. If the
/// user has given that name to something else, it gives a warning.
async fn may_store_generators(scope: &Scope) -> Result<bool> {
    let context = &scope.context;
    let is_ours = match context.manifest.kind_of(GENERATOR_TABLE) {
        None => true,
        Some(ObjectKind::Table) => {
            let table = &context.manifest.tables[GENERATOR_TABLE];
            let schema = context.warehouse.schema(table).await.map_err(external)?;
            schema.fields().iter().map(|field| field.name()).eq([
                "conductor",
                "curve",
                "generators",
            ])
        }
        Some(_) => false,
    };
    if !is_ours {
        let warning =
            format!("no generators are stored, because the name {GENERATOR_TABLE} is in use");
        context.monitor.warn(warning);
    }
    Ok(is_ours)
}
