//! Implements `mordell load balakrishnan --from`, which reads the table from its authors' files.

use std::ops::Range;

use datafusion::common::Result;
use mordell_arith::{HeightCurve, Progress};
use mordell_formats::bhkssw;
use mordell_udfs::external;
use rayon::prelude::*;

use super::{MAX_PARTS, load_in_parts, open_source, recipe, write_batches};
use crate::engine::scope::Scope;

pub(super) const TABLE: &str = "balakrishnan";

/// Reads the authors' files, and keeps their ranks.
pub(crate) async fn read_balakrishnan(
    scope: &Scope,
    from: &str,
    max_conductor: u64,
    max_height: u64,
) -> Result<String> {
    let context = &scope.context;
    let source = open_source(from)?;
    let files = bhkssw::files(&source, max_height).map_err(external)?;
    let write_part = async |range: Range<usize>| {
        let mut rows = Vec::new();
        for file in &files[range] {
            context.monitor.check().map_err(external)?;
            let bytes = source.get(file).await.map_err(external)?;
            rows.extend(
                bhkssw::read(&source.place(file), bytes, max_conductor, max_height)
                    .map_err(external)?,
            );
        }
        rows.par_sort_unstable_by_key(|row| sort_key(&row.member));
        let rows = bhkssw::batch(&rows, "bhkssw").map_err(external)?;
        Ok(vec![write_batches(context, TABLE, &[rows]).await?])
    };
    let files_per_part = files.len().div_ceil(MAX_PARTS).max(1);
    let summary = load_in_parts(
        scope,
        &[TABLE],
        &recipe(&source, &files, &[max_conductor, max_height]),
        files.len(),
        files_per_part,
        write_part,
    )
    .await?;
    Ok(format!("{summary}, from {} file(s) in {from}", files.len()))
}

/// Returns the key by which the rows of the table are sorted.
pub(super) fn sort_key(member: &HeightCurve) -> (i64, i64, i64) {
    (member.conductor, member.a4, member.a6)
}
