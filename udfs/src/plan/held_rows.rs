//! Counts the rows that a window over whole partitions holds against `--memory-limit`, which
//! DataFusion does not do.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};
use futures::StreamExt;

use super::{Batches, InputDistribution, Operator, OperatorExec, OperatorInput};

/// A window function makes a value of this size for each row before it makes a column.
const BYTES_PER_RESULT: usize = 72;

/// An operator that passes rows on to a window, and reserves the memory that the window will hold.
#[derive(Debug)]
struct HeldRows {
    /// The number of functions that the window computes.
    functions: usize,
}

/// Puts a [`HeldRows`] below each window that holds all its input in memory.
pub(super) fn count_below_windows(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let rewrite = |node: Arc<dyn ExecutionPlan>| {
        let Some(window) = node.downcast_ref::<WindowAggExec>() else {
            return Ok(Transformed::no(node));
        };
        let operator = HeldRows { functions: window.window_expr().len() };
        let input = window.input();
        let input = OperatorExec::plan(Arc::new(operator), Arc::clone(input), input.schema());
        replace_children_if_necessary(node, vec![input]).map(Transformed::yes)
    };
    plan.transform_up(rewrite).data()
}

impl fmt::Display for HeldRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "for {} window function(s)", self.functions)
    }
}

impl Operator for HeldRows {
    fn name(&self) -> &'static str {
        "HeldRows"
    }

    fn extends_rows(&self) -> bool {
        true
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::PerPartition
    }

    fn run(self: Arc<Self>, OperatorInput { input, pool, .. }: OperatorInput) -> Batches {
        let memory =
            MemoryConsumer::new("a window whose frame ends with its partition").register(&pool);
        let reserve = move |batch: Result<datafusion::arrow::array::RecordBatch>| {
            let batch = batch?;
            let sizes =
                batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
            // The window concatenates the batches into one, which doubles their memory.
            let bytes = 2 * sizes.sum::<std::result::Result<usize, _>>()?;
            memory.try_grow(bytes + BYTES_PER_RESULT * self.functions * batch.num_rows())?;
            Ok(batch)
        };
        input.map(reserve).boxed()
    }
}
