//! Our query planner, which decides where costly calls run, and the operators that run them.

mod cancellation;
mod cluster_size;
mod codec;
mod failures;
mod held_rows;
mod hide_properties;
mod large_values;
mod operator;
mod pass_input;
mod placement;
mod remote;
mod small_batches;
mod store;
mod totals;
mod traces;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use crate::Context;
use crate::tables::series;
pub use cluster_size::ClusterSize;
pub(crate) use cluster_size::TASK_ROWS;
pub use codec::Codec;
pub(crate) use codec::EncodedOperator;
pub use hide_properties::HideProperties;
pub(crate) use large_values::limit_size;
pub(crate) use operator::{
    Batches, InputDistribution, Operator, OperatorExec, OperatorInput, OperatorNode, one_batch,
};
pub use placement::is_random;
pub use remote::Cluster;
pub use store::store_on_cluster;
pub(crate) use totals::{Statistic, Totals};

/// Places the costly calls once DataFusion's optimiser is done, so that no rule moves them again.
#[derive(Debug)]
pub(crate) struct Planner;

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let cluster_size = ClusterSize::of(session);
        let context = Context::of(session.config_options()).ok();
        let plan = match (context.and_then(|context| context.cluster.as_ref()), cluster_size) {
            (Some(cluster), _) => remote::split(plan.clone(), cluster).await?,
            (None, Some(cluster_size)) => {
                OperatorNode::distribute(series::replace_series_scans(plan.clone())?, cluster_size)?
            }
            (None, None) => plan.clone(),
        };
        let plan = failures::catch(placement::place(plan, cluster_size, context)?, session)?;
        let plan = cancellation::check_in_joins(plan)?;
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(operator::Planner)]);
        let plan = planner.create_physical_plan(&plan, session).await?;
        match cluster_size {
            Some(_) => {
                HideProperties::below_unions(cluster_size::PendingRepartition::replace_all(plan)?)
            }
            None if matches!(
                session.runtime_env().memory_pool.memory_limit(),
                MemoryLimit::Finite(_)
            ) =>
            {
                cancellation::yield_after_joins(held_rows::count_below_windows(plan)?)
            }
            None => cancellation::yield_after_joins(plan),
        }
    }
}

/// Returns an expression for each column.
pub fn columns(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

/// Returns a projection of the input, without the rewriting that DataFusion's builder does.
pub fn project(input: LogicalPlan, expressions: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(expressions, Arc::new(input)).map(LogicalPlan::Projection)
}

/// Returns a projection of all the input's columns, followed by the `added` expressions.
pub fn append_columns(
    input: LogicalPlan,
    added: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let expressions = columns(input.schema()).into_iter().chain(added).collect();
    project(input, expressions)
}
