//! Resolves the file or folder that a `COPY` statement writes.

use std::path::PathBuf;

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::dml::CopyTo;
use mordell_udfs::Context;
use url::Url;

/// Returns the path that a `COPY` writes, or an error if the statement may not write there.
pub(crate) fn copy_target(context: &Context, copy: &CopyTo) -> Result<PathBuf> {
    let written = &copy.output_url;
    let path = match Url::parse(written) {
        Ok(url) if url.scheme() == "file" || written.contains("://") => {
            url.to_file_path().ok().filter(|_| url.scheme() == "file")
        }
        _ => Some(written.into()),
    };
    match path {
        Some(path) => context.output_path("COPY", &path),
        None => plan_err!("COPY writes only to local files, found {written}"),
    }
}
