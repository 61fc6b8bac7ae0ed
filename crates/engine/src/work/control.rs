//! Watching and stopping a run from outside it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lakewright_runs::{Progress, Report, Trigger};
use serde::{Deserialize, Serialize};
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
    pub stopped_files: Option<Vec<StoppedFile>>,
}

/// A file whose rows do not reach the models, since this run or an earlier one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoppedFile {
    pub source: String,
    /// Or else rejected.
    pub is_held: bool,
    /// False for a rejected file that the run did not look for, and that may have been deleted.
    pub is_certain: bool,
    pub message: String,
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

    /// For each source, one of each kind. None if the run did not get that far.
    pub fn stopped_files(&self) -> Option<Vec<StoppedFile>> {
        self.status().stopped_files.clone()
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
