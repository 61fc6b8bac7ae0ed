//! What the instances know in common besides the runs: the alarms that stand, and the places that have had data.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sqlx::AnyExecutor;
use utoipa::ToSchema;

use crate::row::{from_json, now, to_json};
use crate::{AlarmKind, Error, RunStore};

const ALARMS: &str = "alarms";
const PLACES: &str = "places";

/// A trouble that lasts until something ends it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Alarm {
    pub kind: AlarmKind,
    /// The table, file or source. Empty for the service as a whole.
    pub subject: String,
    pub cause: String,
    pub since: DateTime<Utc>,
}

/// How the standing alarms have changed. A cause in other words is no news.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct News {
    pub raised: Vec<Alarm>,
    pub cleared: Vec<Alarm>,
}

impl Alarm {
    pub fn new(kind: AlarmKind, subject: &str, cause: &str) -> Self {
        Self {
            kind,
            subject: subject.into(),
            cause: cause.into(),
            since: now(),
        }
    }

    fn is(&self, other: &Self) -> bool {
        self.kind == other.kind && self.subject == other.subject
    }
}

impl News {
    /// Raises those of `found` that do not stand yet, and clears the others that `is_over` picks.
    pub fn of(
        standing: &mut Vec<Alarm>,
        found: &[Alarm],
        is_over: impl Fn(&Alarm) -> bool,
    ) -> Self {
        let has_ended =
            |alarm: &mut Alarm| is_over(alarm) && !found.iter().any(|again| again.is(alarm));
        let cleared = standing.extract_if(.., has_ended).collect();
        let mut raised = Vec::new();
        for alarm in found {
            match standing.iter_mut().find(|known| known.is(alarm)) {
                Some(known) => known.cause.clone_from(&alarm.cause),
                None => {
                    standing.push(alarm.clone());
                    raised.push(alarm.clone());
                }
            }
        }
        Self { raised, cleared }
    }

    pub fn is_empty(&self) -> bool {
        self.raised.is_empty() && self.cleared.is_empty()
    }
}

impl RunStore {
    /// Oldest first.
    pub async fn alarms(&self) -> Result<Vec<Alarm>, Error> {
        self.in_time(read(&self.pool, ALARMS)).await
    }

    /// As [`News::of`]. Of several instances that find the same, only one gets it as news.
    pub async fn revise_alarms(
        &self,
        found: &[Alarm],
        is_over: impl Fn(&Alarm) -> bool,
    ) -> Result<News, Error> {
        self.revise(ALARMS, |standing| News::of(standing, found, &is_over))
            .await
    }

    /// The landing zones and lakes that a run has found to be there.
    pub async fn places(&self) -> Result<BTreeSet<String>, Error> {
        self.in_time(read(&self.pool, PLACES)).await
    }

    pub async fn add_places(&self, found: &[String]) -> Result<(), Error> {
        let add = |known: &mut BTreeSet<String>| known.extend(found.iter().cloned());
        self.revise(PLACES, add).await
    }

    async fn revise<F, T>(&self, name: &str, edit: impl Fn(&mut F) -> T) -> Result<T, Error>
    where
        F: Clone + Default + PartialEq + Serialize + DeserializeOwned,
    {
        self.in_time(async {
            // Mostly nothing changes, and then nothing is written.
            let before: F = read(&self.pool, name).await?;
            let mut fact = before.clone();
            let outcome = edit(&mut fact);
            if fact == before {
                return Ok(outcome);
            }
            let mut change = self.begin_change().await?;
            let mut fact = read(change.connection(), name).await?;
            let outcome = edit(&mut fact);
            let sql = "INSERT INTO facts (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2";
            let write = sqlx::query(sql).bind(name).bind(to_json(&fact)?);
            write.execute(change.connection()).await?;
            change.commit().await?;
            Ok(outcome)
        })
        .await
    }
}

async fn read<F: Default + DeserializeOwned>(
    database: impl AnyExecutor<'_>,
    name: &str,
) -> Result<F, Error> {
    let query = sqlx::query_scalar("SELECT value FROM facts WHERE name = $1").bind(name);
    let json = query.fetch_optional(database).await?;
    Ok(json.map(from_json).transpose()?.unwrap_or_default())
}
