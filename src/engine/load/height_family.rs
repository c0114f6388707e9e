//! Implements `mordell load balakrishnan`, which computes the table from its definition.
//!
//! One query lists the curves and another computes their ranks, in this process or on a cluster.
//! Between the two, this process sorts the list.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{Result, exec_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use futures::TryStreamExt;
use mordell_arith::{HeightCurve, HeightFamily, MAX_ANALYTIC_CONDUCTOR};
use mordell_catalog::{DataFile, Table, TableWriter};
use mordell_formats::bhkssw;
use mordell_udfs::external;
use rayon::prelude::*;

use super::balakrishnan::{TABLE, sort_key};
use super::{load_in_parts, write_batches};
use crate::engine::scope::Scope;
use crate::engine::stored_table::StoredTable;

/// The maximum number of curves, whose list is sorted in memory. The whole published family just
/// fits, and takes 6 GB.
const MAX_CURVES: usize = 250_000_000;

/// The maximum height. Sieving a family of this height takes a day.
const MAX_HEIGHT: u64 = 1_000_000_000_000_000;

/// The memory for each curve in the pass that computes analytic ranks.
const BYTES_PER_CURVE: usize = 2048;

/// The number of rows in a part on a cluster, which is one row group for each of 256 slots. It does
/// not depend on the size of the cluster, so an interrupted load can resume on another cluster.
const CLUSTER_PART_ROWS: usize = 256 * TableWriter::ROWS_PER_GROUP;

/// The query that computes the table's rows. Each task reads consecutive rows, so the table keeps
/// their order. The root number follows from the parity of the analytic rank.
const RANKED: &str = "SELECT curve, conductor, rank, 'analytic' AS rank_source,
        1 - 2 * (rank % 2) AS root_number, height, a4, a6
    FROM (SELECT *, minimal_model([a4, a6]) AS curve, analytic_rank([a4, a6]) AS rank
        FROM given.rows)";

/// Lists the family, sorts it by conductor, and computes the analytic ranks a part at a time.
pub(crate) async fn build_balakrishnan(
    scope: &Scope,
    max_conductor: u64,
    max_height: u64,
) -> Result<String> {
    if max_conductor > MAX_ANALYTIC_CONDUCTOR || max_height > MAX_HEIGHT {
        return exec_err!(
            "a load goes up to conductor {:e} and height {:e}",
            MAX_ANALYTIC_CONDUCTOR as f64,
            MAX_HEIGHT as f64
        );
    }
    // Fail early if there are certainly too many curves. The conductor is at most |Δ|, which is at
    // most 32 times the height, so every curve up to this height is kept. More than 99 % of the
    // pairs (a4, a6) are members of the family.
    let surely_kept =
        HeightFamily::new(max_height.min(max_conductor / 32).into()).map_err(external)?;
    check_count((surely_kept.pairs() - surely_kept.pairs() / 100) as usize)?;
    let mut members = list_members(scope, max_conductor, max_height).await?;
    members.par_sort_unstable_by_key(sort_key);
    let max_part_rows = match scope.cluster().await? {
        Some(_) => CLUSTER_PART_ROWS,
        None => scope.context.pass_bytes / BYTES_PER_CURVE,
    };
    let part_rows = members.len().div_ceil(4).min(max_part_rows).max(1);
    let write_part =
        async |range: Range<usize>| Ok(vec![write_ranked(scope, &members[range]).await?]);
    let recipe = format!("conductor {max_conductor}, height {max_height}");
    load_in_parts(scope, &[TABLE], &recipe, members.len(), part_rows, write_part).await
}

fn check_count(curves: usize) -> Result<()> {
    if curves > MAX_CURVES {
        return exec_err!(
            "a load takes at most {MAX_CURVES} curves; lower --max-conductor or --max-height"
        );
    }
    Ok(())
}

async fn list_members(
    scope: &Scope,
    max_conductor: u64,
    max_height: u64,
) -> Result<Vec<HeightCurve>> {
    let sql = format!(
        "SELECT a4, a6, conductor FROM height_curves({max_height}) \
         WHERE conductor <= {max_conductor}"
    );
    let mut rows = scope.run(&scope.plan_text(&sql).await?).await?;
    let mut members = Vec::new();
    while let Some(batch) = rows.try_next().await? {
        let [a4, a6, conductor] =
            [0, 1, 2].map(|i| batch.column(i).as_primitive::<Int64Type>().values());
        let member = |i| HeightCurve { a4: a4[i], a6: a6[i], conductor: conductor[i] };
        members.extend((0..batch.num_rows()).map(member));
        check_count(members.len())?;
    }
    Ok(members)
}

/// Computes the ranks of some members, and writes their rows as files of the table. The query reads
/// the members from temporary files, which are never committed.
async fn write_ranked(scope: &Scope, members: &[HeightCurve]) -> Result<Vec<DataFile>> {
    let context = &scope.context;
    let no_rows = bhkssw::batch(&[], "").map_err(external)?;
    if members.is_empty() {
        return write_batches(context, TABLE, &[no_rows]).await;
    }
    let mut writer = TableWriter::new(&context.lease, TABLE, batch(&[])?.schema());
    for members in members.chunks(TableWriter::ROWS_PER_GROUP) {
        writer.write(&batch(members)?).await.map_err(external)?;
    }
    let list = Table::new(writer.finish().await.map_err(external)?);
    let source =
        provider_as_source(Arc::new(StoredTable::open(TABLE, &list, context, false).await?));
    scope.register_given_rows(LogicalPlanBuilder::scan("members", source, None)?.build()?)?;
    let files = scope
        .store(&scope.context, &scope.plan_text(RANKED).await?, TABLE, |_| Ok(no_rows.schema()))
        .await?;
    context.lease.discard(&list.files).await.map_err(external)?;
    Ok(files)
}

fn batch(members: &[HeightCurve]) -> Result<RecordBatch> {
    let column = |cell: fn(&HeightCurve) -> i64| {
        Arc::new(Int64Array::from_iter_values(members.iter().map(cell))) as ArrayRef
    };
    Ok(RecordBatch::try_from_iter([
        ("conductor", column(|member| member.conductor)),
        ("height", column(|member| member.height())),
        ("a4", column(|member| member.a4)),
        ("a6", column(|member| member.a6)),
    ])?)
}
