//! Carrying runs out, one at a time across all the processes that share the database.

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use crate::database::Change;
use crate::lock::Lock;
use crate::row::{RunRow, now};
use crate::{Error, Progress, Report, Run, RunRequest, RunStatus, RunStore, Trigger};

/// How often one request is tried in all. Without a limit, a run that is itself the cause of the
/// crash would bring the service down for ever.
pub const MAX_ATTEMPTS: i64 = 3;

/// After an outage the pauses double up to the longest, which makes these attempts last about a day.
const OUTAGE_ATTEMPTS: i64 = 100;
const LONGEST_PAUSE_SECONDS: i64 = 15 * 60;

const CUT_OFF: &str = "This run was cut off: its process ended, froze or lost the run database. \
                       Nothing is lost, and the next run takes up its work.";

/// The right to run. It ends when dropped, when the process dies, or on PostgreSQL when it is silent for a lease.
///
/// So a run that is `running` when a turn begins has nobody behind it: call
/// [`recover`](Self::recover) before starting another.
pub struct Turn {
    store: RunStore,
    lock: Lock,
}

/// What the holder of a run should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Pulse {
    Continue,
    /// Someone cancelled the run, or another instance took this one for dead.
    Stop,
}

impl RunStore {
    /// Waits until no other process is running.
    pub async fn take_turn(&self) -> Result<Turn, Error> {
        let lock = Lock::acquire(&self.backend).await?;
        Ok(self.turn(lock))
    }

    /// `None` if another process is running.
    pub async fn try_turn(&self) -> Result<Option<Turn>, Error> {
        let lock = Lock::try_acquire(&self.backend).await?;
        Ok(lock.map(|lock| self.turn(lock)))
    }

    fn turn(&self, lock: Lock) -> Turn {
        let store = self.clone();
        Turn { store, lock }
    }
}

impl Run {
    /// This `running` run as [`Turn::recover`] will record it.
    pub fn cut_off(mut self) -> Self {
        self.status = RunStatus::Failed;
        self.progress = None;
        self.report.error = Some(CUT_OFF.to_owned());
        self
    }
}

impl Turn {
    pub fn store(&self) -> &RunStore {
        &self.store
    }

    /// Ends the run that a dead process left `running`, if any, as `failed`.
    pub async fn recover(&self) -> Result<Option<Run>, Error> {
        self.end_abandoned(false).await
    }

    /// Like [`recover`](Self::recover), and puts the run's request back at the head of the queue.
    pub async fn recover_and_repeat(&self) -> Result<Option<Run>, Error> {
        self.end_abandoned(true).await
    }

    /// For a change that only the turn's holder may make.
    async fn begin_change(&self) -> Result<Change, Error> {
        match self.lock.is_held().await {
            true => self.store.begin_change().await,
            false => Err(Error::TurnLost),
        }
    }

    async fn end_abandoned(&self, repeat: bool) -> Result<Option<Run>, Error> {
        self.store
            .in_time(async {
                let mut change = self.begin_change().await?;
                let mut running =
                    RunRow::with_status(change.connection(), RunStatus::Running).await?;
                let Some(mut row) = running.pop() else {
                    return Ok(None);
                };
                row.run = row.run.cut_off();
                row.end(RunStatus::Failed);
                row.save(&mut change).await?;
                if repeat && row.attempt < MAX_ATTEMPTS {
                    queue_again(&row, DateTime::UNIX_EPOCH, &mut change).await?;
                }
                change.commit().await?;
                Ok(Some(row.run))
            })
            .await
    }

    /// Starts the queued run whose turn it is.
    pub async fn start_next(&self) -> Result<Option<Run>, Error> {
        self.store
            .in_time(async {
                let mut change = self.begin_change().await?;
                let queued = RunRow::with_status(change.connection(), RunStatus::Queued).await?;
                let due = queued.into_iter().filter(|row| row.not_before <= now());
                // A repeated request was made before all that waited behind its first attempt.
                match due.min_by_key(|row| (row.attempt == 1, row.seq)) {
                    Some(row) => start(row, change).await.map(Some),
                    None => Ok(None),
                }
            })
            .await
    }

    /// Starts a run without queueing it, so that no other process can take it: a command's run
    /// depends on that command's variables and environment.
    pub async fn start(&self, request: RunRequest, trigger: Trigger) -> Result<Run, Error> {
        self.store
            .in_time(async {
                let change = self.begin_change().await?;
                start(RunRow::queued(request, trigger), change).await
            })
            .await
    }

