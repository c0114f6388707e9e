//! The two steps of `load balakrishnan` as queries, for a cluster. The client only sorts the list between.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::LogicalPlanBuilder;
use futures::TryStreamExt;
use mordell_arith::HeightCurve;
use mordell_catalog::{DataFile, Table, TableWriter};
use mordell_formats::bhkssw;
use mordell_udfs::external;

use super::balakrishnan::{TABLE, check_count};
use super::write;
use crate::files::Files;
use crate::tables::Scope;

/// A row group for each of 256 slots. It does not depend on the cluster, so a load goes on with any other.
pub(super) const PART_ROWS: usize = 256 * TableWriter::ROWS_PER_GROUP;

/// Each task takes a run of the rows, so the table keeps their order. The rank has the root number's parity.
const RANKED: &str = "SELECT curve, conductor, rank, 'analytic' AS rank_source,
        1 - 2 * (rank % 2) AS root_number, height, a4, a6
    FROM (SELECT *, minimal_model([a4, a6]) AS curve, analytic_rank([a4, a6]) AS rank FROM given.rows)";

pub(super) async fn members(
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

/// The table's files for some members. Those reach the executors as files that are never committed.
pub(super) async fn rank(scope: &Scope, members: &[HeightCurve]) -> Result<Vec<DataFile>> {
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
    let source = provider_as_source(Arc::new(Files::open(&list, &context.warehouse).await?));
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
