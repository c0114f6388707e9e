//! Defines what mordell adds to Ballista's protocol: a version on every request, two calls that
//! stay open, and one call that reports the error of a task.
//!
//! An open call shows that its caller is alive. The scheduler can therefore drop the job of a
//! killed client, or the tasks of a killed executor, at once.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use ballista_core::serde::protobuf::PartitionLocation;
use datafusion::common::Result;
use mordell_udfs::{Codec, builtin};
use tokio::time::timeout;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Status, Streaming};
use tonic_prost::ProstCodec;

use super::Address;
use super::failure::{RemoteError, cluster_error};
use crate::engine::guards;

/// The start of [`version`]. Increase the number after `+` whenever a plan or a message changes its
/// format or its meaning while the package's version stays the same.
const RELEASE: &str = concat!("mordell/", env!("CARGO_PKG_VERSION"), "+3.");

/// The call by which an executor joins the cluster, or a client asks for its size. It takes the
/// executor's id, or an empty string from a client.
pub(super) const ATTEND: &str = "/mordell.Cluster/Attend";

/// The call that runs a job. It takes Ballista's `ExecuteQueryParams`. The job's rows stay on the
/// executors until the call ends.
pub(super) const RUN: &str = "/mordell.Cluster/Run";

/// The call by which an executor reports a [`TaskFailure`](super::failure::TaskFailure). Its
/// response is empty.
pub(super) const FAIL: &str = "/mordell.Cluster/Fail";

/// The metric by which a task reports [`JobOutcome::extrapolations`].
pub(super) const EXTRAPOLATIONS: &str = "outside_training_range";

/// The largest size of a message. It is large because a plan lists every file that it reads.
pub(super) const MESSAGE_BYTES: usize = 256 << 20;

/// How long a member of the cluster may be silent before it is considered lost.
pub(super) const SILENCE_TIMEOUT: Duration = Duration::from_secs(20);

/// The time limit for connecting, and for the first response to any call but [`RUN`].
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// Returns the version that is sent as the user agent, which includes a checksum of the built-in
/// model's version. All members of a cluster must agree on it, or their results could differ.
pub(super) fn version() -> String {
    format!("{RELEASE}{:08x}", mordell_catalog::checksum(builtin::version().as_bytes()))
}

/// Returns the codec for physical plans, which knows both our operators and Ballista's.
pub(super) fn codec() -> Arc<Codec> {
    Arc::new(Codec {
        others: Arc::new(BallistaPhysicalExtensionCodec::default()),
        kernels: guards::KERNELS,
        aggregate: guards::sliding_aggregate,
    })
}

/// A message that the scheduler sends at least once a second on an open [`ATTEND`] or [`RUN`] call.
/// The reports to an executor are empty, and only tell it when to poll for tasks.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Report {
    /// How many tasks the executors can run at once.
    #[prost(uint64)]
    pub slots: u64,
    /// The job's progress from 0 to 1, or `None` if the scheduler is too busy with the job to say.
    #[prost(double, optional)]
    pub progress: Option<f64>,
    /// Whether the job has no task that is running or waiting for a slot.
    #[prost(bool)]
    pub is_idle: bool,
    /// The job's error, once it has failed.
    #[prost(message, optional)]
    pub failure: Option<RemoteError>,
    /// The job's result, once it has succeeded.
    #[prost(message, optional)]
    pub outcome: Option<JobOutcome>,
}

/// The result of a job that has run to its end.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct JobOutcome {
    /// Whether the result has every row exactly once. If it does not, the job must run again.
    #[prost(bool)]
    pub is_sound: bool,
    /// The locations of the parts of the result, in order.
    #[prost(message, repeated)]
    pub parts: Vec<PartitionLocation>,
    /// The plan of each stage with its metrics, as text.
    #[prost(string)]
    pub metrics: String,
    /// The number of predictions that the built-in model made outside its training range.
    #[prost(uint64)]
    pub extrapolations: u64,
}

/// An open call to a scheduler.
pub(super) struct Call {
    address: Address,
    /// The call's connection, which an executor also uses for Ballista's own calls.
    pub channel: Channel,
    reports: Streaming<Report>,
}

impl Call {
    /// Makes a call on a connection of its own.
    pub async fn open(
        address: &Address,
        path: &'static str,
        message: impl prost::Message + 'static,
    ) -> Result<Self> {
        let cannot_reach = |cause: &dyn fmt::Display| {
            cluster_error(format!("cannot reach the scheduler at {address}: {cause}"))
        };
        let connect = async {
            let endpoint = Endpoint::from_shared(format!("http://{}", address.0))?;
            endpoint.user_agent(version())?.connect().await
        };
        let channel =
            timeout(CONNECT_TIMEOUT, connect).await.map_err(|_| cannot_reach(&"no answer"))?;
        let channel = channel.map_err(|error| cannot_reach(root_cause(&error)))?;
        let call = async {
            let mut client =
                tonic::client::Grpc::new(channel.clone()).max_decoding_message_size(MESSAGE_BYTES);
            client.ready().await.map_err(|error| Status::from_error(error.into()))?;
            let path = PathAndQuery::from_static(path);
            client.server_streaming(Request::new(message), path, ProstCodec::default()).await
        };
        let limit = if path == RUN { SILENCE_TIMEOUT } else { CONNECT_TIMEOUT };
        match timeout(limit, call).await.map_err(|_| cannot_reach(&"no answer"))? {
            Ok(answer) => {
                Ok(Self { address: address.clone(), channel, reports: answer.into_inner() })
            }
            Err(status) if status.code() == Code::FailedPrecondition => Err(cluster_error(
                format!("the scheduler at {address} refuses: {}", status.message()),
            )),
            Err(status) => Err(cannot_reach(&format_args!(
                "what listens there is not a mordell scheduler ({})",
                status_text(&status)
            ))),
        }
    }

    /// Waits for the next report. It fails if the scheduler closes the call or stays silent.
    pub async fn report(&mut self) -> Result<Report> {
        let cause = match timeout(SILENCE_TIMEOUT, self.reports.message()).await {
            Ok(Ok(Some(report))) => return Ok(report),
            Ok(Ok(None)) => "it closed the connection".into(),
            Ok(Err(status)) => status_text(&status),
            Err(_) => format!("it has been silent for {} s", SILENCE_TIMEOUT.as_secs()),
        };
        Err(cluster_error(format!("lost the scheduler at {}: {cause}", self.address)))
    }
}

fn status_text(status: &Status) -> String {
    match status.source() {
        Some(source) => root_cause(source).to_string(),
        None if status.message().is_empty() => status.code().to_string(),
        None => status.message().into(),
    }
}

fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    error.source().map_or(error, root_cause)
}
