//! Runs Ballista's scheduler, with our version check and our own calls added.
//!
//! Executors poll for their tasks. When tasks are pushed to them instead, Ballista 55 leaks the
//! slots of the tasks that it takes back, and a cluster that has lost an executor can stall
//! permanently.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::middleware::{self, Next};
use axum::routing::{MethodRouter, post};
use ballista_core::JobId;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::job_status::Status::{Failed, Running, Successful};
use ballista_core::serde::protobuf::scheduler_grpc_server::{SchedulerGrpc, SchedulerGrpcServer};
use ballista_core::serde::protobuf::{
    ExecuteQueryParams, ExecutorStoppedParams, execute_query_result, job_status,
};
use ballista_core::version::insert_version_header;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::create_scheduler;
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion::common::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use mordell_udfs::external;
use tokio::time::timeout;
use tonic::codegen::http::header::USER_AGENT;
use tonic::service::Routes;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use super::failure::{RemoteError, TaskFailure};
use super::outcome;
use super::protocol::{ATTEND, FAIL, MESSAGE_BYTES, RUN, Report, SILENCE_TIMEOUT, codec, version};
use crate::engine::session::Session;
use crate::engine::threads::lock;

/// The shortest time between two reports to a client. The pause starts here, so that a quick job
/// returns quickly, and grows by an eighth with each report.
const MIN_PAUSE: Duration = Duration::from_millis(5);

/// The longest time between two reports to a client.
const MAX_PAUSE: Duration = Duration::from_millis(250);

/// The most times that the scheduler tries to cancel the job of a client that has disconnected.
const CANCEL_ATTEMPTS: u32 = 100;

/// Returns the time between reports to each executor, given the number of executors. An idle
/// executor polls for tasks at each report.
///
/// By default executors poll 20 times a second, and a few hundred of them would leave the scheduler
/// no time to schedule.
fn report_interval(executors: u32) -> Duration {
    (executors * Duration::from_millis(2)).clamp(Duration::from_millis(50), Duration::from_secs(1))
}

type Reports = BoxStream<'static, std::result::Result<Report, Status>>;

/// Runs the scheduler until it fails. `session` provides the functions that plans may refer to.
pub(crate) async fn serve(listener: TcpIncoming, session: &Session, log: fn(&str)) -> Result<()> {
    let scheduler = Scheduler::start(session.base(), log).await?;
    let service = SchedulerGrpcServer::new(scheduler.ballista.clone())
        .max_decoding_message_size(MESSAGE_BYTES)
        .max_encoding_message_size(MESSAGE_BYTES);
    let router = Routes::new(service)
        .into_axum_router()
        .route(ATTEND, streaming_route(scheduler.clone(), Scheduler::attend))
        .route(FAIL, streaming_route(scheduler.clone(), Scheduler::note_failure))
        .route(RUN, streaming_route(scheduler, Scheduler::run))
        .layer(middleware::from_fn(check_version));
    Server::builder()
        .add_routes(router.into())
        .serve_with_incoming(listener)
        .await
        .map_err(external)
}

/// Rejects a request whose user agent names another version of mordell.
async fn check_version(request: axum::extract::Request, next: Next) -> axum::response::Response {
    let agent = request.headers().get(USER_AGENT).and_then(|agent| agent.to_str().ok());
    let ours = version();
    let theirs = agent.and_then(|it| it.split(' ').next()).unwrap_or("unknown");
    if ours == theirs {
        return next.run(request).await;
    }
    let refusal = format!(
        "it runs {ours} and this process runs {theirs}; a cluster and its clients need one version"
    );
    Status::failed_precondition(refusal).into_http()
}

/// Returns the route for a gRPC call whose response is a stream of reports.
fn streaming_route<M, F>(scheduler: Scheduler, answer: fn(Scheduler, M) -> F) -> MethodRouter
where
    M: prost::Message + Default + 'static,
    F: Future<Output = std::result::Result<Reports, Status>> + Send + 'static,
{
    post(move |request: axum::extract::Request| async move {
        let service = tower::service_fn(move |request: Request<M>| {
            let reports = answer(scheduler.clone(), request.into_inner());
            async move { reports.await.map(Response::new) }
        });
        let server = tonic::server::Grpc::new(ProstCodec::default());
        server.max_decoding_message_size(MESSAGE_BYTES).server_streaming(service, request).await
    })
}

