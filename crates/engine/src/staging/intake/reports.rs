//! What an intake did with each file, for the run's report.

use lakewright_project::{Column, Source};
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

/// Warnings for a file whose header leaves declared columns null, perhaps by mistake.
pub(super) fn header_doubts(source: &Source, header: &[String]) -> Vec<String> {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|letter| *letter != '_')
    }
    let is_absent = |column: &&Column| !column.names().any(|name| header.contains(name));
    let absent: Vec<_> = source.columns.iter().filter(is_absent).collect();
    let mut doubts = Vec::new();
    if !absent.is_empty() && absent.len() == source.columns.len() {
        doubts.push("it has none of the declared columns, so they are null; mark one `required` to reject such files".into());
    }
    let is_declared = |found: &String| {
        source
            .columns
            .iter()
            .flat_map(Column::names)
            .any(|name| name == found)
    };
    for column in absent {
        let is_alike = |found: &&String| {
            column.names().any(|name| letters(name).eq(letters(found))) && !is_declared(found)
        };
        if let Some(found) = header.iter().find(is_alike) {
            doubts.push(format!(
                "it has `{found}` but not `{}`, which is therefore null; if they are the same, add it to the column's `aliases`",
                column.name
            ));
        }
    }
    doubts
}
