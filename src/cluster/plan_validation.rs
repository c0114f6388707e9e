//! Decides which plans can run on a cluster. The others would give wrong rows there, with no error.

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

/// Returns whether a cluster would give the right rows for a plan. An error means that the plan
/// cannot be sent at all.
pub(super) fn is_safe(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    Ok(!job.exists(|node| Ok(needs_one_process(&**node)))?
        && survives_encoding(job, state)?
        && survives_staging(job, state)?)
}

/// Returns whether a node's partitions share state, of which each Ballista task would have a
/// separate copy.
fn needs_one_process(node: &dyn ExecutionPlan) -> bool {
    use JoinType::*;
    if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
        // Each task would emit the left rows that have no match in its own partition of the right
        // input.
        join.right().output_partitioning().partition_count() > 1
            && !matches!(join.join_type(), Inner | Right | RightSemi | RightAnti | RightMark)
    } else {
        node.is::<ScalarSubqueryExec>() || node.is::<HashJoinExec>()
    }
}

/// Returns whether a plan is unchanged by encoding and decoding it. DataFusion's codec does not
/// support every node, nor every field of the nodes that it does support.
fn survives_encoding(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    let bytes = physical_plan_to_bytes_with_extension_codec(Arc::clone(job), &*codec())?;
    let copy = physical_plan_from_bytes_with_extension_codec(&bytes, &state.task_ctx(), &*codec())?;
    // Nullability, which is displayed as ";N", is only a hint, so it may differ.
    let [sent, received] = [job, &copy].map(|plan| {
        displayable(&**plan).set_show_schema(true).indent(true).to_string().replace(";N", "")
    });
    // A series of timestamps (a `LazyMemoryExec`) would lose its order and its projection, and the
    // displayed plan would not show the difference.
    Ok(sent == received && !job.exists(|node| Ok(node.is::<LazyMemoryExec>()))?)
}

/// Returns whether a plan keeps its meaning when Ballista splits it into stages.
///
/// Ballista optimises each stage again, without knowing the order of its input. That can drop the
/// merge before an OFFSET, truncate a sort, or put a shuffle inside a task. The stages must
/// therefore contain every step of the plan, and add nothing except sorts that lose no rows.
fn survives_staging(job: &Arc<dyn ExecutionPlan>, state: &SessionState) -> Result<bool> {
    let stages = DefaultDistributedPlanner::new()
        .plan_query_stages(&String::new().into(), Arc::clone(job), state.config_options())
        .map_err(external)?;
    let mut planned = Vec::new();
    let mut staged = Vec::new();
    job.apply(|node| {
        planned.extend(step(node).filter(|_| !node.is::<RepartitionExec>()));
        Ok(TreeNodeRecursion::Continue)
    })?;
    for stage in &stages {
        if stage.children()[0].exists(|node| Ok(has_lost_input_order(&**node)))? {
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
            .map(|index| staged.swap_remove(index))
            .is_some()
    });
    Ok(has_all && staged.iter().all(is_harmless))
}

/// Returns whether a node is a window that relies on an input order which a shuffle has hidden.
fn has_lost_input_order(node: &dyn ExecutionPlan) -> bool {
    let bounded = node.downcast_ref::<BoundedWindowAggExec>().map(|it| it.partition_by_sort_keys());
    let whole = node.downcast_ref::<WindowAggExec>().map(|it| it.partition_by_sort_keys());
    bounded.or(whole).is_some_and(|keys| keys.is_err())
}

/// A summary of what a node does to its rows. A sort-preserving merge counts as a sort.
#[derive(PartialEq)]
struct Step {
    /// The name of the node, or the keys if it is a sort.
    name: String,
    is_sort: bool,
    fetch: Option<usize>,
    /// Whether the node selects rows by their position in an ordered input.
    picks_in_order: bool,
}

/// Returns the step of a node, or `None` if the node is a leaf or only coalesces partitions.
fn step(node: &Arc<dyn ExecutionPlan>) -> Option<Step> {
    let merge = node.downcast_ref::<SortPreservingMergeExec>().map(|it| it.expr());
    let order = merge.or(node.downcast_ref::<SortExec>().map(SortExec::expr));
    let input = *node.children().first()?;
    let fetch = node.fetch();
    let picks = order.is_none() && (fetch.is_some() || node.is::<GlobalLimitExec>());
    let step = Step {
        name: order.map_or(node.name().into(), ToString::to_string),
        is_sort: order.is_some(),
        fetch,
        picks_in_order: picks && input.output_ordering().is_some(),
    };
    (picks || !node.is::<CoalescePartitionsExec>()).then_some(step)
}
