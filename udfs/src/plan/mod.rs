//! Our part in planning: where costly calls run, and the operators that run them.

mod operator;
mod overflow;
mod placement;
mod traces;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

pub(crate) use operator::{Batches, Operator, OperatorNode, Run, one_batch};
pub(crate) use overflow::CheckOverflow;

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
        let plan = placement::place(plan.clone())?;
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(operator::Planner)]);
        planner.create_physical_plan(&plan, session).await
    }
}
