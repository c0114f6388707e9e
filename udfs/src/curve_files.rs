//! Opens the files that a path names, for `mordell import` and the table functions that read files.

use std::path::Path;

use datafusion::common::Result;
use mordell_arith::Progress;
use mordell_catalog::fields_of_parquet;
use mordell_formats::{BadRowHandler, CurveFile, Error, ParquetFields, ReadOptions, expand};

use crate::{Access, external};

/// Opens and checks a file, the files below a folder, or those that match a pattern.
pub fn open_curve_files(
    path: &Path,
    options: &ReadOptions,
    access: &Access,
    on_bad: BadRowHandler,
    progress: &dyn Progress,
) -> Result<Vec<CurveFile>> {
    let check_access =
        |path: &Path| access.check_path(path).map(drop).map_err(|it| Error::Callback(it.into()));
    let parquet_fields: ParquetFields =
        |footer, schema, place| Ok(fields_of_parquet(footer, schema, place)?);
    let paths = expand(path, &check_access).map_err(external)?;
    let files =
        paths.iter().map(|path| CurveFile::open(path, options, parquet_fields, on_bad, progress));
    files.collect::<mordell_formats::Result<_>>().map_err(external)
}
