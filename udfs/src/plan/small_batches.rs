//! An operator that cuts batches into pieces, for a node that needs much memory for each row.

use std::fmt;
use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{Batches, EncodedOperator, InputDistribution, Operator, OperatorNode, Run};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SmallBatches {
    /// The memory that the node above takes for each row.
    pub row_bytes: usize,
}

impl SmallBatches {
    /// Whole batches of smaller rows fit the least memory limit.
    pub const LEAST_ROW_BYTES: usize = 8192;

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
        InputDistribution::Each
    }

    fn encode(&self) -> Option<EncodedOperator> {
        Some(EncodedOperator::SmallBatches(*self))
    }

    fn run(self: Arc<Self>, Run { input, context, .. }: Run) -> Batches {
        // CASE copies the results once more, and a few partitions may run at once.
        let rows = (context.pass_bytes / 4 / self.row_bytes).max(1);
        let pieces = input.map_ok(move |batch| {
            let starts = (0..batch.num_rows()).step_by(rows);
            stream::iter(
                starts.map(move |start| Ok(batch.slice(start, rows.min(batch.num_rows() - start)))),
            )
        });
        pieces.try_flatten().boxed()
    }
}
