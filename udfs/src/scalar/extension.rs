//! The function `extend_points`, which searches for further independent points.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{
    Error, ExtensionEffort, ExtensionState, PointGroup, PointList, Progress, excerpt,
};
use rayon::prelude::*;
use tokio::runtime::Handle;

use super::Function;
use super::Parameter::{Curve, Integer, Points};
use super::group::{group, point_column};
use super::rows::{integer, map_rows};
use crate::checkpoint::SearchCheckpoint;
use crate::{Context, Entry, Task, external, wait_for};

pub(super) const FUNCTIONS: &[Function] = &[Function::costly(
    Entry {
        usage: "extend_points(curve, points [, effort])",
        description: "Returns the given points, followed by the further independent points that a \
            [search on quartics](search.md#further-points) finds. It needs no factoring of the \
            discriminant, so it suits curves that are too large for `descent`. It may miss points. \
            `effort` is from 0 to 10, and 2 by default. Each step takes about five times as long.",
        example: "SELECT points_rank(curve, extend_points(curve, '[[0,2]]', 0)) AS rank_at_least\n\
            FROM (SELECT '[0,0,1,-7,6]' AS curve)",
    },
    &[Curve, Points, Integer],
    |_| DataType::Utf8,
    extend_points,
)
.requiring(2)];

/// The arguments of one row. Their `Debug` output is hashed to name its checkpoint.
#[derive(Debug)]
struct Extension {
    group: PointGroup,
    points: PointList,
    effort: ExtensionEffort,
}

fn extend_points(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let effort = |text: &&str| {
        let too_large = || Error::BadExtensionEffort(excerpt(text));
        ExtensionEffort::new(integer(text)?.to_i128().ok_or_else(too_large)?)
    };
    let read = |row: &[&str]| {
        let effort = row.get(2).map(effort).transpose()?.unwrap_or_default();
        Ok(Extension { group: group(row[0])?, points: row[1].parse()?, effort })
    };
    let rows = map_rows(columns, context, read)?;
    let task = context.monitor.begin("searching for points", rows.iter().flatten().count() as u64);
    let runtime = Handle::current();
    let extend = |row: &Extension| row.run(context, &runtime, &task);
    let extended = rows.par_iter().map(|row| row.as_ref().map(extend).transpose());
    point_column(extended.collect::<Result<_>>()?)
}

impl Extension {
    fn run(&self, context: &Context, runtime: &Handle, task: &Task) -> Result<PointList> {
        let _within_runtime = runtime.enter();
        let mut checkpoint = SearchCheckpoint::of("extend_points", self, context);
        let saved = checkpoint.as_ref().map(|it| wait_for(it.read())?).transpose()?.flatten();
        let state = saved.map(from_rows).transpose()?.unwrap_or_default();
        let mut shown = 0.0;
        let mut saving = Ok(());
        let mut on_step = |state: &ExtensionState, fraction: f64| {
            // A new point starts the searches again, but the progress does not go back.
            task.advance((fraction - shown).max(0.0));
            shown = fraction.max(shown);
            if let Some(checkpoint) = checkpoint.as_mut().filter(|it| it.is_due(fraction == 1.0)) {
                saving = to_rows(state)
                    .and_then(|rows| wait_for(checkpoint.write(state.searches, &rows))?);
            }
            if saving.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let points =
            self.group.extend(&self.points, self.effort, state, &mut on_step, &*context.monitor);
        saving.and(points.map_err(external))
    }
}

fn to_rows(state: &ExtensionState) -> Result<RecordBatch> {
    let found: ArrayRef = Arc::new(StringArray::from(vec![state.found.to_string()]));
    Ok(RecordBatch::try_from_iter([("found", found)])?)
}

fn from_rows((searches, batches): (u64, Vec<RecordBatch>)) -> Result<ExtensionState> {
    let found = batches.iter().flat_map(|batch| batch["found"].as_string::<i32>()).flatten().next();
    Ok(ExtensionState { found: found.unwrap_or("[]").parse().map_err(external)?, searches })
}
