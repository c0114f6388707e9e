//! `mordell import`: users' own files into one table, all of them or nothing.

use std::path::PathBuf;

use datafusion::common::{Result, TableReference, exec_err};
use mordell_arith::Watch;
use mordell_catalog::formats::CurveFile;
use mordell_catalog::{Kind, TableWriter};
use mordell_udfs::{Context, external};

use crate::changes::{count, name_to_write};

/// What to do if the table exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Existing {
    Refuse,
    Append,
    Replace,
}

pub(crate) async fn import(
    context: &Context,
    paths: &[PathBuf],
    into: &str,
    existing: Existing,
) -> Result<String> {
    let reference = TableReference::parse_str(into);
    let name = name_to_write(&reference)?;
    let table = context.manifest.tables.get(name);
    context.manifest.check_name(name, Kind::Table, true).map_err(external)?;
    if name.is_empty() {
        return exec_err!("--into needs the name of a table");
    } else if table.is_some() && existing == Existing::Refuse {
        return exec_err!("there is already a table named {name}; add --append or --replace");
    }
    let table = table.filter(|_| existing == Existing::Append);

    let task = context.monitor.begin(format!("importing into {name}"), 0);
    let files = paths
        .iter()
        .map(|path| CurveFile::open(path, &*task))
        .collect::<mordell_catalog::Result<Vec<_>>>()
        .map_err(external)?;
    task.expect(files.iter().map(CurveFile::rows).sum());
    let schema = match table {
        Some(table) => context.warehouse.schema(table).await.map_err(external)?,
        None => CurveFile::common_schema(&files),
    };
    let mut writer = TableWriter::new(&context.lease, name, schema.clone());
    for file in &files {
        for batch in file.batches(&schema).map_err(external)? {
            let batch = batch.map_err(external)?;
            writer.write(&batch).await.map_err(external)?;
            task.advance(batch.num_rows() as f64);
            task.check().map_err(external)?;
        }
    }
    let written = writer.finish().await.map_err(external)?;
    context
        .commit(|manifest| match table {
            Some(table) => manifest.append(name, table, &written),
            None => manifest.create_table(name, written.clone(), existing == Existing::Replace),
        })
        .await?;
    Ok(format!("imported {} into {name}", count(&written)))
}
