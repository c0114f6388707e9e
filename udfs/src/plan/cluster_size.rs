//! Decides how rows are divided among the tasks of a cluster.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning};
use mordell_catalog::TableWriter;

use super::{Batches, InputDistribution, Operator, OperatorExec, OperatorInput, one_batch};
use crate::tables::generated::Generated;

/// The target number of rows in a task. Such a task takes up to a minute, which is the work that is
/// lost with an executor. Its rows fit one pass, even with an extra row group.
pub(crate) const TASK_ROWS: u64 = 15 << 16;

/// The number of tasks past which tasks grow larger rather than more numerous. Each task adds to
/// the size of the encoded plan, and to every shuffle.
const MAX_TASKS: u64 = 4096;

/// The size of a cluster. A session that has one among its extensions plans for that cluster.
#[derive(Debug, Clone, Copy)]
pub struct ClusterSize {
    /// The number of tasks that can run at once, which is at least 1.
    pub slots: u64,
    /// The fewest rows that are worth a task, which is at least 1.
    pub min_task_rows: u64,
}

impl ClusterSize {
    /// Returns the size of the cluster that a session plans for, if there is one.
    pub fn of(session: &dyn Session) -> Option<Self> {
        session.config().get_extension().as_deref().copied()
    }

    /// Returns the number of tasks for this many rows. Every slot gets the same number of tasks,
    /// unless the tasks would then be too small.
    pub fn tasks(self, rows: u64) -> usize {
        let rounds = rows.div_ceil(self.slots * TASK_ROWS).min(MAX_TASKS.div_ceil(self.slots));
        (rounds * self.slots).min(rows / self.min_task_rows).max(1) as usize
    }

    /// Returns the number of partitions into which to shuffle the rows of a plan, or `None` if the
    /// rows are few or are already evenly partitioned.
    pub(super) fn partitions(self, plan: &LogicalPlan) -> Option<usize> {
        // A filter may leave far fewer rows than the upper bound, so each slot gets at most one
        // partition.
        let tasks = self.tasks(max_rows(plan).unwrap_or(u64::MAX)).min(self.slots as usize);
        (tasks > 1 && !self.is_even(plan)).then_some(tasks)
    }

    /// Returns whether the rows of a plan are known to be evenly partitioned. The rows of a filter
    /// are not, since it can leave all of them in one partition, or few in each.
    fn is_even(self, plan: &LogicalPlan) -> bool {
        match plan {
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                self.is_even(plan.inputs()[0])
            }
            LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                let Ok(table) = source_as_provider(&scan.source) else { return false };
                if let Some(table) = table.downcast_ref::<Generated>() {
                    return table.is_divisible();
                }
                // A stored table is divided by row groups, so at least half the tasks should get
                // one.
                table_rows(&*table).is_some_and(|rows| {
                    self.tasks(rows) <= 2 * rows as usize / TableWriter::ROWS_PER_GROUP
                })
            }
            _ => false,
        }
    }
}

/// Returns an upper bound on the number of rows of a plan, if one is known.
fn max_rows(plan: &LogicalPlan) -> Option<u64> {
    let mut inputs = plan.inputs().into_iter().map(max_rows);
    let given = match plan {
        LogicalPlan::TableScan(scan) => {
            source_as_provider(&scan.source).ok().and_then(|table| table_rows(&*table))
        }
        LogicalPlan::Union(_) => inputs.try_fold(0, |all, rows| rows?.checked_add(all)),
        LogicalPlan::Join(_) => inputs.try_fold(1, |all, rows| rows?.max(1).checked_mul(all)),
        LogicalPlan::Unnest(_) => None,
        _ => inputs.next().flatten(),
    };
    given.into_iter().chain(plan.max_rows().map(|rows| rows as u64)).min()
}

fn table_rows(table: &dyn TableProvider) -> Option<u64> {
    match table.downcast_ref::<Generated>() {
        Some(table) => Some(table.max_rows),
        None => table.statistics()?.num_rows.get_value().map(|&rows| rows as u64),
    }
}

/// A placeholder for a hash shuffle on some columns, with at most one partition for each slot.
///
/// The real shuffle is added only after the physical plan is optimised. DataFusion would remove a
/// shuffle that no operator needs, and adds none to a single stream.
#[derive(Debug)]
pub(crate) struct PendingRepartition {
    pub keys: Vec<usize>,
    pub partitions: usize,
}

impl PendingRepartition {
    /// Replaces each placeholder in a plan by a real shuffle.
    pub fn replace_all(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let rewrite = |node: Arc<dyn ExecutionPlan>| {
            let operator =
                node.downcast_ref::<OperatorExec>().map(|it| it.operator.input_distribution());
            let Some(InputDistribution::Repartitioned(Self { keys, partitions })) = operator else {
                return Ok(Transformed::no(node));
            };
            let input = Arc::clone(node.children()[0]);
            let schema = node.schema();
            let key = |&i: &usize| Arc::new(Column::new(schema.field(i).name(), i)) as _;
            let hashed = Partitioning::Hash(keys.iter().map(key).collect(), *partitions);
            Ok(Transformed::yes(Arc::new(RepartitionExec::try_new(input, hashed)?) as _))
        };
        plan.transform_up(rewrite).data()
    }
}

impl fmt::Display for PendingRepartition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} partitions", self.partitions)
    }
}

impl Operator for PendingRepartition {
    fn name(&self) -> &'static str {
        "PendingRepartition"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::Repartitioned(self)
    }

    fn run(self: Arc<Self>, _: OperatorInput) -> Batches {
        one_batch(async { internal_err!("a pending repartition was not replaced by a shuffle") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_fill_every_slot_and_are_neither_tiny_nor_larger_than_one_pass() {
        for slots in [1, 2, 3, 32, 512] {
            let cluster_size = ClusterSize { slots, min_task_rows: 1 << 15 };
            for rows in [0, 1, 65_535, 65_536, 1_000_000, 4_000_000, 238_764_310] {
                let tasks = cluster_size.tasks(rows) as u64;
                assert!(
                    tasks == 1 || rows / tasks >= cluster_size.min_task_rows,
                    "{rows} on {slots}"
                );
                assert!(rows / tasks <= TASK_ROWS, "{rows} on {slots}");
                assert!(rows < slots << 15 || tasks.is_multiple_of(slots), "{rows} on {slots}");
            }
            assert!(cluster_size.tasks(10u64.pow(15)) as u64 <= MAX_TASKS + slots);
        }
    }
}
