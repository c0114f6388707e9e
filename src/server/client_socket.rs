//! Wraps the socket of one client, so that a disconnection is noticed while a statement runs.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::common::DataFusionError;
use futures::{Sink, SinkExt, Stream, StreamExt};
use mordell_arith::Progress;
use mordell_udfs::{Monitor, external};
use pgwire::api::ClientInfo;
use pgwire::error::PgWireResult;
use pgwire::messages::{PgWireBackendMessage as Response, PgWireFrontendMessage as Request};

use super::{CancelKey, Server};
use crate::engine::error::timed_out;
use crate::engine::threads::lock;

/// The most messages that are read ahead while a statement runs, to notice a disconnection.
const READ_AHEAD: usize = 64;

/// A connection that receives and sends whole Postgres messages.
pub(super) trait Socket:
    ClientInfo
    + Stream<Item = PgWireResult<Request>>
    + Sink<Response, Error = std::io::Error>
    + Unpin
    + Send
    + Sync
    + 'static
{
}

impl<S> Socket for S where
    S: ClientInfo
        + Stream<Item = PgWireResult<Request>>
        + Sink<Response, Error = std::io::Error>
        + Unpin
        + Send
        + Sync
        + 'static
{
}

/// The reason why a client's request failed.
pub(super) enum RequestError {
    /// The statement failed. The client is sent the error, and the connection stays open.
    Statement(DataFusionError),
    /// The socket failed, which ends the connection.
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

/// A client's socket, with the messages that have been read from it ahead of time.
pub(super) struct ClientSocket<'a, S> {
    pub socket: S,
    /// The requests that arrived while a statement was running, oldest first.
    pub read_ahead: VecDeque<Request>,
    /// The answers that are held back, while the statements that they report have yet to be run.
    pub held: Option<Vec<Response>>,
    pub server: &'a Server,
    /// The key under which this connection appears in `Server::running`.
    pub key: CancelKey,
}

impl<S: Socket> ClientSocket<'_, S> {
    /// Returns the next request. The end of the connection counts as `Terminate`.
    pub async fn next_request(&mut self) -> std::io::Result<Request> {
        let request = match self.read_ahead.pop_front() {
            Some(request) => Some(request),
            None => self.socket.next().await.transpose()?,
        };
        Ok(request.unwrap_or(Request::Terminate(Default::default())))
    }

    /// Queues an answer, which is sent at the latest when the socket is flushed.
    pub async fn feed(&mut self, response: Response) -> std::io::Result<()> {
        match &mut self.held {
            Some(held) => held.push(response),
            None => self.socket.feed(response).await?,
        }
        Ok(())
    }

    /// Waits for `work`, which is part of a statement. A cancel request, a timeout or the client's
    /// disconnection ends the wait with an error.
    pub async fn wait<T>(
        &mut self,
        monitor: &Arc<Monitor>,
        work: impl Future<Output = datafusion::common::Result<T>>,
    ) -> Result<T> {
        lock(&self.server.running).insert(self.key.clone(), Arc::clone(monitor));
        let listen = async {
            while self.read_ahead.len() < READ_AHEAD {
                match self.socket.next().await {
                    Some(Ok(request)) => self.read_ahead.push_back(request),
                    _ => {
                        self.read_ahead = [Request::Terminate(Default::default())].into();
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
            result = work => {
                Ok(result.map_err(|error| if monitor.cancelled() { cancelled() } else { error })?)
            }
            _ = stopped => Err(cancelled().into()),
        }
    }
}
