//! Our part in planning: where costly calls run, here or on a cluster, and the operators that run them.

mod codec;
mod keys;
mod operator;
mod overflow;
mod placement;
mod remote;
mod spread;
mod store;
mod traces;
mod veil;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use crate::Context;
use crate::tables::series;
pub use codec::Codec;
pub(crate) use codec::Wire;
pub(crate) use keys::logical_rules;
pub(crate) use operator::{Batches, Intake, Operator, OperatorExec, OperatorNode, Run, one_batch};
pub(crate) use overflow::CheckOverflow;
pub use remote::Cluster;
pub use spread::Spread;
pub(crate) use spread::TASK_ROWS;
pub use store::store_on_cluster;
pub(crate) use veil::physical_rules;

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
        let spread = Spread::of(session);
        let plan = match Context::of(session.config_options()).map(|context| &context.cluster) {
            Ok(Some(cluster)) => remote::split(plan.clone(), cluster).await?,
            _ if spread.is_some() => series::adopt(plan.clone())?,
            _ => plan.clone(),
        };
        let plan = placement::place(plan, spread)?;
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(operator::Planner)]);
        let plan = planner.create_physical_plan(&plan, session).await?;
        if spread.is_some() { veil::unions(spread::Deal::settle(plan)?) } else { Ok(plan) }
    }
}
