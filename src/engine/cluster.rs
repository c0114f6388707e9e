//! Defines the trait through which the engine reaches a cluster. `src/cluster` implements it with
//! Ballista.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use mordell_udfs::Cluster;

/// A cluster that a session may send its plans to.
#[async_trait]
pub(crate) trait ClusterConnector: Send + Sync + 'static {
    /// Connects to the cluster in its current state, for a statement that is planned with `state`.
    async fn connect(&self, state: &SessionState) -> Result<Arc<dyn Cluster>>;

    /// Optimises a plan, so that as much of it as possible can run on the cluster.
    fn optimize(&self, state: &SessionState, plan: &LogicalPlan) -> Result<LogicalPlan>;
}

/// Returns the connector to a session's cluster, if the session has one.
pub(super) fn connector(state: &SessionState) -> Option<Arc<Box<dyn ClusterConnector>>> {
    state.config().get_extension()
}
