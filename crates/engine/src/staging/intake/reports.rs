//! What an intake did with each file, for the run's report.

use lakewright_runs::{DropOutcome, DropReport};

use super::Intake;
use crate::staging::{StagedDrop, Status};

impl Intake {
    /// One entry for each file that was acted on, as it stands now.
    pub fn reports(&self) -> Vec<DropReport> {
        let blank = |path: &String, outcome, message| DropReport {
            source: self.source.name.clone(),
            path: path.clone(),
            outcome,
            rows: 0,
            malformed: 0,
            partition_date: None,
            message,
        };
        let mut reports = Vec::new();
        for (path, remark) in &self.touched {
            let entry = &self.ledger.paths[path];
            let loaded = entry.live.last().filter(|_| entry.status == Status::Loaded);
            let said = [
                remark.map(str::to_owned),
                entry.explanation(),
                loaded.and_then(StagedDrop::remarks),
            ];
            let said: Vec<_> = said.into_iter().flatten().collect();
            let mut report = blank(
                path,
                entry.outcome(),
                (!said.is_empty()).then(|| format!("{path}: {}", said.join("; "))),
            );
            for drop in loaded
                .into_iter()
                .chain(entry.withdrawn.iter().flat_map(|kept| &kept.drops))
            {
                report.rows += drop.rows;
                report.malformed += drop.malformed;
            }
            report.partition_date = Some(entry.latest.partition_date)
                .filter(|_| report.outcome != DropOutcome::Rejected);
            reports.push(report);
        }
        for (path, error) in self
            .unreadable
            .iter()
            .filter(|(_, error)| !(self.patient && error.has_changed))
        {
            reports.push(blank(
                path,
                DropOutcome::Failed,
                Some(format!(
                    "{path}: could not be read: {error}. The next run tries again."
                )),
            ));
        }
        reports
    }
}
