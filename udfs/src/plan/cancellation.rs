//! Makes joins stop when a statement is cancelled.
//!
//! DataFusion yields to the runtime only when it reads a table, and a join can work for hours
//! between two reads.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::unnest::UnnestExec;
use mordell_arith::Progress;
use serde::{Deserialize, Serialize};

use crate::kernel::{Kernel, call};
use crate::{Context, external};

/// A kernel that returns its argument, or fails if the statement has been cancelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct UnlessCancelled;

impl Kernel for UnlessCancelled {
    fn returns(&self, types: &[DataType]) -> DataType {
        types[0].clone()
    }

    fn evaluate(&self, columns: &[ArrayRef], options: &ConfigOptions) -> Result<ArrayRef> {
        Context::of(options)?.monitor.check().map_err(external)?;
        Ok(Arc::clone(&columns[0]))
    }
}

/// Adds a check for cancellation to the filter of each join. A join whose filter rejects every pair
/// produces no batch, so the filter itself must check.
pub(super) fn check_in_joins(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewrite = |mut node| {
        if let LogicalPlan::Join(join) = &mut node {
            join.filter = join.filter.take().map(|condition| call(UnlessCancelled, [condition]));
        }
        Ok(Transformed::yes(node))
    };
    plan.transform_up_with_subqueries(rewrite).data()
}

/// Lets the runtime drop a task between the batches of the operators that multiply rows.
pub(super) fn yield_after_joins(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let rewrite = |node: Arc<dyn ExecutionPlan>| {
        let multiplies = node.children().len() == 2 || node.is::<UnnestExec>();
        Ok(if multiplies {
            Transformed::yes(Arc::new(CooperativeExec::new(node)) as _)
        } else {
            Transformed::no(node)
        })
    };
    plan.transform_up(rewrite).data()
}
