//! What `serve` starts: the dashboard, the API and the SQL port over one service, from binding to winding up.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use axum::serve::ListenerExt;
use lakewright_engine::Error;
use lakewright_postgres::Tls;
use lakewright_runs::RunStore;
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::process::WrongCall;
use crate::runner::Runner;
use crate::service::{AppState, LiveProject, Settings, Tokens, Worker, schedule, watch_sources};
use crate::{dashboard, http, sql_port};

/// In a shutdown, first a cancelled run and then open requests each get this long to end.
const WIND_UP: Duration = Duration::from_secs(5);
/// A lake that does not answer must not keep the probes from coming up.
const STARTUP_CHECK: Duration = Duration::from_secs(20);

pub struct Server {
    state: AppState,
    listener: TcpListener,
    sql_port: Option<(TcpListener, Option<Tls>)>,
}

impl Server {
    /// Checks all that could keep the service from working, and binds its address. It creates
    /// nothing until those checks have passed.
    pub async fn prepare(project: &Path, settings: Settings) -> anyhow::Result<Self> {
        let tokens = Tokens::from_env()?;
        let sql_address = match settings
            .sql_listen
            .as_deref()
            .filter(|text| !text.is_empty())
        {
            Some(text) => Some(address(text, Settings::USUAL_SQL_ADDRESS, &tokens).await?),
            None => None,
        };
        let text = settings
            .listen
            .as_deref()
            .unwrap_or(Settings::DEFAULT_ADDRESS);
        let address = address(text, Settings::DEFAULT_ADDRESS, &tokens).await?;
        let tls = settings
            .sql_certificate
            .as_ref()
            .zip(settings.sql_key.as_ref());
        let tls = tls
            .map(|(certificate, key)| Tls::read(certificate, key))
            .transpose();
        let tls = tls.map_err(|why| {
            WrongCall(format!(
                "the SQL port needs a certificate and its key as PEM files. {why}"
            ))
        })?;
        let project = LiveProject::open(project)?;
        let engine = project.current().await.engine;
        // Reading the ledgers now spares the first request from waiting for that.
        let check = async {
            engine.validate().await?;
            engine.check_commits_exclude().await?;
            let _ = engine.ledgers().await;
            Ok(())
        };
        match timeout(STARTUP_CHECK, check).await {
            Ok(Ok(())) => {}
            Ok(Err(error @ Error::Storage(_))) => {
                tracing::error!(%error, "starting, but not ready")
            }
            Ok(Err(error)) => return Err(error.into()),
            Err(_) => {
                tracing::warn!("the lake is slow to answer; the first run will check the models")
            }
        }

        let listener = listen(address)
            .with_context(|| format!("cannot listen on {address}; choose another with --listen"))?;
        let sql_listener = sql_address.map(|address| {
            listen(address).with_context(|| {
                format!("cannot listen on {address}; choose another with --sql-listen")
            })
        });
        let sql_port = sql_listener.transpose()?.map(|listener| (listener, tls));
        let store = RunStore::open(&engine.project().database).await?;
        let state = AppState::new(settings, tokens, project, store)?;
        Ok(Self {
            state,
            listener,
            sql_port,
        })
    }

    pub fn url(&self) -> io::Result<String> {
        Ok(format!("http://{}", self.listener.local_addr()?))
    }

    pub fn sql_address(&self) -> Option<SocketAddr> {
        self.sql_port.as_ref()?.0.local_addr().ok()
    }

    /// Serves until asked to stop, and then winds up.
    pub async fn run(self, stop: CancellationToken) -> anyhow::Result<()> {
        tracing::info!(
            url = self.url()?,
            version = env!("CARGO_PKG_VERSION"),
            "serving"
        );
        let Self {
            state,
            listener,
            sql_port,
        } = self;
        let _sql_port = sql_port.map(|(listener, tls)| {
            let (service, most) = (
                sql_port::Service(state.clone()),
                state.settings.sql_connections.into(),
            );
            AbortOnDropHandle::new(tokio::spawn(
                lakewright_postgres::Server::new(service, tls, most).run(listener),
            ))
        });
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        let router = http::router(state.clone(), dashboard::routes(&state));
        let server =
            axum::serve(listener, router).with_graceful_shutdown(stop.clone().cancelled_owned());
        let server = tokio::spawn(server.into_future());
        let polling = tokio::spawn({
            let state = state.clone();
            async move { state.queue.poll(&state.store).await }
        });

        let worker = Worker {
            state: state.clone(),
            runner: Runner::start(CancellationToken::new())?,
        };
        let by_the_clock = async {
            tokio::join!(
                schedule::ingest_on_schedule(&state),
                schedule::list_after_events(&state),
                schedule::maintain_on_schedule(&state, &worker.runner.workers),
                schedule::expire_history_hourly(&state),
                watch_sources(&state),
            )
        };
        let out_of_patience = async {
            stop.run_until_cancelled(by_the_clock).await;
            tracing::info!("stopping");
            tokio::time::sleep(state.settings.shutdown_grace).await;
            worker.runner.stop.cancel();
            tokio::time::sleep(WIND_UP).await;
        };
        tokio::select! {
            () = worker.work(&stop) => {}
            () = out_of_patience => tracing::warn!("leaving a run that did not stop in time"),
        }

        state.stopped.cancel();
        state.alarms.deliveries.close();
        let _ = timeout(WIND_UP, async {
            tokio::join!(server, state.alarms.deliveries.wait())
        })
        .await;
        polling.abort();
        let _ = timeout(WIND_UP, state.store.close()).await;
        tracing::info!("stopped");
        Ok(())
    }
}

async fn address(text: &str, example: &str, tokens: &Tokens) -> Result<SocketAddr, WrongCall> {
    let found = tokio::net::lookup_host(text).await.ok();
    let Some(address) = found.and_then(|all| all.min_by_key(SocketAddr::is_ipv6)) else {
        return Err(WrongCall(format!(
            "cannot listen on `{text}`: give a host and a port, such as {example}"
        )));
    };
    if !address.ip().is_loopback() && !tokens.are_required() {
        return Err(WrongCall(format!(
            "on {address} anyone who can reach this machine could use the service. Set \
             LAKEWRIGHT_TOKEN, or listen on a loopback address such as {example}."
        )));
    }
    Ok(address)
}

/// With a longer backlog than the default, which a burst of callers would overflow.
fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(4096)
}
