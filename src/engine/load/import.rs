//! Implements `mordell import`, which reads a user's files into one table in a single commit.

use std::path::PathBuf;

use datafusion::common::{Result, TableReference, exec_err};
use mordell_arith::Progress;
use mordell_catalog::{ObjectKind, TableWriter};
use mordell_formats::{CurveFile, Error, ReadOptions};
use mordell_udfs::{external, open_curve_files};

use crate::engine::namespace::name_to_write;
use crate::engine::scope::Scope;
use crate::engine::statements::changes::describe_row_count;

/// The action to take if the table already exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Existing {
    Refuse,
    Append,
    Replace,
}

/// The arguments of an import.
pub(crate) struct Import<'a> {
    /// The files, folders and glob patterns to read.
    pub paths: &'a [PathBuf],
    pub options: ReadOptions,
    pub into: &'a str,
    pub existing: Existing,
    /// A callback for each bad line, which is then skipped. Without it, the first bad line ends the
    /// import.
    pub skip_bad: Option<&'a dyn Fn(&Error)>,
}

/// Imports the files, and returns a summary for the user.
pub(crate) async fn import(
    scope: &Scope,
    Import { paths, options, into, existing, skip_bad }: Import<'_>,
) -> Result<String> {
    let context = &scope.context;
    let reference = TableReference::parse_str(into);
    let name = name_to_write(&reference)?;
    let table = context.manifest.tables.get(name);
    context.manifest.check_name(name, ObjectKind::Table, true).map_err(external)?;
    if name.is_empty() {
        return exec_err!("--into needs the name of a table");
    } else if table.is_some() && existing == Existing::Refuse {
        return exec_err!("there is already a table named {name}; add --append or --replace");
    }
    let table = table.filter(|_| existing == Existing::Append);

    let task = context.monitor.begin(format!("importing into {name}"), 0);
    let mut files = Vec::new();
    let mut skipped = 0;
    let mut on_bad = |fault| {
        skipped += 1;
        skip_bad.map(|report| report(&fault)).ok_or(fault)
    };
    for path in paths {
        files.extend(open_curve_files(path, &options, &context.access, &mut on_bad, &*task)?);
    }
    let rows = files.iter().map(CurveFile::rows).sum();
    if rows == 0 && skipped > 0 {
        return exec_err!("all {skipped} line(s) are bad, so nothing was written");
    }
    task.raise_total(rows);
    let schema = match table {
        Some(table) => context.warehouse.schema(table).await.map_err(external)?,
        None => CurveFile::common_schema(&files),
    };
    if table.is_none() {
        scope.check_dependents(name, &schema).await?;
    }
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
    let skipped = if skip_bad.is_some() {
        format!(", and skipped {skipped} bad line(s)")
    } else {
        String::new()
    };
    Ok(format!("imported {} into {name}{skipped}", describe_row_count(&written)))
}
