//! Implements `mordell serve`, which runs the job scheduler and the Postgres server side by side.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;

use mordell_udfs::Access;

use super::arguments::Serve;
use super::console::{Console, Failure};
use super::jobs::{self, log};
use crate::server::{self, SaltedPassword, Server};

const DEFAULT_ADDRESS: &str = "127.0.0.1:5432";

pub(super) fn run(console: &Console, options: &Serve, is_read_only: bool) -> Result<(), Failure> {
    let warehouse = &console.warehouse();
    let server = configure(options, warehouse, is_read_only).map_err(Failure::Error)?;
    console.catch_termination()?;
    console.snapshot()?;
    let listener = listen(options, &server).map_err(Failure::Error)?;
    std::thread::scope(|scope| {
        if !is_read_only {
            log(&format!("running the jobs of {warehouse}"));
            scope.spawn(|| jobs::run_forever(console));
        }
        let Some(listener) = listener else { return Ok(()) };
        console.run_to_completion(async |session, monitor| {
            Ok(server.run(listener, session, monitor.stopped()).await?)
        })
    })
}

fn configure(options: &Serve, warehouse: &str, is_read_only: bool) -> Result<Server, String> {
    let password = match &options.password_file {
        Some(file) => Some(
            std::fs::read_to_string(file)
                .map_err(|cause| format!("{}: {cause}", file.display()))?,
        ),
        None => std::env::var("MORDELL_PASSWORD").ok(),
    };
    let secret = match password.as_deref().map(|text| text.trim_end_matches(['\r', '\n'])) {
        Some("") => return Err("the password is empty".into()),
        password => password.map(|password| Arc::new(SaltedPassword::new(password))),
    };
    let folder = |path: &PathBuf| {
        path.canonicalize().map_err(|cause| format!("{}: {cause}", path.display()))
    };
    let folders = Some(options.allow_folder.iter().map(folder).collect::<Result<_, _>>()?);
    let tls = options
        .tls_cert
        .as_ref()
        .zip(options.tls_key.as_ref())
        .map(|(certificate, key)| server::tls(certificate, key));
    Ok(Server {
        access: Access { is_read_only, folders, forbidden_folder: Some(warehouse.into()) },
        secret,
        tls: tls.transpose()?,
        running: <_>::default(),
    })
}

/// Binds the server's address. Returns `None` if the default address is in use and the process can
/// still run jobs.
fn listen(options: &Serve, server: &Server) -> Result<Option<TcpListener>, String> {
    let address = options.listen.as_deref().unwrap_or(DEFAULT_ADDRESS);
    let failed = |cause| format!("cannot listen on {address}: {cause}");
    let socket_addresses: Vec<_> =
        std::net::ToSocketAddrs::to_socket_addrs(address).map_err(failed)?.collect();
    let is_exposed =
        socket_addresses.iter().any(|socket_address| !socket_address.ip().is_loopback());
    if is_exposed && server.secret.is_none() {
        return Err(format!(
            "{address} is not on loopback, so it needs MORDELL_PASSWORD or --password-file"
        ));
    }
    match TcpListener::bind(&socket_addresses[..]) {
        Ok(listener) => {
            let warning = if is_exposed && server.tls.is_none() {
                ", unencrypted: --tls-cert offers TLS"
            } else {
                ""
            };
            log(&format!("listening on {}{warning}", listener.local_addr().map_err(failed)?));
            Ok(Some(listener))
        }
        // The process is still useful as a job scheduler when another `mordell serve` or a real
        // Postgres holds the port.
        Err(cause)
            if cause.kind() == ErrorKind::AddrInUse
                && options.listen.is_none()
                && !server.access.is_read_only =>
        {
            log(&format!(
                "{address} is taken, so no client is served; --listen names another address"
            ));
            Ok(None)
        }
        Err(cause) => Err(failed(cause)),
    }
}
