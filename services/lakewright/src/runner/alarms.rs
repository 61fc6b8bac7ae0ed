//! Which alarms a run raises, and which it shows to be over.

use lakewright_engine::{RunControl, StoppedFile};
use lakewright_runs::{
    Alarm, AlarmKind, DropOutcome, News, Report, RunRequest, RunStatus, RunStore, Strategy,
    TableStatus,
};

const MOST_FILES: usize = 100;
const UNMATCHED: &str = "No source in lakewright.toml takes this file.";

pub struct Verdict<'a> {
    pub request: &'a RunRequest,
    pub status: RunStatus,
    pub report: &'a Report,
    pub control: &'a RunControl,
    pub met_an_outage: bool,
}

impl Verdict<'_> {
    /// If the database fails, all that the run found passes for news.
    pub async fn enter(&self, store: &RunStore) -> News {
        let mut raised = found(self.report, self.met_an_outage);
        // The ledger has these for as long as they last, and a report only once.
        let stopped = self.control.stopped_files();
        raised.retain(|alarm| alarm.kind != AlarmKind::FileRejected || stopped.is_none());
        let certain = stopped.iter().flatten().filter(|file| file.is_certain);
        raised.extend(certain.map(|file| Alarm::new(kind_of(file), &file.source, &file.message)));
        let news = store
            .revise_alarms(&raised, |alarm| self.has_looked_at(alarm))
            .await;
        news.unwrap_or(News {
            raised,
            cleared: Vec::new(),
        })
    }

    /// Whether the run would have found this trouble, were it still there.
    fn has_looked_at(&self, alarm: &Alarm) -> bool {
        let (report, subject) = (self.report, &alarm.subject);
        let is_whole = self.request.selective().is_none();
        let listing = match self.request {
            RunRequest::Ingest(ingest) => {
                Some(ingest).filter(|ingest| ingest.paths.is_empty() && is_whole)
            }
            _ => None,
        };
        match alarm.kind {
            _ if !matches!(self.status, RunStatus::Succeeded | RunStatus::Partial) => false,
            AlarmKind::RunFailed | AlarmKind::StoreFailed => true,
            AlarmKind::TableFailed => {
                let source = subject.strip_prefix("staging.");
                let has_listed = |source| {
                    listing.is_some_and(|asked| {
                        asked.sources.is_empty() || asked.sources.iter().any(|own| own == source)
                    })
                };
                report
                    .tables
                    .iter()
                    .find(|table| table.name == *subject)
                    .map_or(is_whole, |table| {
                        table.status != TableStatus::Skipped
                            && (table.strategy != Strategy::Unchanged
                                || source.is_none_or(has_listed))
                    })
            }
            AlarmKind::FileRejected | AlarmKind::FileHeld => {
                self.control.stopped_files().is_some_and(|files| {
                    !files
                        .iter()
                        .any(|file| kind_of(file) == alarm.kind && file.source == *subject)
                })
            }
            AlarmKind::FileUnreadable => {
                listing.is_some_and(|ingest| ingest.sources.is_empty())
                    || report.drops.iter().any(|drop| drop.path == *subject)
            }
            AlarmKind::FileUnmatched => listing.is_some(),
            AlarmKind::ScheduleStopped | AlarmKind::SourceStale | AlarmKind::MaintenanceFailed => {
                false
            }
        }
    }
}

fn kind_of(file: &StoppedFile) -> AlarmKind {
    if file.is_held {
        AlarmKind::FileHeld
    } else {
        AlarmKind::FileRejected
    }
}

/// The gravest first.
pub fn found(report: &Report, met_an_outage: bool) -> Vec<Alarm> {
    let alarm = |kind, subject: &str, cause: &Option<String>| {
        Alarm::new(kind, subject, cause.as_deref().unwrap_or_default())
    };
    let files = |outcome| {
        report
            .drops
            .iter()
            .filter(move |drop| drop.outcome == outcome)
            .take(MOST_FILES)
    };
    let failure = if met_an_outage {
        AlarmKind::StoreFailed
    } else {
        AlarmKind::RunFailed
    };
    let tables = report
        .tables
        .iter()
        .filter(|table| table.status == TableStatus::Failed);

    let mut found = Vec::from_iter(
        report
            .error
            .iter()
            .map(|error| Alarm::new(failure, "", error)),
    );
    found.extend(tables.map(|table| alarm(AlarmKind::TableFailed, &table.name, &table.error)));
    found.extend(
        files(DropOutcome::Rejected)
            .map(|drop| alarm(AlarmKind::FileRejected, &drop.source, &drop.message)),
    );
    found.extend(
        files(DropOutcome::Failed)
            .map(|drop| alarm(AlarmKind::FileUnreadable, &drop.path, &drop.message)),
    );
    found.extend(
        report
            .unmatched
            .iter()
            .map(|path| Alarm::new(AlarmKind::FileUnmatched, path, UNMATCHED)),
    );
    found
}
