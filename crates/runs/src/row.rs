//! Runs as rows of the `runs` table.

use chrono::{DateTime, SubsecRound, Utc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use sqlx::any::AnyRow;
use sqlx::{AnyExecutor, FromRow, Row};
use uuid::Uuid;

use crate::database::Change;
use crate::{Error, Report, Run, RunRequest, RunStatus, Trigger};

/// A run, with the columns that only the queue cares about.
pub(crate) struct RunRow {
    pub run: Run,
    pub seq: i64,
    pub not_before: DateTime<Utc>,
    pub attempt: i64,
    pub listed: bool,
    pub cancel_requested: bool,
}

impl RunRow {
    pub fn queued(request: RunRequest, trigger: Trigger) -> Self {
        let run = Run {
            id: Uuid::now_v7(),
            status: RunStatus::Queued,
            trigger,
            request,
            created_at: now(),
            started_at: None,
            finished_at: None,
            progress: None,
            report: Report::default(),
        };
        Self {
            run,
            seq: 0,
            not_before: DateTime::UNIX_EPOCH,
            attempt: 1,
            listed: trigger != Trigger::Cron,
            cancel_requested: false,
        }
    }

    pub async fn find(database: impl AnyExecutor<'_>, id: Uuid) -> Result<Option<Self>, Error> {
        let query = sqlx::query_as("SELECT * FROM runs WHERE id = $1").bind(id.to_string());
        Ok(query.fetch_optional(database).await?)
    }

    /// Oldest first.
    pub async fn with_status(
        database: impl AnyExecutor<'_>,
        status: RunStatus,
    ) -> Result<Vec<Self>, Error> {
        let query = sqlx::query_as("SELECT * FROM runs WHERE status = $1 ORDER BY seq");
        Ok(query.bind(status.as_str()).fetch_all(database).await?)
    }

    pub fn start(&mut self) {
        self.run.status = RunStatus::Running;
        self.run.started_at = Some(now());
        self.run.progress = Some(Default::default());
    }

    pub fn end(&mut self, status: RunStatus) {
        self.run.status = status;
        self.run.finished_at = Some(now());
        self.run.progress = None;
        self.listed = true;
    }

    /// Inserts or updates. A new row takes the change's revision as its `seq`, so one change can
    /// add only one.
    pub async fn save(&self, change: &mut Change) -> Result<(), Error> {
        let run = &self.run;
        let sql = "
            INSERT INTO runs (seq, id, status, triggered_by, request, report, progress, created_at,
                              started_at, finished_at, not_before, attempt, listed, cancel_requested, digest)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
            ON CONFLICT (id) DO UPDATE
            SET status = $3, triggered_by = $4, request = $5, report = $6, progress = $7, started_at = $9,
                finished_at = $10, not_before = $11, attempt = $12, listed = $13, cancel_requested = $14,
                digest = $15";
        sqlx::query(sql)
            .bind(change.revision)
            .bind(run.id.to_string())
            .bind(run.status.as_str())
            .bind(run.trigger.as_str())
            .bind(to_json(&run.request)?)
            .bind(to_json(&run.report)?)
            .bind(run.progress.as_ref().map(to_json).transpose()?)
            .bind(run.created_at.timestamp_micros())
            .bind(run.started_at.map(|time| time.timestamp_micros()))
            .bind(run.finished_at.map(|time| time.timestamp_micros()))
            .bind(self.not_before.timestamp_micros())
            .bind(self.attempt)
            .bind(i64::from(self.listed))
            .bind(i64::from(self.cancel_requested))
            .bind(run.report.digest().as_ref().map(to_json).transpose()?)
            .execute(change.connection())
            .await?;
        Ok(())
    }
}

impl FromRow<'_, AnyRow> for RunRow {
    fn from_row(row: &AnyRow) -> sqlx::Result<Self> {
        let optional_time = |name| -> sqlx::Result<_> {
            row.try_get::<Option<i64>, _>(name)?.map(time).transpose()
        };
        let progress: Option<String> = row.try_get("progress")?;
        let run = Run {
            id: from_word(row.try_get("id")?)?,
            status: from_word(row.try_get("status")?)?,
            trigger: from_word(row.try_get("triggered_by")?)?,
            request: from_json(row.try_get("request")?)?,
            created_at: time(row.try_get("created_at")?)?,
            started_at: optional_time("started_at")?,
            finished_at: optional_time("finished_at")?,
            progress: progress.map(from_json).transpose()?,
            report: from_json(row.try_get("report")?)?,
        };
        Ok(Self {
            run,
            seq: row.try_get("seq")?,
            not_before: time(row.try_get("not_before")?)?,
            attempt: row.try_get("attempt")?,
            listed: row.try_get::<i64, _>("listed")? != 0,
            cancel_requested: row.try_get::<i64, _>("cancel_requested")? != 0,
        })
    }
}

/// At the precision that is stored, so that a run reads back as it was first returned.
pub(crate) fn now() -> DateTime<Utc> {
    Utc::now().trunc_subsecs(6)
}

fn time(micros: i64) -> sqlx::Result<DateTime<Utc>> {
    DateTime::from_timestamp_micros(micros)
        .ok_or_else(|| sqlx::Error::Decode(format!("{micros} is not a time").into()))
}

pub(crate) fn to_json(value: &impl Serialize) -> sqlx::Result<String> {
    serde_json::to_string(value).map_err(|cause| sqlx::Error::Encode(cause.into()))
}

pub(crate) fn from_json<T: DeserializeOwned>(text: String) -> sqlx::Result<T> {
    serde_json::from_str(&text).map_err(sqlx::Error::decode)
}

/// Reads what is stored as its JSON string, without the quotes.
pub(crate) fn from_word<T: DeserializeOwned>(word: String) -> sqlx::Result<T> {
    serde_json::from_value(Value::String(word)).map_err(sqlx::Error::decode)
}
