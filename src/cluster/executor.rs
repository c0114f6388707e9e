//! Ballista's executor, on one port, and for as long as its scheduler lasts.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::executor_grpc_server::{ExecutorGrpc, ExecutorGrpcServer};
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec, protobuf as wire};
use ballista_executor::execution_loop::poll_loop;
use ballista_executor::executor::Executor;
use ballista_executor::executor_process::{ExecutorProcessConfig, structure_executor_metadata};
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::health::ExecutorHealth;
use ballista_executor::metrics::LoggingMetricsCollector;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::prelude::SessionConfig;
use mordell_udfs::external;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Request, Response, Status};

use super::Address;
use super::protocol::{ATTEND, Call, MESSAGE_BYTES, SILENCE, codec};
use super::task::ExecutorState;
use crate::engine::session::Session;

/// How long it waits for a scheduler, which may just be starting.
const STARTING: Duration = Duration::from_secs(5);

/// Runs tasks, one on each of rayon's threads, until the scheduler is lost.
pub(crate) async fn serve(
    listener: TcpIncoming,
    scheduler: &Address,
    session: &Session,
    log: fn(&str),
) -> Result<()> {
    let place = place(listener.local_addr()?, scheduler).await?;
    let folder = tempfile::Builder::new().prefix("mordell-executor-").tempdir();
    let folder =
        folder.map_err(|cause| exec_datafusion_err!("cannot keep shuffles in TMPDIR: {cause}"))?;
    let (work, slots) = (folder.path().display().to_string(), rayon::current_num_threads());
    let identity = ExecutorProcessConfig {
        // One that is started again on the same port has none of the rows of the last.
        executor_id: format!("{place}/{:08x}", rand::random::<u32>()),
        external_host: Some(match place.ip() {
            IpAddr::V4(host) => host.to_string(),
            IpAddr::V6(host) => format!("[{host}]"),
        }),
        port: place.port(),
        grpc_port: place.port(),
        ..<_>::default()
    };
    let mut call = Call::open(scheduler, ATTEND, identity.executor_id.clone()).await?;
    let base = session.base();
    let runtime = Arc::clone(base.runtime_env());
    let executor = Arc::new(Executor::new(
        structure_executor_metadata(&Arc::new(identity), slots as u32),
        &work,
        Arc::new(move |_| Ok(Arc::clone(&runtime))),
        Arc::new(SessionConfig::new_with_ballista),
        Arc::new((&base).into()),
        Arc::new(LoggingMetricsCollector::default()),
        slots,
        Arc::new(ExecutorState::new(session, scheduler.clone(), place, log)),
    ));
    let pulse = wire::HeartBeatParams {
        executor_id: executor.metadata.id.clone(),
        metadata: Some(executor.metadata.clone()),
        ..<_>::default()
    };
    let mut client =
        SchedulerGrpcClient::new(call.channel.clone()).max_decoding_message_size(MESSAGE_BYTES);
    let codecs: BallistaCodec =
        BallistaCodec::new(Arc::new(BallistaLogicalExtensionCodec::default()), codec());
    let (health, prompt) = (ExecutorHealth::new(), Arc::new(Notify::new()));
    let prompted = Some(Arc::clone(&prompt));
    // It has a task of its own, since dropping it would wait for the tasks under way.
    let asking = tokio::spawn(poll_loop(
        client.clone(),
        Arc::clone(&executor),
        codecs,
        prompted,
        None,
        health.clone(),
    ));
    let server = Server::builder()
        .add_service(FlightServiceServer::new(BallistaFlightService::new(work)))
        .add_service(ExecutorGrpcServer::new(CancellationService(executor)))
        .serve_with_incoming(listener);
    let attend = async {
        loop {
            call.report().await?;
            prompt.notify_one();
        }
    };
    let beat = async {
        // It is ready once the scheduler counts its slots.
        while !health.is_ready() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        log(&format!("listening on {place}, with {slots} slot(s) for {scheduler}"));
        // Asking shows that it lives too, but stops while it waits for tasks or unpacks them.
        loop {
            tokio::time::sleep(SILENCE / 4).await;
            client.heart_beat_from_executor(pulse.clone()).await.ok();
        }
    };
    tokio::select! {
        never = beat => never,
        ended = server => ended.map_err(external),
        ended = asking => ended.map_err(external)?.map_err(external),
        lost = attend => lost,
    }
}

/// The address at which the others reach this executor. It waits a little for the scheduler.
async fn place(listening: SocketAddr, scheduler: &Address) -> Result<SocketAddr> {
    let start = Instant::now();
    let towards = loop {
        match tokio::time::timeout(STARTING, TcpStream::connect(scheduler.0.as_str())).await {
            Ok(Ok(stream)) => break stream.local_addr()?.ip(),
            Ok(Err(_)) if start.elapsed() < STARTING => tokio::time::sleep(STARTING / 50).await,
            Ok(Err(cause)) => {
                return exec_err!("cannot reach the scheduler at {scheduler}: {cause}");
            }
            Err(_) => return exec_err!("cannot reach the scheduler at {scheduler}: no answer"),
        }
    };
    if listening.ip().is_loopback() && !towards.is_loopback() {
        return exec_err!(
            "the scheduler at {scheduler} is not on loopback, so other machines must reach this executor: give --listen {}",
            SocketAddr::new(towards, 0)
        );
    }
    Ok(if listening.ip().is_unspecified() {
        SocketAddr::new(towards, listening.port())
    } else {
        listening
    })
}

/// Of the scheduler's calls to an executor that asks for its tasks, only cancelling is needed.
struct CancellationService(Arc<Executor>);

type Answer<T> = std::result::Result<Response<T>, Status>;

#[tonic::async_trait]
impl ExecutorGrpc for CancellationService {
    async fn cancel_tasks(
        &self,
        request: Request<wire::CancelTasksParams>,
    ) -> Answer<wire::CancelTasksResult> {
        for task in request.into_inner().task_infos {
            let (stage, id) = (task.stage_id as usize, task.task_id as usize);
            self.0.cancel_task(task.job_id.into(), stage, id).await.ok();
        }
        Ok(Response::new(wire::CancelTasksResult { cancelled: true }))
    }

    async fn launch_task(
        &self,
        _: Request<wire::LaunchTaskParams>,
    ) -> Answer<wire::LaunchTaskResult> {
        Err(Status::unimplemented("it asks for its tasks"))
    }

    async fn launch_multi_task(
        &self,
        _: Request<wire::LaunchMultiTaskParams>,
    ) -> Answer<wire::LaunchMultiTaskResult> {
        Err(Status::unimplemented("it asks for its tasks"))
    }

    async fn remove_job_data(
        &self,
        _: Request<wire::RemoveJobDataParams>,
    ) -> Answer<wire::RemoveJobDataResult> {
        Err(Status::unimplemented("it asks what to remove"))
    }

    async fn stop_executor(
        &self,
        _: Request<wire::StopExecutorParams>,
    ) -> Answer<wire::StopExecutorResult> {
        Err(Status::unimplemented("one that was given up joins again when it next speaks"))
    }
}
