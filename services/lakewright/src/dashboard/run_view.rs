//! A run in the words and figures that several pages show.

use std::time::Duration;

use chrono::Utc;
use lakewright_runs::{DropOutcome, Run, RunRequest, RunStatus, Strategy, TableStatus};

use super::wording::Counted;

/// What the pages say about a run.
pub trait RunView {
    fn is_active(&self) -> bool;
    fn job(&self) -> String;
    fn summary(&self) -> String;
    fn duration(&self) -> Option<Duration>;
    fn percent_done(&self) -> u64;
}

impl RunView for Run {
    fn is_active(&self) -> bool {
        matches!(self.status, RunStatus::Queued | RunStatus::Running)
    }

    fn job(&self) -> String {
        match &self.request {
            RunRequest::Ingest(ingest) if ingest.full_refresh => "Full refresh".into(),
            RunRequest::Ingest(ingest) => match (&ingest.paths[..], &ingest.sources[..]) {
                ([], []) => "Load what is new".into(),
                ([], sources) => format!("Load {}", sources.join(", ")),
                ([path], _) => format!("Load {path}"),
                (paths, _) => format!("Load {}", paths.len().counted("file")),
            },
            correction => {
                let mut job = correction.to_string();
                job[..1].make_ascii_uppercase();
                job
            }
        }
    }

    fn summary(&self) -> String {
        if let Some(error) = &self.report.error {
            return error.clone();
        }
        if let Some(progress) = &self.progress {
            return format!("Working on {}", progress.step);
        }
        let mut parts = Vec::new();
        let mut mention = |count: usize, noun, what| {
            parts.extend((count > 0).then(|| format!("{} {what}", count.counted(noun))));
        };
        for outcome in DropOutcome::ALL {
            mention(self.report.files(*outcome), "file", outcome.as_str());
        }
        let tables = |status| {
            self.report
                .tables
                .iter()
                .filter(move |table| table.status == status)
        };
        let refreshed =
            tables(TableStatus::Succeeded).filter(|table| table.strategy != Strategy::Unchanged);
        mention(refreshed.count(), "table", "refreshed");
        mention(tables(TableStatus::Failed).count(), "table", "failed");
        match self.status {
            RunStatus::Queued => "Waiting for its turn".into(),
            _ if parts.is_empty() => "Nothing changed".into(),
            _ => parts.join(", "),
        }
    }

    fn duration(&self) -> Option<Duration> {
        (self.finished_at.unwrap_or_else(Utc::now) - self.started_at?)
            .to_std()
            .ok()
    }

    /// Reading the files is one half of the bar, and the steps are the other.
    fn percent_done(&self) -> u64 {
        let Some(progress) = &self.progress else {
            return 0;
        };
        let steps = 100 * progress.steps_done / progress.steps_total.max(1);
        match (100 * progress.bytes_done).checked_div(progress.bytes_total) {
            Some(bytes) => steps.midpoint(bytes.min(100)),
            None => steps,
        }
    }
}