#[derive(Clone)]
struct Scheduler {
    ballista: SchedulerServer<LogicalPlanNode, PhysicalPlanNode>,
    cluster: BallistaCluster,
    /// The number of executors that have a call open.
    executors: Arc<AtomicU32>,
    /// For each job whose client is still connected, the task failure that best explains why the
    /// job would fail.
    failures: Arc<Mutex<HashMap<JobId, TaskFailure>>>,
    log: fn(&str),
}

/// The party that has opened a call.
#[derive(Clone)]
enum Caller {
    /// A client that only asks for the size of the cluster.
    SizeQuery,
    /// An executor, with its id.
    Executor(String),
    /// A client that waits for a job.
    Client(JobId),
}

/// A guard that cleans up after its caller when the call ends.
struct OpenCall(Scheduler, Caller);

impl Drop for OpenCall {
    fn drop(&mut self) {
        tokio::spawn(self.0.clone().disconnect(self.1.clone()));
    }
}

impl Scheduler {
    async fn start(base: SessionState, log: fn(&str)) -> Result<Self> {
        let config = SchedulerConfig {
            scheduling_policy: TaskSchedulingPolicy::PullStaged,
            // Ballista's event loop adds to its own queue, and would deadlock on a full one.
            event_loop_buffer_size: u32::MAX,
            executor_timeout_seconds: SILENCE_TIMEOUT.as_secs(),
            expire_dead_executor_interval_seconds: 1,
            // This turns off the timed cleanup. A job's rows are deleted when its client
            // disconnects.
            finished_job_data_clean_up_interval_seconds: 0,
            finished_job_state_clean_up_interval_seconds: 600,
            override_physical_codec: Some(codec()),
            ..<_>::default()
        };
        let cluster = BallistaCluster::new_memory(
            config.scheduler_id.clone(),
            Arc::new(move |config| {
                Ok(SessionStateBuilder::new_from_existing(base.clone()).with_config(config).build())
            }),
            Arc::new(SessionConfig::new_with_ballista),
        );
        let ballista =
            create_scheduler(cluster.clone(), Arc::new(config)).await.map_err(external)?;
        Ok(Self { ballista, cluster, executors: Arc::default(), failures: Arc::default(), log })
    }

    async fn attend(self, executor: String) -> std::result::Result<Reports, Status> {
        if executor.is_empty() {
            return Ok(self.reports(Caller::SizeQuery));
        }
        (self.log)(&format!("the executor {executor} has joined"));
        self.executors.fetch_add(1, Relaxed);
        Ok(self.reports(Caller::Executor(executor)))
    }

    async fn run(self, query: ExecuteQueryParams) -> std::result::Result<Reports, Status> {
        let mut request = Request::new(query);
        insert_version_header(request.metadata_mut());
        match self.ballista.execute_query(request).await?.into_inner().result {
            Some(execute_query_result::Result::Success(it)) => {
                Ok(self.reports(Caller::Client(it.job_id.into())))
            }
            failure => Err(Status::failed_precondition(format!("{failure:?}"))),
        }
    }

    /// Records a task's failure. A job keeps the first failure that is not retried, or the latest
    /// one if all are retried.
    async fn note_failure(self, failure: TaskFailure) -> std::result::Result<Reports, Status> {
        let job = JobId::from(failure.job.clone());
        // The client of a job that has ended may be gone, and then nothing would remove the entry.
        let has_ended = matches!(self.status(&job).await, None | Some(Failed(_) | Successful(_)));
        let mut failures = lock(&self.failures);
        if !has_ended && failures.get(&job).is_none_or(|earlier| earlier.is_retried) {
            failures.insert(job, failure);
        }
        Ok(stream::empty().boxed())
    }

    /// Returns the stream of reports for a caller. The reports continue after a job has ended,
    /// because only a write can detect that the caller's machine has gone.
    fn reports(self, caller: Caller) -> Reports {
        let start = (OpenCall(self, caller), Duration::ZERO, false);
        let next = |(open_call, pause, has_ended): (OpenCall, Duration, bool)| async move {
            tokio::time::sleep(pause).await;
            let OpenCall(scheduler, caller) = &open_call;
            if let Caller::Executor(_) = caller {
                let pause = report_interval(scheduler.executors.load(Relaxed));
                return Some((Ok(Report::default()), (open_call, pause, has_ended)));
            }
            let mut report = Report { slots: scheduler.slots().await, ..<_>::default() };
            if let (Caller::Client(job), false) = (caller, has_ended) {
                let result = scheduler.add_job_status(job, &mut report).await;
                report.failure = result
                    .err()
                    .map(|error| RemoteError::of_cluster(&error.to_string()))
                    .or(report.failure);
            }
            let has_ended = has_ended || report.outcome.is_some() || report.failure.is_some();
            let pause = (pause + pause / 8).clamp(MIN_PAUSE, MAX_PAUSE);
            Some((Ok(report), (open_call, pause, has_ended)))
        };
        stream::unfold(start, next).boxed()
    }

