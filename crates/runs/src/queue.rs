//! Asking for runs, and withdrawing them.

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use crate::database::Change;
use crate::row::{RunRow, from_word, now};
use crate::{Error, Ingest, Run, RunRequest, RunStatus, RunStore, Trigger};

/// How many runs may wait. Requests that merge with one of them are still accepted.
pub const MAX_QUEUED: usize = 100;

/// Bucket notifications come one a file. Their run starts when none has come for this long...
const BURST_PAUSE: TimeDelta = TimeDelta::seconds(2);
/// ...or when the first has waited this long.
const BURST_LIMIT: TimeDelta = TimeDelta::seconds(15);

/// One request lists this many files, so a larger burst is better served by a listing.
const MOST_NAMED_PATHS: usize = 1000;

/// A run that is queued or running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unfinished {
    pub id: Uuid,
    pub status: RunStatus,
    /// False while the run is waiting for a burst of notifications or an outage to end.
    pub due: bool,
}

impl RunStore {
    /// Queues a run, or returns the equal one that is already waiting. With an idempotency `key`
    /// that was seen before, returns that request's run, whatever has become of it.
    pub async fn enqueue(
        &self,
        request: RunRequest,
        trigger: Trigger,
        key: Option<&str>,
    ) -> Result<Run, Error> {
        self.in_time(async {
            let request = normalised(request);
            let mut change = self.begin_change().await?;
            if let Some(key) = key
                && let Some(run) = run_of_key(&mut change, key).await?
            {
                return if run.request == request {
                    Ok(run)
                } else {
                    Err(Error::KeyReused)
                };
            }

            let mut queued = RunRow::with_status(change.connection(), RunStatus::Queued).await?;
            // A run that waits out an outage goes first, if this one would load its files under another date.
            for row in queued.iter_mut().filter(|row| row.attempt > 1 && row.not_before > now()) {
                if matches!(&row.run.request, RunRequest::Ingest(ingest) if ingest.partition_date.is_some()) {
                    row.not_before = DateTime::UNIX_EPOCH;
                    row.save(&mut change).await?;
                }
            }
            let full = queued.len() >= MAX_QUEUED;
            let row = match mergeable(queued, &request, trigger) {
                Some(row) => joined_by(row, trigger),
                None if full => return Err(Error::QueueFull),
                None => {
                    let mut row = RunRow::queued(request, trigger);
                    if trigger == Trigger::Event {
                        row.not_before = row.run.created_at + BURST_PAUSE;
                    }
                    row
                }
            };
            row.save(&mut change).await?;
            if let Some(key) = key {
                sqlx::query("INSERT INTO idempotency_keys (name, run_id) VALUES ($1, $2)")
                    .bind(key)
                    .bind(row.run.id.to_string())
                    .execute(change.connection())
                    .await?;
            }
            change.commit().await?;
            Ok(row.run)
        })
        .await
    }

    /// Ends a queued run at once, and asks the holder of a running one to stop. A finished run is
    /// returned as it is.
    pub async fn cancel(&self, id: Uuid) -> Result<Option<Run>, Error> {
        self.in_time(async {
            let mut change = self.begin_change().await?;
            let Some(mut row) = RunRow::find(change.connection(), id).await? else {
                return Ok(None);
            };
            match row.run.status {
                RunStatus::Queued => row.end(RunStatus::Cancelled),
                RunStatus::Running => row.cancel_requested = true,
                _ => return Ok(Some(row.run)),
            }
            row.save(&mut change).await?;
            change.commit().await?;
            Ok(Some(row.run))
        })
        .await
    }

    /// Oldest first. Cheap enough to poll.
    pub async fn unfinished(&self) -> Result<Vec<Unfinished>, Error> {
        self.in_time(async {
            let sql = "SELECT id, status, not_before FROM runs
                   WHERE status IN ('queued', 'running') ORDER BY seq";
            let rows: Vec<(String, String, i64)> =
                sqlx::query_as(sql).fetch_all(&self.pool).await?;
            let now = now().timestamp_micros();
            let unfinished = |(id, status, not_before)| {
                Ok(Unfinished {
                    id: from_word(id)?,
                    status: from_word(status)?,
                    due: now >= not_before,
                })
            };
            rows.into_iter().map(unfinished).collect()
        })
        .await
    }

