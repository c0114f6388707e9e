//! An operator that splits batches into smaller ones, for a node that needs much memory for each
//! row.

use std::fmt;
use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{Batches, EncodedOperator, InputDistribution, Operator, OperatorInput, OperatorNode};

/// A batch may take the memory of a pass divided by this number, because CASE copies the results
/// once more and a few partitions may run at once.
const MEMORY_DIVISOR: usize = 4;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SmallBatches {
    /// The memory that the node above takes for each row.
    pub row_bytes: usize,
}

impl SmallBatches {
    /// The smallest `row_bytes` for which batches are split. Below it, a whole batch fits within
    /// even the lowest memory limit.
    pub const MIN_ROW_BYTES: usize = 8192;

    /// Returns a plan that applies this operator to `input`.
    pub fn above(self, input: LogicalPlan) -> LogicalPlan {
        let schema = DFSchema::clone(input.schema());
        OperatorNode::plan(self, input, schema)
    }
}

impl fmt::Display for SmallBatches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes a row", self.row_bytes)
    }
}

impl Operator for SmallBatches {
    fn name(&self) -> &'static str {
        "SmallBatches"
    }

    fn extends_rows(&self) -> bool {
        true
    }

    fn input_distribution(&self) -> InputDistribution<'_> {
        InputDistribution::PerPartition
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::SmallBatches(*self))
    }

    fn run(self: Arc<Self>, OperatorInput { input, context, .. }: OperatorInput) -> Batches {
        let rows = (context.pass_bytes / MEMORY_DIVISOR / self.row_bytes).max(1);
        let slices = input.map_ok(move |batch| {
            let starts = (0..batch.num_rows()).step_by(rows);
            stream::iter(
                starts.map(move |start| Ok(batch.slice(start, rows.min(batch.num_rows() - start)))),
            )
        });
        slices.try_flatten().boxed()
    }
}