    async fn slots(&self) -> u64 {
        let executors = self.cluster.cluster_state().registered_executor_metadata().await;
        executors.iter().map(|executor| u64::from(executor.specification.vcores)).sum()
    }

    /// Adds a job's progress to a report, and its failure or its outcome if it has ended.
    async fn add_job_status(
        &self,
        job: &JobId,
        report: &mut Report,
    ) -> ballista_core::error::Result<()> {
        if let Some(running) = self.ballista.state.task_manager.get_running_job_cache().get(job)
            // A wide shuffle locks the graph for so long that, without a timeout, the client would
            // consider the scheduler lost.
            && let Ok(graph) = timeout(MAX_PAUSE, running.execution_graph.read()).await
        {
            report.progress = Some(outcome::progress(&graph));
            report.is_idle = outcome::is_idle(&graph);
        }
        match self.status(job).await {
            Some(Failed(failed)) => {
                let reported = lock(&self.failures).get(job).map(|it| it.error.clone());
                report.failure = reported.or_else(|| Some(RemoteError::of_cluster(&failed.error)));
            }
            Some(Successful(_)) => {
                let graph = self.cluster.job_state().get_execution_graph(job).await?;
                report.outcome = graph.as_ref().map(outcome::of);
            }
            _ => {}
        }
        Ok(())
    }

    async fn status(&self, job: &JobId) -> Option<job_status::Status> {
        self.cluster.job_state().get_job_status(job).await.ok()??.status
    }

    async fn disconnect(self, caller: Caller) {
        match caller {
            Caller::SizeQuery => {}
            Caller::Executor(executor_id) => {
                (self.log)(&format!("the executor {executor_id} has gone"));
                self.executors.fetch_sub(1, Relaxed);
                let stopped = ExecutorStoppedParams {
                    executor_id,
                    reason: "it closed the connection".into(),
                };
                self.ballista.executor_stopped(Request::new(stopped)).await.ok();
            }
            Caller::Client(job) => {
                // Ballista ignores a request to cancel a job that it has not yet split into stages,
                // so this waits for the job to run.
                for _ in 0..CANCEL_ATTEMPTS {
                    match self.status(&job).await {
                        Some(Failed(_) | Successful(_)) => break,
                        Some(Running(_)) => drop(self.ballista.cancel_job(job.clone()).await),
                        _ => {}
                    }
                    tokio::time::sleep(MAX_PAUSE).await;
                }
                lock(&self.failures).remove(&job);
                self.ballista.state.executor_manager.clean_up_job_data(job);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ballista_core::serde::protobuf::PollWorkParams;
    use ballista_executor::executor_process::structure_executor_metadata;
    use futures::FutureExt;
    use tokio::task::unconstrained;

    use super::*;

    /// The test never yields the runtime's only thread, so no event is taken from the queue.
    #[tokio::test]
    async fn the_event_queue_never_fills() {
        let scheduler = Scheduler::start(SessionStateBuilder::new().build(), |_| {}).await.unwrap();
        let mut metadata = structure_executor_metadata(&Arc::default(), 1);
        metadata.host = Some("127.0.0.1".into());
        let poll = PollWorkParams { metadata: Some(metadata), ..<_>::default() };
        for _ in 0..2 * SchedulerConfig::default().event_loop_buffer_size {
            let answer = scheduler.ballista.poll_work(Request::new(poll.clone()));
            assert!(matches!(unconstrained(answer).now_or_never(), Some(Ok(_))));
        }
    }

    #[test]
    fn hundreds_of_executors_poll_at_most_500_times_a_second() {
        for executors in [1, 25, 256, 500] {
            assert!(f64::from(executors) / report_interval(executors).as_secs_f64() <= 500.1);
        }
        assert!(report_interval(u32::MAX) < SILENCE_TIMEOUT);
    }
}
