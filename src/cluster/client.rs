//! Plans queries for a cluster, and submits the plans to it.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::extension::{SessionConfigExt, SessionConfigHelperExt};
use ballista_core::optimizer::with_ballista_optimizer_rules;
use ballista_core::serde::protobuf::{ExecuteQueryParams, execute_query_params::Query};
use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use mordell_udfs::{Cluster, ClusterSize, Context, external};

use super::job::{self, RemoteJob};
use super::protocol::{ATTEND, Call, codec};
use super::{Address, plan_validation};
use crate::engine::cluster::ClusterConnector;
use crate::engine::cluster_setting::PartitionRows;
use crate::engine::error::Error;
use crate::engine::session::Session;

/// How long a statement waits for the first executor, which may still be starting.
const STARTUP_WAIT: Duration = Duration::from_secs(5);

/// Ballista's settings, and the DataFusion settings that its stages need in order to be correct.
const SETTINGS: &[(&str, &str)] = &[
    // Each task computes one partition, and takes one slot.
    ("ballista.scheduler.max_partitions_per_task", "1"),
    ("ballista.client.io_retry_wait_time_ms", "500"),
    // Each request opens a connection, and every slot of the cluster makes this many at once.
    ("ballista.shuffle.max_concurrent_read_requests", "4"),
    // Our sources choose their own partitions.
    ("datafusion.optimizer.repartition_file_scans", "false"),
    ("datafusion.optimizer.enable_round_robin_repartition", "false"),
    // A shuffle does not preserve the order of rows.
    ("datafusion.optimizer.prefer_existing_sort", "false"),
    // Whatever sort pushdown adds to a plan is lost on the way to the executors.
    ("datafusion.optimizer.enable_sort_pushdown", "false"),
    // A merge join can spill, and needs no state that all its partitions share.
    ("datafusion.optimizer.prefer_hash_join", "false"),
    ("datafusion.optimizer.repartition_joins", "true"),
];

impl Session {
    /// Returns this session with its queries set to run on a cluster. `scheduler` is the address of
    /// the cluster's scheduler, written as `df://HOST:PORT`.
    pub fn on_cluster(self, scheduler: &str) -> std::result::Result<Self, Error> {
        let invalid = |cause| Error(plan_datafusion_err!("{scheduler}: {cause}"));
        self.use_cluster(scheduler.parse::<Address>().map_err(invalid)?);
        Ok(self)
    }
}

#[async_trait]
impl ClusterConnector for Address {
    async fn connect(&self, state: &SessionState) -> Result<Arc<dyn Cluster>> {
        connect(self, state).await
    }

    fn optimize(&self, state: &SessionState, plan: &LogicalPlan) -> Result<LogicalPlan> {
        optimize(state, plan)
    }
}

/// Asks a scheduler for the current size of its cluster, and returns a client for one statement.
/// The client plans with a copy of `state` that is configured for the cluster.
async fn connect(address: &Address, state: &SessionState) -> Result<Arc<dyn Cluster>> {
    let scheduler = address.clone();
    let count_slots = async move {
        let mut call = Call::open(&scheduler, ATTEND, String::new()).await?;
        let start = Instant::now();
        loop {
            match call.report().await?.slots {
                0 if start.elapsed() < STARTUP_WAIT => {}
                0 => return Err(job::no_executors(&scheduler)),
                slots => return Ok(slots),
            }
        }
    };
    let slots = job::on_network_thread(count_slots).await?;
    let setting = state.config_options().extensions.get::<PartitionRows>().copied();
    let cluster_size = ClusterSize { slots, min_task_rows: setting.unwrap_or_default().0 };
    // With one partition, DataFusion would choose hash joins.
    let config = state.config().clone().with_target_partitions(slots.max(2) as usize);
    let mut config = config.upgrade_for_ballista().with_extension(Arc::new(cluster_size));
    let options = config.options_mut();
    SETTINGS.iter().try_for_each(|(key, value)| options.set(key, value))?;
    // With this option, any remaining subquery is visible in the physical plan, where it makes
    // validation keep the plan in this process.
    options.optimizer.enable_physical_uncorrelated_scalar_subquery = true;
    let mut state = state.clone();
    *state.config_mut() = config;
    Ok(Arc::new(Client { address: address.clone(), cluster_size, state }))
}

/// Optimises a plan so that its subqueries become joins, which can run on a cluster.
fn optimize(state: &SessionState, plan: &LogicalPlan) -> Result<LogicalPlan> {
    // Two kinds of scalar subquery must not become joins. One that gives several rows must be an
    // error, but its join would repeat rows instead. One that builds the list for IN or ANY would
    // have that list copied into every row.
    let mut keeps_subqueries = false;
    let analyzed =
        state.analyzer().execute_and_check(plan.clone(), state.config_options(), |_, _| {})?;
    analyzed.apply_with_subqueries(|node| {
        let must_stay_subquery = |expr: &Expr| {
            Ok(matches!(expr, Expr::ScalarSubquery(it)
                if it.subquery.max_rows().is_none_or(|rows| rows > 1)
                    || it.subquery.schema().field(0).data_type().is_nested()))
        };
        node.apply_expressions(|expr| {
            keeps_subqueries |= expr.exists(must_stay_subquery)?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    let rules = with_ballista_optimizer_rules(state.optimizers());
    let mut state =
        SessionStateBuilder::new_from_existing(state.clone()).with_optimizer_rules(rules).build();
    state.config_mut().options_mut().optimizer.enable_physical_uncorrelated_scalar_subquery =
        keeps_subqueries;
    state.mark_start_execution();
    state.optimize(plan)
}

struct Client {
    address: Address,
    cluster_size: ClusterSize,
    /// The session state that plans for the cluster.
    state: SessionState,
}

#[async_trait]
impl Cluster for Client {
    fn cluster_size(&self) -> ClusterSize {
        self.cluster_size
    }

    /// Returns the physical plan for the cluster, or `None` if the plan must run in this process.
    /// If planning fails here, the error is reported when the plan is made for this process.
    async fn plan(&self, plan: &LogicalPlan) -> Option<Arc<dyn ExecutionPlan>> {
        let job = self.state.query_planner().create_physical_plan(plan, &self.state).await.ok()?;
        plan_validation::is_safe(&job, &self.state).ok()?.then_some(job)
    }

    fn run(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        context: &Context,
        metrics: Arc<OnceLock<String>>,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let address = self.address.clone();
        let config = self.state.config().clone();
        let context = context.clone();
        let rows = async move {
            let bytes = physical_plan_to_bytes_with_extension_codec(plan, &*codec())?;
            // Ballista passes only the settings that it knows to its tasks. The job's name is free
            // text, so it carries the remote context.
            let remote_context =
                serde_json::to_string(&context.remote_context()).map_err(external)?;
            let query = ExecuteQueryParams {
                query: Some(Query::PhysicalPlan(bytes.into())),
                settings: config.with_ballista_job_name(&remote_context).to_key_value_pairs(),
                ..<_>::default()
            };
            let (rows, text) =
                RemoteJob { address, query, monitor: Arc::clone(&context.monitor) }.run().await?;
            metrics.set(text).ok();
            Ok::<_, datafusion::common::DataFusionError>(stream::iter(rows).err_into())
        };
        stream::once(rows).try_flatten().boxed()
    }
}
