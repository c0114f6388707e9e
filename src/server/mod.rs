//! Serves the Postgres protocol, on top of the same statement layer as the shell.
//!
//! pgwire frames the messages and handles TLS and SCRAM. The message loop is our own, because
//! pgwire's holds whole results in memory, cannot cancel a stream, and carries on after some failed
//! logins.

mod catalog;
mod client_socket;
mod connection;
mod copy;
mod cursors;
mod execution;
mod inserts;
mod literals;
mod login;
mod numeric;
mod parameters;
mod portal;
mod responses;
mod rows;
mod transaction;

use std::collections::HashMap;
use std::io;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{StreamExt, stream};
use mordell_udfs::{Access, Monitor, STACK_BYTES};
use pgwire::tokio::TlsAcceptor;
use tokio::sync::{Semaphore, watch};

use crate::engine::session::Session;
use crate::engine::threads::lock;
pub(crate) use login::{SaltedPassword, tls};

/// The most connections that are served at once, each on a thread of its own. Further clients can
/// log in, and then wait for a connection to close.
const MAX_CONNECTIONS: usize = 200;

/// The pause after a failure to accept a connection, which keeps the loop from spinning.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// The process id and the secret by which a cancel request identifies a connection.
type CancelKey = (i32, Vec<u8>);

/// The settings and the state that all connections share.
pub(crate) struct Server {
    /// What the statements of clients are allowed to do.
    pub access: Access,
    /// The password that clients must give, if there is one.
    pub secret: Option<Arc<SaltedPassword>>,
    /// The TLS configuration, if the server has a certificate.
    pub tls: Option<TlsAcceptor>,
    /// The monitor of each connection's latest statement, under the key that cancels it.
    pub running: Mutex<HashMap<CancelKey, Arc<Monitor>>>,
}

impl Server {
    /// Serves clients until `stop` completes. It then cancels their statements, and waits for their
    /// connections to close.
    pub async fn run(
        self,
        listener: TcpListener,
        session: &Session,
        stop: impl Future<Output = ()>,
    ) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        let server = Arc::new(self);
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let free_slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let (shutdown_sender, shutdown) = watch::channel(());
        let start_connection = async |stream| {
            let Some(socket) = login::authenticate(stream, &server).await else { return };
            let Ok(permit) = Arc::clone(&free_slots).acquire_owned().await else { return };
            let server = Arc::clone(&server);
            let session = session.for_client(server.access.clone());
            let runtime = tokio::runtime::Handle::current();
            let shutdown = shutdown.clone();
            let serve = move || {
                // A broken connection concerns only its client.
                runtime.block_on(connection::serve(socket, &server, session, shutdown)).ok();
                drop(permit);
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn(serve).ok();
        };
        let next_client = async |()| loop {
            match listener.accept().await {
                Ok((stream, _)) => return Some((stream, ())),
                // The cause is temporary, such as too many open files.
                Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
            }
        };
        let accept = stream::unfold((), next_client).for_each_concurrent(None, start_connection);
        tokio::select! {
            () = accept => {}
            () = stop => {}
        }
        drop(shutdown_sender);
        lock(&server.running).values().for_each(|monitor| monitor.cancel());
        drop(free_slots.acquire_many(MAX_CONNECTIONS as u32).await);
        Ok(())
    }
}
