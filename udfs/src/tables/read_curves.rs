//! `read_curves`: files of curves as a table.

use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::streaming::StreamingTable;
use mordell_catalog::formats::{Batches, CurveFile, expand};

use super::generated::Partition;
use super::{TableFunction, scan};
use crate::{Entry, external};

pub(super) const READ_CURVES: TableFunction = TableFunction {
    entry: Entry {
        usage: "read_curves(path)",
        description: "The rows of a file, a folder or a pattern such as `'data/*.gz'`, in any of the \
            [formats](files.md) that `mordell import` reads, with the curves in the column `curve`. The \
            files are checked, and their columns found, when the query is planned.",
        example: "COPY (SELECT -1 AS a4, 0 AS a6) TO 'mine.csv';\nSELECT * FROM read_curves('mine.csv')",
    },
    positional: &["path"],
    options: &[],
    plan: |arguments| {
        let (path, context): (String, _) = (arguments.required("path")?, arguments.context()?);
        let paths = expand(Path::new(&path), &|path| context.access.check_path(path).map(drop));
        let open = |path: &std::path::PathBuf| CurveFile::open(path, &mut Err, &*context.monitor);
        let files = paths.and_then(|paths| paths.iter().map(open).collect::<Result<Vec<_>, _>>());
        let files = Arc::new(files.map_err(external)?);
        let schema = CurveFile::common_schema(&files);
        let partition = Partition::new(&schema, move |schema| {
            let files = Arc::clone(&files);
            let failed = |error| -> Batches { Box::new(std::iter::once(Err(error))) };
            let batches = (0..files.len())
                .flat_map(move |i| files[i].batches(&schema).unwrap_or_else(failed));
            Box::new(batches.map(|batch| batch.map_err(external)))
        });
        scan("read_curves()", StreamingTable::try_new(schema, vec![partition])?)
    },
};
