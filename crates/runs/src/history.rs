//! Reading the history, and letting it expire.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::AssertSqlSafe;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::row::RunRow;
use crate::{Error, Run, RunStatus, RunStore};

/// A place in the history. Runs that are added or expire meanwhile do not move it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Cursor(i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RunFilter {
    pub status: Option<RunStatus>,
    pub cursor: Option<Cursor>,
    pub limit: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct RunPage {
    /// Newest first.
    pub runs: Vec<Run>,
    /// Pass it as `cursor` for the next page. Null on the last one.
    #[schema(value_type = Option<String>)]
    pub next_cursor: Option<Cursor>,
}

impl RunStore {
    pub async fn get(&self, id: Uuid) -> Result<Option<Run>, Error> {
        self.in_time(async { Ok(RunRow::find(&self.pool, id).await?.map(|row| row.run)) })
            .await
    }

    pub async fn list(&self, filter: &RunFilter) -> Result<RunPage, Error> {
        self.page(filter, "report").await
    }

    /// The same, at a cost that does not grow with the runs' files, of which each report has only a few.
    pub async fn list_digests(&self, filter: &RunFilter) -> Result<RunPage, Error> {
        self.page(filter, "coalesce(digest, report)").await
    }

    async fn page(&self, filter: &RunFilter, report: &'static str) -> Result<RunPage, Error> {
        self.in_time(async {
        // Two statements, since a condition that may or may not apply keeps the index from use.
        let of_status = filter.status.map(|status| format!("status = '{status}' AND"));
        let query = sqlx::query_as(AssertSqlSafe(format!(
            "SELECT seq, id, status, triggered_by, request, {report} AS report, progress, created_at, started_at,
                    finished_at, not_before, attempt, listed, cancel_requested
             FROM runs WHERE {} listed = 1 AND seq < $1 ORDER BY seq DESC LIMIT $2",
            of_status.unwrap_or_default()
        )));
        let mut rows: Vec<RunRow> = query
            .bind(filter.cursor.map_or(i64::MAX, |cursor| cursor.0))
            .bind(i64::from(filter.limit) + 1)
            .fetch_all(&self.pool)
            .await?;

        let has_more = rows.len() > filter.limit as usize;
        rows.truncate(filter.limit as usize);
        Ok(RunPage {
            next_cursor: rows.last().filter(|_| has_more).map(|row| Cursor(row.seq)),
            runs: rows.into_iter().map(|row| row.run).collect(),
        })
}).await
    }

    /// Deletes the runs that finished before `cutoff`, with their idempotency keys, and counts them.
    pub async fn expire(&self, cutoff: DateTime<Utc>) -> Result<u64, Error> {
        // A little at a time, so that other callers get their turns in between.
        let sql = "DELETE FROM runs
                   WHERE seq IN (SELECT seq FROM runs WHERE finished_at < $1 LIMIT 500)";
        let mut total = 0;
        loop {
            let some = self.in_time(async {
                let mut change = self.begin_change().await?;
                let delete = sqlx::query(sql).bind(cutoff.timestamp_micros());
                let deleted = delete.execute(change.connection()).await?.rows_affected();
                if deleted > 0 {
                    change.commit().await?;
                }
                Ok(deleted)
            });
            match some.await? {
                0 => return Ok(total),
                deleted => total += deleted,
            }
        }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.bytes().all(|byte| byte.is_ascii_digit());
        let seq = text.parse().ok().filter(|_| digits);
        seq.map(Self)
            .ok_or("a cursor must be the `next_cursor` of an earlier page")
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}

impl TryFrom<String> for Cursor {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
