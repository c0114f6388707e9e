//! Which plans a cluster can be trusted with. The others would give wrong rows there, and no error.

use std::sync::Arc;

use ballista_scheduler::planner::{DefaultDistributedPlanner, DistributedPlanner};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::execution::SessionState;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::memory::LazyMemoryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, displayable};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use mordell_udfs::external;

use super::protocol::codec;

/// An error means that the plan cannot be sent at all.
pub(super) fn is_safe(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    Ok(!job.exists(|node| Ok(needs_one_process(&**node)))?
        && survives_encoding(job, state)?
        && survives_staging(job, state)?)
}

/// Whether a node's partitions share state, which Ballista's tasks would each keep by themselves.
fn needs_one_process(node: &dyn ExecutionPlan) -> bool {
    use JoinType::*;
    if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
        // Every task would give the left rows that found no match in its own part of the right.
        join.right().output_partitioning().partition_count() > 1
            && !matches!(join.join_type(), Inner | Right | RightSemi | RightAnti | RightMark)
    } else {
        node.is::<ScalarSubqueryExec>() || node.is::<HashJoinExec>()
    }
}

/// DataFusion's codec knows not every node, nor every field of those that it knows.
fn survives_encoding(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    let bytes = physical_plan_to_bytes_with_extension_codec(Arc::clone(job), &*codec())?;
    let copy = physical_plan_from_bytes_with_extension_codec(&bytes, &state.task_ctx(), &*codec())?;
    // Whether a column may be NULL is only a hint.
    let [sent, received] = [job, &copy].map(|plan| {
        displayable(&**plan).set_show_schema(true).indent(true).to_string().replace(";N", "")
    });
    // A series of times would forget its order and its choice of columns, and not show it.
    Ok(sent == received && !job.exists(|node| Ok(node.is::<LazyMemoryExec>()))?)
}

/// Ballista optimises each stage again, without knowing the order of its input. That can drop the merge
/// before an OFFSET, cut a sort short, or put a shuffle inside a task. So its stages must hold
/// all the plan's steps, and no other but sorts that lose no row.
fn survives_staging(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    let stages = DefaultDistributedPlanner::new()
        .plan_query_stages(&String::new().into(), Arc::clone(job), state.config_options())
        .map_err(external)?;
    let (mut planned, mut staged) = (Vec::new(), Vec::new());
    job.apply(|node| {
        planned.extend(step(node).filter(|_| !node.is::<RepartitionExec>()));
        Ok(TreeNodeRecursion::Continue)
    })?;
    for stage in &stages {
        if stage.children()[0].exists(|node| Ok(misses_its_order(&**node)))? {
            return Ok(false);
        }
        stage.children()[0].apply(|node| {
            staged.extend(step(node));
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    let is_harmless =
        |added: &Step| added.is_sort && (added.fetch.is_none() || planned.contains(added));
    let has_all = planned.iter().all(|step| {
        staged
            .iter()
            .position(|other| other == step)
            .map(|place| staged.swap_remove(place))
            .is_some()
    });
    Ok(has_all && staged.iter().all(is_harmless))
}

/// Whether it is a window that counted on an order which a shuffle has hidden.
fn misses_its_order(node: &dyn ExecutionPlan) -> bool {
    let bounded = node.downcast_ref::<BoundedWindowAggExec>().map(|it| it.partition_by_sort_keys());
    let whole = node.downcast_ref::<WindowAggExec>().map(|it| it.partition_by_sort_keys());
    bounded.or(whole).is_some_and(|keys| keys.is_err())
}

/// What a node does to its rows. A merge does the same as a sort.
#[derive(PartialEq)]
struct Step {
    /// Of a sort, its keys.
    name: String,
    is_sort: bool,
    fetch: Option<usize>,
    /// Whether it picks rows by their place in an order.
    picks_in_order: bool,
}

fn step(node: &Arc<dyn ExecutionPlan>) -> Option<Step> {
    let merge = node.downcast_ref::<SortPreservingMergeExec>().map(|it| it.expr());
    let order = merge.or(node.downcast_ref::<SortExec>().map(SortExec::expr));
    let (input, fetch) = (*node.children().first()?, node.fetch());
    let picks = order.is_none() && (fetch.is_some() || node.is::<GlobalLimitExec>());
    let step = Step {
        name: order.map_or(node.name().into(), ToString::to_string),
        is_sort: order.is_some(),
        fetch,
        picks_in_order: picks && input.output_ordering().is_some(),
    };
    (picks || !node.is::<CoalescePartitionsExec>()).then_some(step)
}
