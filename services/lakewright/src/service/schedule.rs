//! What the service does by the clock: scheduled runs, maintenance, and expiring the history.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use lakewright_project::{Project, Schedule};
use lakewright_runs::{Alarm, AlarmKind, Ingest, RunRequest, RunStore, Trigger};
use tokio_util::task::AbortOnDropHandle;

use super::alarms::Duty;
use super::queue::PAUSE_AFTER_ERROR;
use super::state::AppState;
use crate::process::workers::{self, Workers};

/// How soon an edited schedule takes effect.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
const EXPIRE_EVERY: Duration = Duration::from_secs(3600);

struct Ticks<'a> {
    state: &'a AppState,
    name: &'static str,
    schedule: fn(&Project) -> &Option<Schedule>,
    looked_at: DateTime<Utc>,
}

impl<'a> Ticks<'a> {
    fn new(
        state: &'a AppState,
        name: &'static str,
        schedule: fn(&Project) -> &Option<Schedule>,
    ) -> Self {
        Self {
            state,
            name,
            schedule,
            looked_at: Utc::now(),
        }
    }

    /// Waits for a tick that no other instance takes. Ticks missed meanwhile count as one.
    ///
    /// One that the database cannot record is taken too: doing its work twice is harmless, and maintenance may be what frees the disk.
    async fn next(&mut self) {
        loop {
            let engine = self.state.engine().await;
            let schedule = (self.schedule)(engine.project()).as_ref();

            let due = schedule.and_then(|schedule| schedule.next_after(self.looked_at));
            let now = Utc::now();
            self.looked_at = self.looked_at.max(now);

            let Some(due) = due.filter(|due| *due <= now) else {
                let wait = due.and_then(|due| (due - now).to_std().ok());
                tokio::time::sleep(wait.unwrap_or(LONGEST_SLEEP).min(LONGEST_SLEEP)).await;
                continue;
            };
            match self.state.store.claim_tick(self.name, due).await {
                Ok(true) => return,
                Ok(false) => {}
                Err(error) => {
                    return tracing::debug!(schedule = self.name, %error, "cannot record a tick");
                }
            }
        }
    }
}

pub async fn ingest_on_schedule(state: &AppState) {
    let mut ticks = Ticks::new(state, "ingest", |project| &project.schedule);
    loop {
        ticks.next().await;
        queue_listing(state).await;
    }
}

/// An event's run looks only at the files that it names, and a bucket can fail to send one.
pub async fn list_after_events(state: &AppState) {
    loop {
        state.had_an_event.notified().await;
        tokio::time::sleep(state.settings.list_after_events).await;
        queue_listing(state).await;
    }
}

/// Keeps trying, since the next tick may be a day away.
async fn queue_listing(state: &AppState) {
    let request = RunRequest::Ingest(Ingest::default());
    while let Err(error) = state
        .store
        .enqueue(request.clone(), Trigger::Cron, None)
        .await
    {
        tracing::error!(%error, "cannot queue the scheduled run");
        state.note_duty(Duty::Queueing, Some(&error));
        tokio::time::sleep(PAUSE_AFTER_ERROR).await;
    }
    state.note_duty(Duty::Queueing, None);
    state.queue.wake();
}

pub async fn maintain_on_schedule(state: &AppState, workers: &Workers) {
    let mut ticks = Ticks::new(state, "maintenance", |project| {
        &project.maintenance_schedule
    });
    loop {
        ticks.next().await;
        let outcome = maintain(state, workers).await;
        state.metrics.maintenance_ended(outcome.is_ok());
        let kind = AlarmKind::MaintenanceFailed;
        let failure = outcome
            .inspect_err(|error| tracing::error!(%error, "maintenance failed"))
            .err();
        let alarm = failure.map(|error| Alarm::new(kind, "", &error.to_string()));
        state.revise_alarms(kind, alarm.as_slice()).await;
    }
}

async fn maintain(state: &AppState, workers: &Workers) -> anyhow::Result<()> {
    // Compaction beside a run would be safe, but one of the two would have to do its work again.
    let _turn = state.store.take_turn().await.ok();
    let project = state.project.clone();
    let work = workers.spawn(async move { project.for_run()?.maintain(None).await });
    let done = AbortOnDropHandle::new(work)
        .await
        .map_err(workers::crashed)??;

    let files_compacted: u64 = done.tables.iter().map(|table| table.files_compacted).sum();
    let bytes_deleted: u64 = done.tables.iter().map(|table| table.bytes_deleted).sum();
    tracing::info!(files_compacted, bytes_deleted, "maintenance ended");
    Ok(())
}

pub async fn expire_history_hourly(state: &AppState) {
    loop {
        if let Err(error) = expire_history(&state.store, state.engine().await.project()).await {
            tracing::error!(%error, "cannot expire old runs");
        }
        tokio::time::sleep(EXPIRE_EVERY).await;
    }
}

pub async fn expire_history(
    store: &RunStore,
    project: &Project,
) -> Result<u64, lakewright_runs::Error> {
    let retention = TimeDelta::from_std(project.run_retention).ok();
    match retention.and_then(|retention| Utc::now().checked_sub_signed(retention)) {
        Some(cutoff) => store.expire(cutoff).await,
        None => Ok(0),
    }
}
