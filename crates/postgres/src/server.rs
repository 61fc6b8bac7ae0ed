//! Takes connections, up to a limit, and passes a request to cancel on to the one that it is for.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::server::negotiate_tls;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

use crate::login::{self, Key, Opening};
use crate::session::Session;
use crate::wire::Wire;
use crate::{Backend, Failure};

/// Those that have not logged in are counted apart, so that they can neither pile up nor take the others' places.
const MOST_LOGINS: usize = 128;
const LOGIN_TIME: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Tls(TlsAcceptor);

impl Tls {
    /// From PEM files, of which the first has the whole chain.
    pub fn read(certificate: &Path, key: &Path) -> Result<Self, String> {
        let in_file =
            |file: &Path, error: &dyn std::fmt::Display| format!("{}: {error}", file.display());
        let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect);
        let chain = chain.map_err(|error| in_file(certificate, &error))?;
        let key = PrivateKeyDer::from_pem_file(key).map_err(|error| in_file(key, &error))?;
        let mut config =
            ServerConfig::builder_with_provider(Arc::new(crypto::aws_lc_rs::default_provider()))
                .with_safe_default_protocol_versions()
                .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
                .map_err(|error| in_file(certificate, &error))?;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self(Arc::new(config).into()))
    }
}

pub struct Server {
    backend: Arc<dyn Backend>,
    /// With it, a client that does not ask for TLS is refused.
    tls: Option<Tls>,
    places: Semaphore,
    cancellations: Mutex<HashMap<Key, Arc<Notify>>>,
}

impl Server {
    pub fn new(backend: impl Backend, tls: Option<Tls>, most_connections: usize) -> Self {
        Self {
            backend: Arc::new(backend),
            tls,
            places: Semaphore::new(most_connections),
            cancellations: Mutex::default(),
        }
    }

    /// Never ends. Dropping it closes every connection.
    pub async fn run(self, listener: TcpListener) {
        let (server, logins) = (Arc::new(self), Arc::new(Semaphore::new(MOST_LOGINS)));
        let mut connections = JoinSet::new();
        while let Ok(login) = logins.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((socket, _)) => drop(connections.spawn(server.clone().attend(socket, login))),
                Err(error) => {
                    tracing::warn!(%error, "cannot take a connection to the SQL port");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
            while connections.try_join_next().is_some() {}
        }
    }

    async fn attend(self: Arc<Self>, socket: TcpStream, login: OwnedSemaphorePermit) {
        let negotiation = negotiate_tls(socket, self.tls.clone().map(|tls| tls.0));
        let Ok(Ok(Some(framed))) = timeout(LOGIN_TIME, negotiation).await else {
            return;
        };
        let mut wire = Wire(framed);
        if let Err(failure) = self.converse(&mut wire, login).await {
            tracing::debug!(
                cause = failure.message,
                "ended a connection to the SQL port"
            );
            let _ = timeout(LOGIN_TIME, wire.report("FATAL", failure)).await;
        }
    }

    async fn converse(&self, wire: &mut Wire, login: OwnedSemaphorePermit) -> Result<(), Failure> {
        let opening = timeout(
            LOGIN_TIME,
            login::open(wire, &*self.backend, self.tls.is_some()),
        )
        .await;
        let settings =
            match opening.map_err(|_| Failure::protocol("logging in took too long"))?? {
                Opening::Session(settings) => settings,
                Opening::Cancel(key) => {
                    self.cancellations()
                        .get(&key)
                        .inspect(|session| session.notify_waiters());
                    return Ok(());
                }
            };
        let is_full = |_| {
            Failure::new(
                "53300",
                "too many connections. Close some, or raise LAKEWRIGHT_SQL_CONNECTIONS",
            )
        };
        let _place = self.places.try_acquire().map_err(is_full)?;
        drop(login);

        let (key, cancelled) = (Key::random(), Arc::new(Notify::new()));
        login::welcome(wire, &settings, key).await?;
        self.cancellations().insert(key, cancelled.clone());
        let ended = Session::new(wire, self.backend.clone(), settings)
            .run(&cancelled)
            .await;
        self.cancellations().remove(&key);
        ended
    }

    fn cancellations(&self) -> MutexGuard<'_, HashMap<Key, Arc<Notify>>> {
        self.cancellations
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
