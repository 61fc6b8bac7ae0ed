//! What request handlers and background tasks share.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use lakewright_engine::{Engine, Error};
use lakewright_runs::RunStore;
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::alarms::OwnAlarms;
use super::live_project::LiveProject;
use super::metrics::Metrics;
use super::queue::QueueWatch;
use super::settings::Settings;
use super::tokens::Tokens;
use crate::process::workers::{self, Workers};
use crate::runner::Losses;

/// Reads of the lake that may go on at once. With `query_memory`, this bounds their memory.
const READ_SLOTS: usize = 4;

/// Why a read of the lake gave nothing.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// No slot came free within the time limit.
    #[error("Too many queries are running. Try again shortly.")]
    Busy,
    #[error(transparent)]
    Engine(#[from] Error),
}

#[derive(Clone)]
pub struct AppState(Arc<Shared>);

pub struct Shared {
    pub settings: Settings,
    pub tokens: Tokens,
    pub store: RunStore,
    pub queue: QueueWatch,
    pub metrics: Metrics,
    pub alarms: OwnAlarms,
    pub project: LiveProject,
    pub had_an_event: Notify,
    /// This instance has finished its last run.
    pub stopped: CancellationToken,
    reads: Workers,
    read_slots: Arc<Semaphore>,
    errands: Workers,
}

impl AppState {
    pub fn new(
        settings: Settings,
        tokens: Tokens,
        project: LiveProject,
        store: RunStore,
    ) -> std::io::Result<Self> {
        Ok(Self(Arc::new(Shared {
            settings,
            tokens,
            store,
            queue: QueueWatch::default(),
            metrics: Metrics::new(),
            alarms: OwnAlarms::default(),
            project,
            had_an_event: Notify::new(),
            stopped: CancellationToken::new(),
            reads: Workers::start("read", 2)?,
            read_slots: Arc::new(Semaphore::new(READ_SLOTS)),
            errands: Workers::start("errand", 2)?,
        })))
    }

    /// The engine of the last project that loaded. Use it for I/O through [`read`](Self::read).
    pub async fn engine(&self) -> Engine {
        self.project.current().await.engine
    }

    /// Why the project's files do not load as they now stand, or a model does not compile.
    pub async fn project_error(&self) -> Option<String> {
        let current = self.project.current().await;
        let check = self.errand(|_| async move { Ok(current.fault().await) });
        check.await.ok().flatten()
    }

    /// None while the run database is down.
    pub async fn losses(&self) -> Losses {
        let known = timeout(Duration::from_secs(2), self.store.places()).await;
        let known = known.ok().and_then(Result::ok).unwrap_or_default();
        let losses = self.errand(|engine| async move { Ok(Losses::find(&engine, &known).await) });
        losses.await.unwrap_or_default()
    }

    /// Reads the lake on threads for that, within the time limit. Dropping the future stops it.
    pub async fn read<T, F>(&self, work: impl FnOnce(Engine) -> F) -> Result<T, ReadError>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let ended = self.start_read(work).await?;
        Ok(self.unless_overdue(ended).await??)
    }

    /// Waits for what a read gives, but not far beyond its time limit: a read that is deep in one
    /// computation cannot notice that limit itself.
    pub async fn unless_overdue<F: Future>(&self, result: F) -> Result<F::Output, Error> {
        let limit = self.settings.query_timeout;
        let patience = limit.saturating_add(Duration::from_secs(1));
        timeout(patience, result).await.map_err(|_| too_slow(limit))
    }

    /// Waits for a free slot, starts the read, and returns a future of its end.
    pub async fn start_read<T, F, W>(
        &self,
        work: W,
    ) -> Result<impl Future<Output = Result<T, Error>> + use<T, F, W>, ReadError>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
        W: FnOnce(Engine) -> F,
    {
        let limit = self.settings.query_timeout;
        let Ok(Ok(slot)) = timeout(limit, self.read_slots.clone().acquire_owned()).await else {
            return Err(ReadError::Busy);
        };
        let work = Box::pin(work(self.engine().await));
        let task = AbortOnDropHandle::new(self.reads.spawn(async move {
            let _slot = slot;
            timeout(limit, work).await.map_err(|_| too_slow(limit))?
        }));
        Ok(async { task.await.map_err(workers::crashed)? })
    }

    /// Does light engine work, such as a check or an upload, where no query can hold it up. The
    /// work goes on if the future is dropped, so that it can clear up after itself.
    pub async fn errand<T, F>(&self, work: impl FnOnce(Engine) -> F) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let task = self.errands.spawn(Box::pin(work(self.engine().await)));
        task.await.map_err(workers::crashed)?
    }
}

impl Deref for AppState {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

fn too_slow(limit: Duration) -> Error {
    Error::Limit(format!(
        "this took longer than the time limit of {}. Ask for less, use `lakewright query`, or \
         raise LAKEWRIGHT_QUERY_TIMEOUT.",
        humantime::format_duration(limit)
    ))
}
