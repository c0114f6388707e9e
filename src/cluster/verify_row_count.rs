//! Checks that a task reads as many rows from a shuffle as were written to it.
//!
//! If an executor stops while it serves a shuffle, Ballista can mistake the truncated stream for a
//! complete one, or fail the whole job. This operator turns both cases into I/O errors, after which
//! Ballista retries the task and discovers that the rows are lost.

use std::sync::Arc;
use std::{fmt, io};

use ballista_core::error::BallistaError;
use ballista_core::execution_plans::{ShuffleReaderExec, stats_for_partitions};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, stream};

/// Returns the plan with a row-count check above each shuffle that it reads.
pub(super) fn add(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let add = |input: Arc<dyn ExecutionPlan>| {
        let Some(reader) = input.downcast_ref::<ShuffleReaderExec>() else {
            return Ok(Transformed::no(input));
        };
        let rows = reader.partition.iter().map(|parts| {
            let all = stats_for_partitions(0, parts.iter().map(|it| it.partition_stats));
            all.num_rows.get_value().copied()
        });
        Ok(Transformed::yes(Arc::new(VerifyRowCountExec { expected: rows.collect(), input }) as _))
    };
    plan.transform_up(add).data()
}

/// Returns whether an error is Ballista's `FetchFailed`, which tells it which rows to recompute.
fn is_fetch_failure(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::External(cause)
        if matches!(cause.downcast_ref(), Some(BallistaError::FetchFailed(..))))
}

#[derive(Debug)]
struct VerifyRowCountExec {
    input: Arc<dyn ExecutionPlan>,
    /// The number of rows that were written for each partition, if it is known.
    expected: Vec<Option<usize>>,
}

impl DisplayAs for VerifyRowCountExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for VerifyRowCountExec {
    fn name(&self) -> &str {
        "VerifyRowCountExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), expected: self.expected.clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        task: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let start = (self.input.execute(partition, task)?, self.expected[partition], 0);
        let rows = stream::try_unfold(start, async |(mut rows, expected, count)| {
            match rows.next().await {
                Some(Ok(batch)) => {
                    let count = count + batch.num_rows();
                    Ok(Some((batch, (rows, expected, count))))
                }
                Some(Err(error)) if is_fetch_failure(&error) => Err(error),
                Some(Err(error)) => {
                    Err(io::Error::other(format!("reading a shuffle: {}", error.message())).into())
                }
                None => match expected.filter(|&expected| expected != count) {
                    Some(expected) => Err(io::Error::other(format!(
                        "a shuffle gave {count} of its {expected} rows"
                    ))
                    .into()),
                    None => Ok(None),
                },
            }
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::Schema;
    use datafusion::physical_plan::collect;
    use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;

    use super::*;

    #[tokio::test]
    async fn a_stream_that_ends_early_is_an_error_that_is_tried_again() {
        let read = |expected| {
            let input = Arc::new(PlaceholderRowExec::new(Arc::new(Schema::empty())));
            collect(
                Arc::new(VerifyRowCountExec { input, expected: vec![Some(expected)] }),
                Arc::default(),
            )
        };
        assert_eq!(read(1).await.unwrap()[0].num_rows(), 1);
        let failed = ballista_core::serde::protobuf::FailedTask::from(BallistaError::from(
            read(2).await.unwrap_err(),
        ));
        assert!(failed.retryable && failed.error.contains("gave 1 of its 2 rows"), "{failed:?}");
    }
}
