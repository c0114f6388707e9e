//! Runs Ballista's executor on a single port, for as long as its scheduler is reachable.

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
use super::protocol::{ATTEND, Call, MESSAGE_BYTES, SILENCE_TIMEOUT, codec};
use super::task::ExecutorState;
use crate::engine::session::Session;

/// How long an executor waits for its scheduler, which may still be starting.
const STARTUP_WAIT: Duration = Duration::from_secs(5);

/// Runs tasks until the scheduler is lost. The executor has one slot for each of rayon's threads.
pub(crate) async fn serve(
    listener: TcpIncoming,
    scheduler: &Address,
    session: &Session,
    log: fn(&str),
) -> Result<()> {
    let address = advertised_address(listener.local_addr()?, scheduler).await?;
    let folder = tempfile::Builder::new().prefix("mordell-executor-").tempdir();
    let folder =
        folder.map_err(|cause| exec_datafusion_err!("cannot keep shuffles in TMPDIR: {cause}"))?;
    let work_dir = folder.path().display().to_string();
    let slots = rayon::current_num_threads();
    let identity = ExecutorProcessConfig {
        // The id is partly random, because an executor that is restarted on the same port has none
        // of its predecessor's rows.
        executor_id: format!("{address}/{:08x}", rand::random::<u32>()),
        external_host: Some(match address.ip() {
            IpAddr::V4(host) => host.to_string(),
            IpAddr::V6(host) => format!("[{host}]"),
        }),
        port: address.port(),
        grpc_port: address.port(),
        ..<_>::default()
    };
    let mut call = Call::open(scheduler, ATTEND, identity.executor_id.clone()).await?;
    let base = session.base();
    let runtime = Arc::clone(base.runtime_env());
    let executor = Arc::new(Executor::new(
        structure_executor_metadata(&Arc::new(identity), slots as u32),
        &work_dir,
        Arc::new(move |_| Ok(Arc::clone(&runtime))),
        Arc::new(SessionConfig::new_with_ballista),
        Arc::new((&base).into()),
        Arc::new(LoggingMetricsCollector::default()),
        slots,
        Arc::new(ExecutorState::new(session, scheduler.clone(), address, log)),
    ));
    let heartbeat = wire::HeartBeatParams {
        executor_id: executor.metadata.id.clone(),
        metadata: Some(executor.metadata.clone()),
        ..<_>::default()
    };
    let mut client =
        SchedulerGrpcClient::new(call.channel.clone()).max_decoding_message_size(MESSAGE_BYTES);
    let codecs: BallistaCodec =
        BallistaCodec::new(Arc::new(BallistaLogicalExtensionCodec::default()), codec());
    let health = ExecutorHealth::new();
    let poll_now = Arc::new(Notify::new());
    let poll_signal = Some(Arc::clone(&poll_now));
    // The poll loop is spawned, because dropping it here would wait for the running tasks.
    let polling = tokio::spawn(poll_loop(
        client.clone(),
        Arc::clone(&executor),
        codecs,
        poll_signal,
        None,
        health.clone(),
    ));
    let server = Server::builder()
        .add_service(FlightServiceServer::new(BallistaFlightService::new(work_dir)))
        .add_service(ExecutorGrpcServer::new(CancellationService(executor)))
        .serve_with_incoming(listener);
    let read_reports = async {
        loop {
            call.report().await?;
            poll_now.notify_one();
        }
    };
    let send_heartbeats = async {
        // The executor is ready once the scheduler has counted its slots.
        while !health.is_ready() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        log(&format!("listening on {address}, with {slots} slot(s) for {scheduler}"));
        // Polling also shows that the executor is alive, but it pauses while the executor waits for
        // tasks or decodes them.
        loop {
            tokio::time::sleep(SILENCE_TIMEOUT / 4).await;
            client.heart_beat_from_executor(heartbeat.clone()).await.ok();
        }
    };
    tokio::select! {
        never = send_heartbeats => never,
        ended = server => ended.map_err(external),
        ended = polling => ended.map_err(external)?.map_err(external),
        lost = read_reports => lost,
    }
}

/// Returns the address at which other processes can reach this executor. It connects to the
/// scheduler to find the right network interface, and waits briefly if the scheduler is not up yet.
async fn advertised_address(listening: SocketAddr, scheduler: &Address) -> Result<SocketAddr> {
    let start = Instant::now();
    let local_ip = loop {
        match tokio::time::timeout(STARTUP_WAIT, TcpStream::connect(scheduler.0.as_str())).await {
            Ok(Ok(stream)) => break stream.local_addr()?.ip(),
            Ok(Err(_)) if start.elapsed() < STARTUP_WAIT => {
                tokio::time::sleep(STARTUP_WAIT / 50).await
            }
            Ok(Err(cause)) => {
                return exec_err!("cannot reach the scheduler at {scheduler}: {cause}");
            }
            Err(_) => return exec_err!("cannot reach the scheduler at {scheduler}: no answer"),
        }
    };
    if listening.ip().is_loopback() && !local_ip.is_loopback() {
        return exec_err!(
            "the scheduler at {scheduler} is not on loopback, so other machines must reach \
             this executor: give --listen {}",
            SocketAddr::new(local_ip, 0)
        );
    }
    Ok(if listening.ip().is_unspecified() {
        SocketAddr::new(local_ip, listening.port())
    } else {
        listening
    })
}

/// The executor's gRPC service. An executor that polls for its tasks needs only the call that
/// cancels them.
struct CancellationService(Arc<Executor>);

type GrpcResult<T> = std::result::Result<Response<T>, Status>;

#[tonic::async_trait]
impl ExecutorGrpc for CancellationService {
    async fn cancel_tasks(
        &self,
        request: Request<wire::CancelTasksParams>,
    ) -> GrpcResult<wire::CancelTasksResult> {
        for task in request.into_inner().task_infos {
            let stage = task.stage_id as usize;
            let id = task.task_id as usize;
            self.0.cancel_task(task.job_id.into(), stage, id).await.ok();
        }
        Ok(Response::new(wire::CancelTasksResult { cancelled: true }))
    }

    async fn launch_task(
        &self,
        _: Request<wire::LaunchTaskParams>,
    ) -> GrpcResult<wire::LaunchTaskResult> {
        Err(Status::unimplemented("this executor polls for its tasks"))
    }

    async fn launch_multi_task(
        &self,
        _: Request<wire::LaunchMultiTaskParams>,
    ) -> GrpcResult<wire::LaunchMultiTaskResult> {
        Err(Status::unimplemented("this executor polls for its tasks"))
    }

    async fn remove_job_data(
        &self,
        _: Request<wire::RemoveJobDataParams>,
    ) -> GrpcResult<wire::RemoveJobDataResult> {
        Err(Status::unimplemented("this executor polls for the jobs whose data it should remove"))
    }

    async fn stop_executor(
        &self,
        _: Request<wire::StopExecutorParams>,
    ) -> GrpcResult<wire::StopExecutorResult> {
        Err(Status::unimplemented("an executor that has timed out rejoins with its next request"))
    }
}
