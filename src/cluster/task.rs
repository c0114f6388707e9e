//! Runs one task on an executor, as a Ballista stage in the context of the client's statement.

use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::config::BALLISTA_JOB_NAME;
use ballista_core::error::BallistaError;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::{
    FailedTask, ShuffleWritePartition, failed_task::FailedReason,
};
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::object_store::DefaultObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::{Count, Metric, MetricValue, MetricsSet};
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use mordell_udfs::{Monitor, STACK_BYTES, external, located};
use tokio::runtime::{Builder, Runtime};

use super::failure::{RemoteError, TaskFailure};
use super::protocol::{Call, EXTRAPOLATIONS, FAIL, codec};
use super::{Address, verify_row_count};
use crate::engine::session::Session;
use crate::engine::stored_table;

/// The state that all tasks of an executor share, chiefly the engine with its cached trace tables.
#[derive(Clone)]
pub(super) struct ExecutorState {
    session: Arc<Session>,
    scheduler: Address,
    address: SocketAddr,
    log: fn(&str),
}

impl ExecutorState {
    pub fn new(session: &Session, scheduler: Address, address: SocketAddr, log: fn(&str)) -> Self {
        Self { session: Arc::new(session.share()), scheduler, address, log }
    }
}

impl ExecutionEngine for ExecutorState {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        id: usize,
        outputs: Vec<usize>,
        plan: Arc<dyn ExecutionPlan>,
        folder: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let executor = self.clone();
        let folder = folder.into();
        let config = config.clone();
        let request = TaskRequest { executor, job, stage, id, outputs, plan, folder, config };
        Ok(Arc::new(Task {
            request: Arc::new(request),
            stage: Arc::default(),
            monitor: Arc::default(),
        }))
    }
}

/// The arguments with which Ballista has requested a task.
struct TaskRequest {
    executor: ExecutorState,
    job: JobId,
    stage: usize,
    id: usize,
    outputs: Vec<usize>,
    plan: Arc<dyn ExecutionPlan>,
    folder: String,
    config: SessionConfig,
}

struct Task {
    request: Arc<TaskRequest>,
    /// Ballista's own executor for the stage, which is set when the task starts.
    stage: Arc<OnceLock<Arc<dyn QueryStageExecutor>>>,
    monitor: Arc<Monitor>,
}

/// A tokio runtime for one task. When Ballista cancels a task, whatever the task has spawned keeps
/// running. Dropping this runtime stops all of it.
struct TaskRuntime(Option<Runtime>, Arc<Monitor>);

impl Drop for TaskRuntime {
    fn drop(&mut self) {
        self.1.cancel();
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

#[async_trait]
impl QueryStageExecutor for Task {
    async fn execute_query_stage(
        &self,
        _: usize,
        _: Arc<TaskContext>,
    ) -> Result<Vec<ShuffleWritePartition>> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_stack_size(STACK_BYTES / 8)
            .enable_all()
            .build()?;
        let request = Arc::clone(&self.request);
        let stage_cell = Arc::clone(&self.stage);
        let monitor = Arc::clone(&self.monitor);
        let task_monitor = Arc::clone(&monitor);
        let work = runtime.spawn(async move {
            let (stage, context) = request.prepare(task_monitor).await?;
            stage_cell.get_or_init(|| stage).execute_query_stage(request.id, context).await
        });
        let _runtime = TaskRuntime(Some(runtime), monitor);
        let log = self.request.executor.log;
        let start = Instant::now();
        log(&format!("{self} begins"));
        let result = match work.await.map_err(external).flatten() {
            Ok(files) => Ok(files),
            Err(error) => Err(self.request.report(error).await),
        };
        let curves: usize = self
            .collect_plan_metrics()
            .iter()
            .filter_map(|set| set.sum_by_name("curves"))
            .map(|it| it.as_usize())
            .sum();
        match &result {
            Ok(_) => log(&format!(
                "{self} is done in {:.1} s, with the traces of {curves} curves",
                start.elapsed().as_secs_f64()
            )),
            Err(error) => {
                log(&format!("{self} has failed: {}", RemoteError::of_task(error).message))
            }
        }
        result
    }

    /// Returns one set of metrics for every node of the plan, in pre-order.
    ///
    /// Ballista loses a task's rows if the task reports a different number of sets from the other
    /// tasks of its stage, which can happen in a union. So a node without metrics gets an empty
    /// set. Each count of curves is also repeated under a name that identifies this executor.
    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        let Some(stage) = self.stage.get() else { return Vec::new() };
        let mut reported = stage.collect_plan_metrics().into_iter();
        let mut sets = Vec::new();
        let pad = |node: &Arc<dyn ExecutionPlan>| {
            sets.push(node.metrics().and_then(|_| reported.next()).unwrap_or_default());
            Ok(TreeNodeRecursion::Continue)
        };
        self.request.plan.apply(pad).ok();
        for set in &mut sets {
            if let Some(MetricValue::Count { count, .. }) = set.sum_by_name("curves") {
                let name = format!("curves@{}", self.request.executor.address).into();
                set.push(Arc::new(Metric::new(MetricValue::Count { name, count }, Some(0))));
            }
        }
        if let (Some(set), found @ 1..) = (sets.first_mut(), self.monitor.add_extrapolations(0)) {
            let name = EXTRAPOLATIONS.into();
            let count = Count::new();
            count.add(found as usize);
            set.push(Arc::new(Metric::new(MetricValue::Count { name, count }, Some(0))));
        }
        sets
    }
}

