//! What mordell adds to Ballista's protocol: a version on every request, two calls that stay open,
//! and one that reports the error of a task.
//!
//! An open call shows that its caller lives. So the scheduler drops the job of a client that was
//! killed, and the tasks of such an executor, at once.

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

/// The last number goes up when a plan or a message changes its form or its meaning within a version.
const RELEASE: &str = concat!("mordell/", env!("CARGO_PKG_VERSION"), "+3.");

/// Takes an executor's id, or none from a client.
pub(super) const ATTEND: &str = "/mordell.Cluster/Attend";

/// Takes Ballista's `ExecuteQueryParams`. The job's rows stay on the executors until the call ends.
pub(super) const RUN: &str = "/mordell.Cluster/Run";

/// Takes a [`TaskFailure`](super::failure::TaskFailure) from an executor, and answers with nothing.
pub(super) const FAIL: &str = "/mordell.Cluster/Fail";

/// The metric by which a task reports [`JobOutcome::extrapolations`].
pub(super) const EXTRAPOLATIONS: &str = "outside_training_range";

/// A plan lists every file that it reads.
pub(super) const MESSAGE_BYTES: usize = 256 << 20;

/// A member that is silent for this long is lost.
pub(super) const SILENCE: Duration = Duration::from_secs(20);

/// For a connection, and for the first answer on it.
const PATIENCE: Duration = Duration::from_secs(4);

/// The members of a cluster must agree on this, or their numbers could differ. It is their user agent.
pub(super) fn version() -> String {
    format!("{RELEASE}{:08x}", mordell_catalog::checksum(builtin::version().as_bytes()))
}

pub(super) fn codec() -> Arc<Codec> {
    Arc::new(Codec {
        others: Arc::new(BallistaPhysicalExtensionCodec::default()),
        kernels: guards::KERNELS,
        aggregate: guards::sliding_aggregate,
    })
}

/// The scheduler answers both calls with these, at least once a second. An executor's are empty,
/// and tell it when to ask for tasks.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Report {
    /// How many tasks the executors can run at once.
    #[prost(uint64)]
    pub slots: u64,
    /// Of the job, from 0 to 1, unless the scheduler is too busy with it to say.
    #[prost(double, optional)]
    pub progress: Option<f64>,
    #[prost(bool)]
    pub is_idle: bool,
    #[prost(message, optional)]
    pub failure: Option<RemoteError>,
    #[prost(message, optional)]
    pub outcome: Option<JobOutcome>,
}

/// A job that has run to its end.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct JobOutcome {
    /// Whether its rows are all there, and each once. If not, it must run again.
    #[prost(bool)]
    pub is_sound: bool,
    /// Where they are, in order.
    #[prost(message, repeated)]
    pub parts: Vec<PartitionLocation>,
    #[prost(string)]
    pub metrics: String,
    /// The built-in model's predictions outside its training range.
    #[prost(uint64)]
    pub extrapolations: u64,
}

/// An open call to a scheduler.
pub(super) struct Call {
    address: Address,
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
        let fault = |cause: &dyn fmt::Display| {
            cluster_error(format!("cannot reach the scheduler at {address}: {cause}"))
        };
        let connect = async {
            let endpoint = Endpoint::from_shared(format!("http://{}", address.0))?;
            endpoint.user_agent(version())?.connect().await
        };
        let channel = timeout(PATIENCE, connect).await.map_err(|_| fault(&"no answer"))?;
        let channel = channel.map_err(|error| fault(root(&error)))?;
        let call = async {
            let mut client =
                tonic::client::Grpc::new(channel.clone()).max_decoding_message_size(MESSAGE_BYTES);
            client.ready().await.map_err(|error| Status::from_error(error.into()))?;
            let path = PathAndQuery::from_static(path);
            client.server_streaming(Request::new(message), path, ProstCodec::default()).await
        };
        let patience = if path == RUN { SILENCE } else { PATIENCE };
        match timeout(patience, call).await.map_err(|_| fault(&"no answer"))? {
            Ok(answer) => {
                Ok(Self { address: address.clone(), channel, reports: answer.into_inner() })
            }
            Err(status) if status.code() == Code::FailedPrecondition => Err(cluster_error(
                format!("the scheduler at {address} refuses: {}", status.message()),
            )),
            Err(status) => {
                Err(fault(&format_args!("what listens there is none ({})", cause(&status))))
            }
        }
    }

    pub async fn report(&mut self) -> Result<Report> {
        let cause = match timeout(SILENCE, self.reports.message()).await {
            Ok(Ok(Some(report))) => return Ok(report),
            Ok(Ok(None)) => "it hung up".into(),
            Ok(Err(status)) => cause(&status),
            Err(_) => format!("it has been silent for {} s", SILENCE.as_secs()),
        };
        Err(cluster_error(format!("lost the scheduler at {}: {cause}", self.address)))
    }
}

fn cause(status: &Status) -> String {
    match status.source() {
        Some(source) => root(source).to_string(),
        None if status.message().is_empty() => status.code().to_string(),
        None => status.message().into(),
    }
}

fn root<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    error.source().map_or(error, root)
}
