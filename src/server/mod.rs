//! The Postgres protocol, over the same statement layer as the shell.
//!
//! pgwire frames the messages and does TLS and SCRAM. The loop over the messages is ours: pgwire's own
//! holds whole results in memory, cannot cancel a stream, and goes on after some failures to log in.

mod catalog;
mod client_socket;
mod connection;
mod empty_catalogs;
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

use futures::{StreamExt, stream};
use mordell_udfs::{Access, Monitor};
use pgwire::tokio::TlsAcceptor;
use tokio::sync::{Semaphore, watch};

use crate::engine::session::Session;
use crate::engine::threads::{STACK_BYTES, lock};
pub(crate) use login::{Secret, tls};

/// Each has a thread. More log in and then wait their turn.
const MAX_CONNECTIONS: usize = 200;

/// A process id and a secret, which a client sends to cancel.
type Key = (i32, Vec<u8>);

/// What all connections share.
pub(crate) struct Server {
    pub access: Access,
    pub secret: Option<Arc<Secret>>,
    pub tls: Option<TlsAcceptor>,
    /// The statement that each connection runs, under the key that cancels it.
    pub running: Mutex<HashMap<Key, Arc<Monitor>>>,
}

impl Server {
    /// Serves clients until `stop` ends. It then cancels their statements, and waits for them to go.
    pub async fn run(
        self,
        listener: TcpListener,
        session: &Session,
        stop: impl Future<Output = ()>,
    ) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        let (server, listener) = (Arc::new(self), tokio::net::TcpListener::from_std(listener)?);
        let (room, (stopping, stopped)) =
            (Arc::new(Semaphore::new(MAX_CONNECTIONS)), watch::channel(()));
        let welcome = async |stream| {
            let Some(socket) = login::admit(stream, &server).await else { return };
            let Ok(permit) = Arc::clone(&room).acquire_owned().await else { return };
            let (server, session) =
                (Arc::clone(&server), session.for_client(server.access.clone()));
            let (runtime, stopped) = (tokio::runtime::Handle::current(), stopped.clone());
            let serve = move || {
                // A broken connection concerns only its client.
                runtime.block_on(connection::serve(socket, &server, session, stopped)).ok();
                drop(permit);
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn(serve).ok();
        };
        let next_client = async |()| loop {
            match listener.accept().await {
                Ok((stream, _)) => return Some((stream, ())),
                // Such as too many open files, which passes.
                Err(_) => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
            }
        };
        let accept = stream::unfold((), next_client).for_each_concurrent(None, welcome);
        tokio::select! {
            () = accept => {}
            () = stop => {}
        }
        drop(stopping);
        lock(&server.running).values().for_each(|monitor| monitor.cancel());
        drop(room.acquire_many(MAX_CONNECTIONS as u32).await);
        Ok(())
    }
}
