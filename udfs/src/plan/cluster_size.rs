//! How rows are shared out among the tasks of a cluster.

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

use super::{Batches, InputDistribution, Operator, OperatorExec, Run, one_batch};
use crate::tables::generated::Generated;

/// A task takes up to a minute, which is what a lost executor costs. Give or take a row group, its
/// rows fit one pass.
pub(crate) const TASK_ROWS: u64 = 15 << 16;

/// Past this many, tasks grow instead: each is a part of the plan's message, and of every shuffle.
const MAX_TASKS: u64 = 4096;

/// The size of a cluster. A session that has one among its extensions plans for that cluster.
#[derive(Debug, Clone, Copy)]
pub struct ClusterSize {
    /// How many tasks can run at once. At least 1.
    pub slots: u64,
    /// The fewest rows that are worth a task. At least 1.
    pub least_rows: u64,
}

impl ClusterSize {
    /// That of a session, if it plans for a cluster.
    pub fn of(session: &dyn Session) -> Option<Self> {
        session.config().get_extension().as_deref().copied()
    }

    /// How many tasks should share these rows: as many for every slot, unless they would be too small.
    pub fn tasks(self, rows: u64) -> usize {
        let rounds = rows.div_ceil(self.slots * TASK_ROWS).min(MAX_TASKS.div_ceil(self.slots));
        (rounds * self.slots).min(rows / self.least_rows).max(1) as usize
    }

    /// Into how many shares to deal the rows of a plan, unless they are few or come in even shares.
    pub(super) fn shares(self, plan: &LogicalPlan) -> Option<usize> {
        // A filter may leave far fewer than the most, so a slot gets one share at most.
        let tasks = self.tasks(most_rows(plan).unwrap_or(u64::MAX)).min(self.slots as usize);
        (tasks > 1 && !self.is_even(plan)).then_some(tasks)
    }

    /// A filter can leave all its rows in one share, or few in each.
    fn is_even(self, plan: &LogicalPlan) -> bool {
        match plan {
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                self.is_even(plan.inputs()[0])
            }
            LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                let Ok(table) = source_as_provider(&scan.source) else { return false };
                if let Some(table) = table.downcast_ref::<Generated>() {
                    return table.can_be_shared();
                }
                // A stored table is shared out by row groups. At least half the tasks should get one.
                size(&*table).is_some_and(|rows| {
                    self.tasks(rows) <= 2 * rows as usize / TableWriter::ROWS_PER_GROUP
                })
            }
            _ => false,
        }
    }
}

fn most_rows(plan: &LogicalPlan) -> Option<u64> {
    let mut inputs = plan.inputs().into_iter().map(most_rows);
    let given = match plan {
        LogicalPlan::TableScan(scan) => {
            source_as_provider(&scan.source).ok().and_then(|table| size(&*table))
        }
        LogicalPlan::Union(_) => inputs.try_fold(0, |all, rows| rows?.checked_add(all)),
        LogicalPlan::Join(_) => inputs.try_fold(1, |all, rows| rows?.max(1).checked_mul(all)),
        LogicalPlan::Unnest(_) => None,
        _ => inputs.next().flatten(),
    };
    given.into_iter().chain(plan.max_rows().map(|rows| rows as u64)).min()
}

fn size(table: &dyn TableProvider) -> Option<u64> {
    match table.downcast_ref::<Generated>() {
        Some(table) => Some(table.most_rows),
        None => table.statistics()?.num_rows.get_value().map(|&rows| rows as u64),
    }
}

/// Stands for a shuffle by a hash of some columns, one share to a slot, until the plan is optimised.
///
/// DataFusion would remove a shuffle that no operator needs, and adds none to a single stream.
#[derive(Debug)]
pub(crate) struct PendingRepartition {
    pub keys: Vec<usize>,
    pub shares: usize,
}

impl PendingRepartition {
    /// Puts the shuffles in their places.
    pub fn settle(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let settle = |node: Arc<dyn ExecutionPlan>| {
            let operator =
                node.downcast_ref::<OperatorExec>().map(|it| it.operator.input_distribution());
            let Some(InputDistribution::Dealt(Self { keys, shares })) = operator else {
                return Ok(Transformed::no(node));
            };
            let (input, schema) = (Arc::clone(node.children()[0]), node.schema());
            let key = |&i: &usize| Arc::new(Column::new(schema.field(i).name(), i)) as _;
            let hashed = Partitioning::Hash(keys.iter().map(key).collect(), *shares);
            Ok(Transformed::yes(Arc::new(RepartitionExec::try_new(input, hashed)?) as _))
        };
        plan.transform_up(settle).data()
    }
}

impl fmt::Display for PendingRepartition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} shares", self.shares)
    }
}

impl Operator for PendingRepartition {
    fn name(&self) -> &'static str {
        "Deal"
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::Dealt(self)
    }

    fn run(self: Arc<Self>, _: Run) -> Batches {
        one_batch(async { internal_err!("rows were to be dealt out, and no shuffle does it") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_fill_every_slot_and_are_neither_tiny_nor_past_one_pass() {
        for slots in [1, 2, 3, 32, 512] {
            let cluster_size = ClusterSize { slots, least_rows: 1 << 15 };
            for rows in [0, 1, 65_535, 65_536, 1_000_000, 4_000_000, 238_764_310] {
                let tasks = cluster_size.tasks(rows) as u64;
                assert!(tasks == 1 || rows / tasks >= cluster_size.least_rows, "{rows} on {slots}");
                assert!(rows / tasks <= TASK_ROWS, "{rows} on {slots}");
                assert!(rows < slots << 15 || tasks.is_multiple_of(slots), "{rows} on {slots}");
            }
            assert!(cluster_size.tasks(10u64.pow(15)) as u64 <= MAX_TASKS + slots);
        }
    }
}