    /// True for exactly one of all the instances that ask about this tick of this schedule.
    pub async fn claim_tick(&self, schedule: &str, due_at: DateTime<Utc>) -> Result<bool, Error> {
        self.in_time(async {
            let sql = "INSERT INTO ticks (schedule, due_at) VALUES ($1, $2)
                   ON CONFLICT (schedule) DO UPDATE SET due_at = $2 WHERE ticks.due_at < $2";
            let query = sqlx::query(sql)
                .bind(schedule)
                .bind(due_at.timestamp_micros());
            Ok(query.execute(&self.pool).await?.rows_affected() == 1)
        })
        .await
    }
}

async fn run_of_key(change: &mut Change, key: &str) -> Result<Option<Run>, Error> {
    let sql = "SELECT runs.* FROM idempotency_keys JOIN runs ON id = run_id WHERE name = $1";
    let query = sqlx::query_as::<_, RunRow>(sql).bind(key);
    Ok(query
        .fetch_optional(change.connection())
        .await?
        .map(|row| row.run))
}

fn normalised(mut request: RunRequest) -> RunRequest {
    if let RunRequest::Ingest(ingest) = &mut request {
        for names in [
            &mut ingest.sources,
            &mut ingest.paths,
            &mut ingest.select,
            &mut ingest.exclude,
        ] {
            names.sort();
            names.dedup();
        }
    }
    request
}

/// Merging moves a request ahead of those queued after its twin. That must not take it past a
/// correction: retract, restore, retract has to end retracted.
fn mergeable(queued: Vec<RunRow>, request: &RunRequest, trigger: Trigger) -> Option<RunRow> {
    for mut row in queued.into_iter().rev() {
        if row.run.request == *request || (trigger == Trigger::Event && takes_in(&mut row, request))
        {
            return Some(row);
        }
        if !matches!(row.run.request, RunRequest::Ingest(_)) {
            break;
        }
    }
    None
}

/// Whether the run covers the files of a notification, if need be by naming them too.
fn takes_in(row: &mut RunRow, request: &RunRequest) -> bool {
    let (RunRequest::Ingest(queued), RunRequest::Ingest(named)) = (&mut row.run.request, request)
    else {
        return false;
    };
    let names_only = |ingest: &Ingest| {
        Ingest {
            paths: Vec::new(),
            ..ingest.clone()
        } == Ingest::default()
    };
    // The request of a run that a caller has joined stays what that caller asked for.
    let is_of_events = row.run.trigger == Trigger::Event && row.not_before != DateTime::UNIX_EPOCH;
    if !(names_only(queued) && names_only(named) && (is_of_events || queued.paths.is_empty())) {
        return false;
    }
    if queued.paths.is_empty() || named.paths.is_empty() || queued.paths.len() >= MOST_NAMED_PATHS {
        queued.paths.clear();
    } else {
        queued.paths.extend(named.paths.iter().cloned());
        queued.paths.sort();
        queued.paths.dedup();
    }
    true
}

fn joined_by(mut row: RunRow, trigger: Trigger) -> RunRow {
    match trigger {
        // A tick does not wait out the pause after an outage.
        Trigger::Cron if row.attempt > 1 => {
            row.not_before = DateTime::UNIX_EPOCH;
            return row;
        }
        Trigger::Cron => return row,
        // Only a run that is still held back is held longer: another caller may be waiting for it.
        Trigger::Event if row.not_before > now() => {
            row.not_before = (now() + BURST_PAUSE).min(row.run.created_at + BURST_LIMIT);
        }
        Trigger::Event => {}
        Trigger::Http | Trigger::Cli => row.not_before = DateTime::UNIX_EPOCH,
    }
    // The caller is given the run's id, so it has to stay in the history even if it proves idle.
    if row.run.trigger == Trigger::Cron {
        row.run.trigger = trigger;
        row.listed = true;
    }
    row
}
