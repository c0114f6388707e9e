//! Logs a client in: negotiates TLS, and checks the password by SCRAM.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{SinkExt, StreamExt};
use pgwire::api::auth::sasl::SASLAuthStartupHandler;
use pgwire::api::auth::sasl::scram::{SCRAM_ITERATIONS, ScramAuth, gen_salted_password};
use pgwire::api::auth::{
    self, AuthSource, DefaultServerParameterProvider, LoginInfo, Password, StartupHandler,
};
use pgwire::api::{PgWireConnectionState, PidSecretKeyGenerator, RandomPidSecretKeyGenerator};
use pgwire::error::{ErrorInfo, PgWireError, PgWireResult};
use pgwire::messages::{PgWireBackendMessage, PgWireFrontendMessage};
use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::tokio_rustls::rustls::pki_types::pem::PemObject;
use pgwire::tokio::tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use pgwire::tokio::tokio_rustls::rustls::{ServerConfig, crypto};
use tokio::net::TcpStream;

use super::Server;
use super::client_socket::Socket;
use crate::engine::connection_statement::SERVER_VERSION;
use crate::engine::threads::lock;

/// The time that a client has to negotiate TLS and log in.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(30);

/// The wait after a wrong password, which slows guessing.
const FAILED_LOGIN_DELAY: Duration = Duration::from_millis(500);

/// The server's only password, salted. It is accepted with any user name.
#[derive(Debug)]
pub(crate) struct SaltedPassword {
    salt: [u8; 16],
    salted: Vec<u8>,
}

impl SaltedPassword {
    /// Hashes a password with a random salt.
    pub fn new(password: &str) -> Self {
        let salt = rand::random::<[u8; 16]>();
        Self { salt, salted: gen_salted_password(password, &salt, SCRAM_ITERATIONS) }
    }
}

#[async_trait]
impl AuthSource for SaltedPassword {
    async fn get_password(&self, _: &LoginInfo) -> PgWireResult<Password> {
        Ok(Password::new(Some(self.salt.into()), self.salted.clone()))
    }
}

/// Builds a TLS acceptor from a certificate chain and its private key, both in PEM files.
///
/// Any problem with them is an error, so that the server never falls back to plain text.
pub(crate) fn tls(certificate: &Path, key: &Path) -> Result<TlsAcceptor, String> {
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect);
    let chain =
        chain.map_err(|cause| format!("the certificate {}: {cause}", certificate.display()))?;
    let secret = PrivateKeyDer::from_pem_file(key)
        .map_err(|cause| format!("the key {}: {cause}", key.display()))?;
    #[allow(
        deprecated,
        reason = "the other provider adds minutes to the build, and S3 uses this one"
    )]
    let provider = Arc::new(crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
    let mut config = config
        .map_err(|cause| format!("{} and {}: {cause}", certificate.display(), key.display()))?;
    config.alpn_protocols = vec![b"postgresql".into()];
    Ok(Arc::new(config).into())
}

/// Returns the socket of a client once it has logged in. Returns `None` if the login fails, or if
/// the client sent a cancel request, which is handled here.
pub(super) async fn authenticate(
    stream: TcpStream,
    server: &Server,
) -> Option<impl Socket + use<>> {
    let handshake = async {
        let tls = server.tls.clone();
        let mut socket = pgwire::tokio::server::negotiate_tls::<()>(stream, tls).await.ok()??;
        log_in(&mut socket, server).await.ok()?.then_some(socket)
    };
    tokio::time::timeout(LOGIN_TIMEOUT, handshake).await.ok()?
}

/// Exchanges the startup messages, and returns whether the client has logged in. A client that
/// connects only to cancel a statement does not log in.
async fn log_in(socket: &mut impl Socket, server: &Server) -> PgWireResult<bool> {
    let mut settings = DefaultServerParameterProvider::default();
    settings.server_version = SERVER_VERSION.into();
    settings.client_encoding = Some("UTF8".into());
    settings.default_transaction_read_only = server.access.is_read_only;
    let settings = Arc::new(settings);
    let scram = (server.secret.clone()).map(|secret| {
        SASLAuthStartupHandler::new(Arc::clone(&settings)).with_scram(ScramAuth::new(secret))
    });
    while !matches!(socket.state(), PgWireConnectionState::ReadyForQuery) {
        let Some(message) = socket.next().await.transpose()? else { return Ok(false) };
        let step = match (message, &scram) {
            (PgWireFrontendMessage::CancelRequest(request), _) => {
                let key = (request.pid, request.secret_key.to_bytes().into());
                lock(&server.running).get(&key).inspect(|monitor| monitor.cancel());
                return Ok(false);
            }
            (message, Some(scram)) => scram.on_startup(socket, message).await,
            (PgWireFrontendMessage::Startup(startup), None) => {
                auth::protocol_negotiation(socket, &startup).await?;
                auth::save_startup_parameters_to_metadata(socket, &startup);
                let (pid, key) = RandomPidSecretKeyGenerator::default().generate(socket);
                socket.set_pid_and_secret_key(pid, key);
                auth::finish_authentication(socket, &*settings).await
            }
            _ => Err(PgWireError::NotReadyForQuery),
        };
        if step.is_err() {
            tokio::time::sleep(FAILED_LOGIN_DELAY).await;
            let refusal = ErrorInfo::new(
                "FATAL".into(),
                "28P01".into(),
                "password authentication failed".into(),
            );
            socket.send(PgWireBackendMessage::ErrorResponse(refusal.into())).await?;
            return Ok(false);
        }
    }
    Ok(true)
}