impl TaskRequest {
    /// Builds Ballista's executor for the stage, and a task context with the client's warehouse and
    /// settings.
    async fn prepare(
        &self,
        monitor: Arc<Monitor>,
    ) -> Result<(Arc<dyn QueryStageExecutor>, Arc<TaskContext>)> {
        let session = &self.executor.session;
        let remote_context =
            self.config.ballista_config().settings().get(BALLISTA_JOB_NAME).cloned();
        let remote_context =
            serde_json::from_str(&remote_context.unwrap_or_default()).map_err(external)?;
        let context = session.context_for(&remote_context, monitor).await;
        let context = context
            .map_err(|error| located(format!("the executor {}", self.executor.address), error))?;

        let base: SessionState = session.base();
        let runtime = RuntimeEnvBuilder::from_runtime_env(base.runtime_env())
            .with_object_store_registry(Arc::new(DefaultObjectStoreRegistry::new()))
            .build_arc()?;
        runtime.register_object_store(
            stored_table::store_url(false)?.as_ref(),
            context.warehouse.object_store(),
        );
        let mut config = self.config.clone();
        let local = &base.config_options().execution;
        let options = config.options_mut();
        // These two options must follow this executor's --memory-limit, and not the client's.
        options.execution.sort_spill_reservation_bytes = local.sort_spill_reservation_bytes;
        options.execution.batch_size = local.batch_size;
        options.extensions.insert(context);
        let task =
            Arc::new(TaskContext::from(&base).with_session_config(config).with_runtime(runtime));

        // A plan takes its object store and its options when it is decoded. Ballista decoded it
        // without them, so it is encoded and decoded again.
        let bytes = physical_plan_to_bytes_with_extension_codec(Arc::clone(&self.plan), &*codec())?;
        let plan = physical_plan_from_bytes_with_extension_codec(&bytes, &task, &*codec())?;
        // Ballista would name the shuffle files by the task's number, which is reused when a stage
        // runs again. A reader accepts any local file with the right name, so it could get the rows
        // of an abandoned task.
        let file_id = rand::random::<u64>() as usize;
        let stage = DefaultExecutionEngine::new().create_query_stage_exec(
            self.job.clone(),
            self.stage,
            file_id,
            self.outputs.clone(),
            verify_row_count::add(plan)?,
            &self.folder,
            task.session_config(),
        )?;
        Ok((stage, task))
    }

    /// Reports an error to the scheduler, and returns it for Ballista, which decides whether to
    /// retry.
    async fn report(&self, error: DataFusionError) -> DataFusionError {
        let ExecutorState { scheduler, address, .. } = &self.executor;
        let mut remote = RemoteError::of_task(&error);
        let error = Arc::new(error);
        let shared = || DataFusionError::Shared(Arc::clone(&error));
        let is_retried = match FailedTask::from(BallistaError::from(shared())).failed_reason {
            // The rows of another executor are lost, and Ballista recomputes them.
            Some(FailedReason::FetchPartitionError(_)) => return shared(),
            Some(FailedReason::IoError(_)) => true,
            _ => false,
        };
        if is_retried {
            remote.message = format!("the executor {address}: {}", remote.message);
        }
        let failure = TaskFailure { job: self.job.to_string(), error: remote, is_retried };
        // If this report does not arrive, the client still gets Ballista's description of the
        // error.
        Call::open(scheduler, FAIL, failure).await.ok();
        shared()
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "task {} of stage {} of job {}",
            self.request.id, self.request.stage, self.request.job
        )
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use ballista_core::execution_plans::ShuffleWriterExec;

    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn two_runs_of_a_task_share_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let work = folder.path().to_str().unwrap();
        let session = Session::open(work).unwrap();
        let context = session.context(Arc::default()).await.unwrap();
        let remote_context = serde_json::to_string(&context.remote_context()).unwrap();
        let config = SessionConfig::new_with_ballista().with_ballista_job_name(&remote_context);
        let base = session.base();
        let job = JobId::new("job");
        let rows = base.create_logical_plan("SELECT 1").await.unwrap();
        let rows = base.create_physical_plan(&rows).await.unwrap();
        let plan = Arc::new(ShuffleWriterExec::try_new(job.clone(), 1, rows, work.into()).unwrap());
        // No task fails here, so no scheduler is called.
        let scheduler = "df://127.0.0.1:1".parse().unwrap();
        let executor = ExecutorState::new(&session, scheduler, ([127, 0, 0, 1], 0).into(), |_| {});
        let run = async || {
            let task = executor.create_query_stage_exec(
                job.clone(),
                1,
                0,
                vec![0],
                plan.clone(),
                work,
                &config,
            );
            task.unwrap().execute_query_stage(0, Arc::default()).await.unwrap()[0].file_id
        };
        assert_ne!(run().await, run().await);
    }
}
