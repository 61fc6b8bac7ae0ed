//! Watching the queue of runs, which every instance shares.

use std::time::Duration;

use lakewright_runs::{Error, Run, RunStore, Unfinished};
use tokio::sync::{Notify, watch};

/// How soon an instance learns what another did to the queue.
const POLL: Duration = Duration::from_millis(250);
pub(super) const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);

/// The unfinished runs, polled once for the whole instance however many callers wait on them.
#[derive(Default)]
pub struct QueueWatch {
    unfinished: watch::Sender<Vec<Unfinished>>,
    changed: Notify,
}

impl QueueWatch {
    /// Call after changing the queue, so that this instance need not wait for the next poll.
    pub fn wake(&self) {
        self.changed.notify_one();
    }

    pub async fn poll(&self, store: &RunStore) {
        loop {
            match store.unfinished().await {
                Ok(runs) => drop(self.unfinished.send_replace(runs)),
                Err(error) => {
                    tracing::error!(%error, "cannot read the queue");
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                }
            }
            let _ = tokio::time::timeout(POLL, self.changed.notified()).await;
        }
    }

    /// Waits for a new poll whose result meets the condition.
    pub(super) async fn next_where(&self, condition: impl Fn(&[Unfinished]) -> bool) {
        let mut polls = self.unfinished.subscribe();
        while polls.changed().await.is_ok() && !condition(&polls.borrow_and_update()) {}
    }

    /// Waits until the run has ended, on whichever instance.
    pub async fn finished(&self, store: &RunStore, mut run: Run) -> Result<Run, Error> {
        while run.finished_at.is_none() {
            self.next_where(|runs| runs.iter().all(|other| other.id != run.id))
                .await;
            match store.get(run.id).await? {
                Some(current) => run = current,
                None => break,
            }
        }
        Ok(run)
    }
}
