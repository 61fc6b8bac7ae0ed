//! Which alarms a run raises, and which it shows to be over.

use lakewright_engine::RunControl;
use lakewright_runs::{
    Alarm, AlarmKind, DropOutcome, News, Report, RunRequest, RunStatus, RunStore, TableStatus,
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
        let raised = found(self.report, self.met_an_outage);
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
        let listing = match self.request {
            RunRequest::Ingest(ingest) => Some(ingest).filter(|ingest| ingest.paths.is_empty()),
            _ => None,
        };
        match alarm.kind {
            _ if !matches!(self.status, RunStatus::Succeeded | RunStatus::Partial) => false,
            AlarmKind::RunFailed | AlarmKind::StoreFailed => true,
            AlarmKind::TableFailed => {
                let mut tables = report.tables.iter();
                !tables.any(|table| table.name == *subject && table.status == TableStatus::Skipped)
            }
            AlarmKind::FileRejected => (self.control.sources_with_rejections())
                .is_some_and(|sources| !sources.contains(subject)),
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