    /// Publishes how far the run has come, and learns whether to go on.
    pub async fn pulse(
        &self,
        id: Uuid,
        progress: Progress,
        report: Report,
    ) -> Result<Pulse, Error> {
        self.store
            .in_time(async {
                let mut change = self.store.begin_change().await?;
                let Some(mut row) = find_running(&mut change, id).await? else {
                    return Ok(Pulse::Stop);
                };
                if row.run.progress.as_ref() != Some(&progress) || row.run.report != report {
                    row.listed |= progress.bytes_total > 0 || !report.is_idle();
                    row.run.progress = Some(progress);
                    row.run.report = report;
                    row.save(&mut change).await?;
                    change.commit().await?;
                }
                Ok(if row.cancel_requested {
                    Pulse::Stop
                } else {
                    Pulse::Continue
                })
            })
            .await
    }

    /// Records the end of a run. `None` if it is not kept, being a scheduled run that found nothing
    /// to do, or if another instance has already recorded it as cut off.
    pub async fn finish(
        &self,
        id: Uuid,
        status: RunStatus,
        report: &Report,
    ) -> Result<Option<Run>, Error> {
        self.store
            .in_time(async {
                let mut change = self.store.begin_change().await?;
                let Some(mut row) = find_running(&mut change, id).await? else {
                    return Ok(None);
                };
                if row.run.trigger == Trigger::Cron
                    && status == RunStatus::Succeeded
                    && report.is_idle()
                {
                    let delete = sqlx::query("DELETE FROM runs WHERE id = $1").bind(id.to_string());
                    delete.execute(change.connection()).await?;
                    change.commit().await?;
                    return Ok(None);
                }
                row.run.report = report.clone();
                row.end(status);
                row.save(&mut change).await?;
                change.commit().await?;
                Ok(Some(row.run))
            })
            .await
    }

    /// Puts the request of a run that a shutdown stopped back at the head of the queue.
    pub async fn repeat(&self, id: Uuid) -> Result<(), Error> {
        self.store
            .in_time(async {
                let mut change = self.store.begin_change().await?;
                if let Some(row) = RunRow::find(change.connection(), id).await? {
                    queue_again(&row, DateTime::UNIX_EPOCH, &mut change).await?;
                }
                change.commit().await
            })
            .await
    }

    /// Queues the request of a run that an outage failed, to start after a pause. Returns which attempt that run was.
    pub async fn repeat_later(&self, id: Uuid) -> Result<i64, Error> {
        self.store
            .in_time(async {
                let mut change = self.store.begin_change().await?;
                let Some(row) = RunRow::find(change.connection(), id).await? else {
                    return Ok(1);
                };
                if row.attempt < OUTAGE_ATTEMPTS {
                    let pause = (1 << row.attempt.min(30)).min(LONGEST_PAUSE_SECONDS);
                    queue_again(&row, now() + TimeDelta::seconds(pause), &mut change).await?;
                }
                change.commit().await?;
                Ok(row.attempt)
            })
            .await
    }
}

async fn start(mut row: RunRow, mut change: Change) -> Result<Run, Error> {
    // A correction that waits out an outage must not undo one that was asked for later.
    for mut other in RunRow::with_status(change.connection(), RunStatus::Queued).await? {
        let corrected = other.run.request.corrected_path();
        if other.not_before > now()
            && corrected.is_some()
            && corrected == row.run.request.corrected_path()
        {
            other.end(RunStatus::Cancelled);
            other.save(&mut change).await?;
        }
    }
    row.start();
    row.save(&mut change).await?;
    change.commit().await?;
    Ok(row.run)
}

async fn find_running(change: &mut Change, id: Uuid) -> Result<Option<RunRow>, Error> {
    let row = RunRow::find(change.connection(), id).await?;
    Ok(row.filter(|row| row.run.status == RunStatus::Running))
}

/// Does nothing for a run that someone wanted cancelled. Its idempotency keys pass to the new run.
async fn queue_again(
    ended: &RunRow,
    not_before: DateTime<Utc>,
    change: &mut Change,
) -> Result<(), Error> {
    if ended.cancel_requested {
        return Ok(());
    }
    // Or each tick of a long outage would leave one more run waiting.
    let mut queued = RunRow::with_status(change.connection(), RunStatus::Queued).await?;
    queued.retain(|row| not_before > now() && row.run.request == ended.run.request);
    let mut again = queued.pop().unwrap_or_else(|| RunRow {
        not_before,
        ..RunRow::queued(ended.run.request.clone(), ended.run.trigger)
    });
    again.attempt = ended.attempt + 1;
    again.save(change).await?;
    let keys = sqlx::query("UPDATE idempotency_keys SET run_id = $1 WHERE run_id = $2");
    let keys = keys
        .bind(again.run.id.to_string())
        .bind(ended.run.id.to_string());
    let has_keys = keys.execute(change.connection()).await?.rows_affected() > 0;
    // A scheduled run that proves idle is deleted, and its keys with it.
    if has_keys && again.run.trigger == Trigger::Cron {
        (again.run.trigger, again.listed) = (ended.run.trigger, true);
        again.save(change).await?;
    }
    Ok(())
}
