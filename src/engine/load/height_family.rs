//! `mordell load balakrishnan`: the table from its definition.
//!
//! One query lists the curves and another ranks them, in this process or on a cluster. Between the two,
//! this process sorts the list.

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

use super::balakrishnan::{TABLE, order};
use super::{load_in_parts, write};
use crate::engine::scope::Scope;
use crate::engine::stored_table::StoredTable;

/// The list of curves is sorted in memory. The whole published family just fits, in 6 GB.
const MAX_CURVES: usize = 250_000_000;

/// Sieving a family of this height takes a day.
const MAX_HEIGHT: u64 = 1_000_000_000_000_000;

/// What the pass for an analytic rank takes for each curve.
const BYTES_PER_CURVE: usize = 2048;

/// A part on a cluster has a row group for each of 256 slots. The number does not depend on the
/// size of the cluster, so an interrupted load can go on with another.
const CLUSTER_PART_ROWS: usize = 256 * TableWriter::ROWS_PER_GROUP;

/// Each task takes a run of the rows, so the table keeps their order. The rank has the root number's parity.
const RANKED: &str = "SELECT curve, conductor, rank, 'analytic' AS rank_source,
        1 - 2 * (rank % 2) AS root_number, height, a4, a6
    FROM (SELECT *, minimal_model([a4, a6]) AS curve, analytic_rank([a4, a6]) AS rank FROM given.rows)";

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
    // A conductor is at most the discriminant, and that 32 times the height.
    let surely_kept =
        HeightFamily::new(max_height.min(max_conductor / 32).into()).map_err(external)?;
    check_count((surely_kept.pairs() - surely_kept.pairs() / 100) as usize)?;
    let mut members = list_members(scope, max_conductor, max_height).await?;
    members.par_sort_unstable_by_key(order);
    let max_part_rows = match scope.cluster().await? {
        Some(_) => CLUSTER_PART_ROWS,
        None => scope.context.pass_bytes / BYTES_PER_CURVE,
    };
    let part_rows = members.len().div_ceil(4).min(max_part_rows).max(1);
    let part = async |range: Range<usize>| rank(scope, &members[range]).await;
    let recipe = format!("conductor {max_conductor}, height {max_height}");
    load_in_parts(scope, TABLE, &recipe, (members.len(), part_rows), part).await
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
        "SELECT a4, a6, conductor FROM height_curves({max_height}) WHERE conductor <= {max_conductor}"
    );
    let (mut rows, mut members) = (scope.run(&scope.plan_text(&sql).await?).await?, Vec::new());
    while let Some(batch) = rows.try_next().await? {
        let [a4, a6, conductor] =
            [0, 1, 2].map(|i| batch.column(i).as_primitive::<Int64Type>().values());
        let member = |i| HeightCurve { a4: a4[i], a6: a6[i], conductor: conductor[i] };
        members.extend((0..batch.num_rows()).map(member));
        check_count(members.len())?;
    }
    Ok(members)
}

/// Writes the table's files for some members, which the query reads from files that are never committed.
async fn rank(scope: &Scope, members: &[HeightCurve]) -> Result<Vec<DataFile>> {
    let context = &scope.context;
    let no_rows = bhkssw::batch(&[], "").map_err(external)?;
    if members.is_empty() {
        return write(context, TABLE, &[no_rows]).await;
    }
    let mut writer = TableWriter::new(&context.lease, TABLE, batch(&[])?.schema());
    for members in members.chunks(TableWriter::ROWS_PER_GROUP) {
        writer.write(&batch(members)?).await.map_err(external)?;
    }
    let list = Table::new(writer.finish().await.map_err(external)?);
    let source = provider_as_source(Arc::new(StoredTable::open(&list, &context.warehouse).await?));
    scope.give(LogicalPlanBuilder::scan("members", source, None)?.build()?)?;
    let files =
        scope.store(&scope.plan_text(RANKED).await?, TABLE, |_| Ok(no_rows.schema())).await?;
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
