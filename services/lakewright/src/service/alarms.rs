//! The alarms that stand, and telling the webhook when they change.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lakewright_project::Source;
use lakewright_runs::{Alarm, AlarmKind, Error, News};
use serde_json::Value;
use tokio::sync::Notify;
use tokio_util::task::TaskTracker;

use super::state::AppState;
use crate::runner::webhook;

const DATABASE_PATIENCE: Duration = Duration::from_secs(5);
const QUICKEST_WATCH: Duration = Duration::from_secs(1);
const SLOWEST_WATCH: Duration = Duration::from_secs(30);

/// The run database has the rest.
#[derive(Default)]
pub struct OwnAlarms {
    pub deliveries: TaskTracker,
    pub(super) run_ended: Notify,
    own: Mutex<Own>,
}

#[derive(Default)]
struct Own {
    /// Those that the database could not take.
    standing: Vec<Alarm>,
    failures: BTreeMap<Duty, String>,
}

/// What a run needs the database for before it can start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Duty {
    Queueing,
    Starting,
}

impl OwnAlarms {
    fn own(&self) -> MutexGuard<'_, Own> {
        self.own.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AppState {
    /// The gravest first. While the database is down, only this instance's own.
    pub async fn standing_alarms(&self) -> Vec<Alarm> {
        let shared = tokio::time::timeout(DATABASE_PATIENCE, self.store.alarms()).await;
        let mut alarms = shared.ok().and_then(Result::ok).unwrap_or_default();
        News::of(&mut alarms, &self.alarms.own().standing, |_| false);
        alarms.sort_by_key(|alarm| alarm.kind as u8);
        alarms
    }

    /// Makes `found` the alarms of this kind.
    pub(super) async fn revise_alarms(&self, kind: AlarmKind, found: &[Alarm]) {
        let is_of_kind = |alarm: &Alarm| alarm.kind == kind;
        let shared = self.store.revise_alarms(found, is_of_kind).await;
        let is_known =
            |alarm: &Alarm, own: &[Alarm]| own.iter().any(|known| known.subject == alarm.subject);
        let news = match shared {
            Err(_) => News::of(&mut self.alarms.own().standing, found, is_of_kind),
            Ok(mut news) => {
                let told = Vec::from_iter(
                    self.alarms
                        .own()
                        .standing
                        .extract_if(.., |alarm| is_of_kind(alarm)),
                );
                news.raised.retain(|alarm| !is_known(alarm, &told));
                let is_over =
                    |alarm: &Alarm| !is_known(alarm, found) && !is_known(alarm, &news.cleared);
                let over = Vec::from_iter(told.into_iter().filter(is_over));
                news.cleared.extend(over);
                news
            }
        };
        self.announce(&news, webhook::about_alarms(&news));
    }

    /// The schedule counts as stopped while any duty fails.
    pub(super) fn note_duty(&self, duty: Duty, failure: Option<&Error>) {
        let mut own = self.alarms.own();
        match failure {
            Some(error) => own.failures.insert(duty, error.to_string()),
            None => own.failures.remove(&duty),
        };
        let kind = AlarmKind::ScheduleStopped;
        let stopped = own.failures.values().next().map(|cause| {
            let cause = format!("No run can start, because {cause}. Check that the database is up, and that its disk has space.");
            Alarm::new(kind, "", &cause)
        });
        let news = News::of(&mut own.standing, stopped.as_slice(), |alarm| {
            alarm.kind == kind
        });
        self.announce(&news, webhook::about_alarms(&news));
    }

    pub(super) fn announce(&self, news: &News, message: Option<Value>) {
        for Alarm {
            kind,
            subject,
            cause,
            ..
        } in &news.raised
        {
            tracing::warn!(kind = kind.as_str(), subject, cause, "alarm raised");
        }
        for Alarm { kind, subject, .. } in &news.cleared {
            tracing::info!(kind = kind.as_str(), subject, "alarm cleared");
        }
        if message.is_some() {
            let state = self.clone();
            self.alarms.deliveries.spawn(async move {
                webhook::send(state.engine().await.project().webhook.as_deref(), message).await
            });
        }
    }
}

/// A source goes stale by the clock, with no run to say so.
pub async fn watch_sources(state: &AppState) {
    loop {
        // A lake that is down has alarms of its own.
        if let Ok(stale) = state
            .errand(async |engine| engine.stale_sources().await)
            .await
        {
            let alarm =
                |(source, why): &(String, String)| Alarm::new(AlarmKind::SourceStale, source, why);
            (state.revise_alarms(
                AlarmKind::SourceStale,
                &Vec::from_iter(stale.iter().map(alarm)),
            ))
            .await;
        }
        let engine = state.engine().await;
        let soonest = engine
            .project()
            .sources
            .iter()
            .flat_map(times_to_look)
            .min();
        let pause = soonest
            .unwrap_or(SLOWEST_WATCH)
            .clamp(QUICKEST_WATCH, SLOWEST_WATCH);
        let _ = tokio::time::timeout(pause, state.alarms.run_ended.notified()).await;
    }
}

fn times_to_look(source: &Source) -> impl Iterator<Item = Duration> {
    let now = chrono::Utc::now();
    let until_due = source
        .due
        .as_ref()
        .and_then(|due| (due.next_after(now)? - now).to_std().ok());
    until_due
        .into_iter()
        .chain(source.stale_after.map(|allowed| allowed / 4))
}
