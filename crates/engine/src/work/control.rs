//! Watching and stopping a run from outside it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lakewright_runs::{Progress, Report, Trigger};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::{Error, Result};

/// A handle on one run. Clones refer to the same run.
#[derive(Clone, Debug)]
pub struct RunControl {
    pub(crate) id: Uuid,
    pub(crate) trigger: Trigger,
    cancellation: CancellationToken,
    status: Arc<Mutex<Status>>,
}

#[derive(Debug, Default)]
pub(crate) struct Status {
    pub progress: Progress,
    pub report: Report,
    pub met_an_outage: bool,
    pub sources_with_rejections: Option<Vec<String>>,
}

impl RunControl {
    pub fn new(id: Uuid, trigger: Trigger) -> Self {
        Self {
            id,
            trigger,
            cancellation: CancellationToken::new(),
            status: Arc::default(),
        }
    }

    /// Stops the run at once, unless it is inside a commit. Tables that were committed stay so.
    pub fn cancel(&self) {
        self.cancellation.cancel();
    }

    pub fn progress(&self) -> Progress {
        self.status().progress.clone()
    }

    /// What the run has committed so far.
    pub fn report(&self) -> Report {
        self.status().report.clone()
    }

    /// Whether the run failed because a store did, so that the same request may work later.
    pub fn met_an_outage(&self) -> bool {
        self.status().met_an_outage
    }

    /// Those that have a rejected file which, for all the run has seen, is still in the landing zone. None if it read no ledger.
    pub fn sources_with_rejections(&self) -> Option<Vec<String>> {
        self.status().sources_with_rejections.clone()
    }

    pub(crate) fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn notice(&self, notice: String) {
        let notices = &mut self.status().report.notices;
        if !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    pub(crate) async fn unless_cancelled<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.cancellation
            .run_until_cancelled(work)
            .await
            .unwrap_or(Err(Error::Cancelled))
    }
}
