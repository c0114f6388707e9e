//! The line to one client: waiting for a statement while listening for the client's leaving.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::common::DataFusionError;
use futures::{Sink, Stream, StreamExt};
use mordell_arith::Progress;
use mordell_udfs::{Monitor, external};
use pgwire::api::ClientInfo;
use pgwire::error::PgWireResult;
use pgwire::messages::{PgWireBackendMessage as Answer, PgWireFrontendMessage as Request};

use super::{Key, Server};
use crate::engine::error::timed_out;
use crate::engine::threads::lock;

/// While a statement runs, this many messages are read ahead, to notice a client that has gone.
const READ_AHEAD: usize = 64;

pub(super) trait Socket:
    ClientInfo
    + Stream<Item = PgWireResult<Request>>
    + Sink<Answer, Error = std::io::Error>
    + Unpin
    + Send
    + Sync
    + 'static
{
}

impl<S> Socket for S where
    S: ClientInfo
        + Stream<Item = PgWireResult<Request>>
        + Sink<Answer, Error = std::io::Error>
        + Unpin
        + Send
        + Sync
        + 'static
{
}

/// Why a message had no effect.
pub(super) enum RequestError {
    /// The client hears of it, and goes on.
    Statement(DataFusionError),
    Connection(std::io::Error),
}

impl From<DataFusionError> for RequestError {
    fn from(error: DataFusionError) -> Self {
        Self::Statement(error)
    }
}

impl From<std::io::Error> for RequestError {
    fn from(error: std::io::Error) -> Self {
        Self::Connection(error)
    }
}

pub(super) type Result<T> = std::result::Result<T, RequestError>;

/// The socket, and the messages that were read from it early.
pub(super) struct ClientSocket<'a, S> {
    pub socket: S,
    pub early: VecDeque<Request>,
    pub server: &'a Server,
    pub key: Key,
}

impl<S: Socket> ClientSocket<'_, S> {
    /// Waits for some work of a statement, which a cancel request or the client's leaving stops.
    pub async fn wait<T>(
        &mut self,
        monitor: &Arc<Monitor>,
        work: impl Future<Output = datafusion::common::Result<T>>,
    ) -> Result<T> {
        lock(&self.server.running).insert(self.key.clone(), Arc::clone(monitor));
        let listen = async {
            while self.early.len() < READ_AHEAD {
                match self.socket.next().await {
                    Some(Ok(request)) => self.early.push_back(request),
                    _ => {
                        self.early = [Request::Terminate(Default::default())].into();
                        return monitor.cancel();
                    }
                }
            }
        };
        let cancelled = || {
            if monitor.has_timed_out() {
                timed_out()
            } else {
                external(mordell_arith::Error::Cancelled)
            }
        };
        monitor.check().map_err(|_| cancelled())?;
        let stopped = futures::future::select(
            Box::pin(monitor.stopped()),
            Box::pin(async {
                tokio::task::unconstrained(listen).await;
                std::future::pending::<()>().await;
            }),
        );
        tokio::select! {
            biased;
            result = work => Ok(result.map_err(|error| if monitor.cancelled() { cancelled() } else { error })?),
            _ = stopped => Err(cancelled().into()),
        }
    }
}
