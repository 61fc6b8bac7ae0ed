//! What an amendment does, in the words of a run's report.

use std::collections::HashSet;

use lakewright_lake::DataFile;
use lakewright_project::{Column, Source};
use lakewright_runs::{DropOutcome, DropReport, Strategy, TableReport};
use lakewright_sql::wording::count;

use super::amendment::Amendment;
use crate::tables::ledger::{Ledger, StagedDrop, Status};
use crate::tables::staging;
use crate::work::{NO_FILE_CHANGED, table_report};

pub(super) const RESTORED: &str = "restored";
pub(super) const RETYPED_BY_UPGRADE: &str =
    "this release reads some values differently, so its rows were typed again";

impl Amendment {
    /// The staging table's entry in a run or a plan, as far as it is known before typing.
    pub fn table_report(&self, retyped: bool, named: &HashSet<String>) -> TableReport {
        let reports = self.reports();
        let tally = |outcome: &DropOutcome| {
            let files = reports
                .iter()
                .filter(|report| report.outcome == *outcome && *outcome != DropOutcome::Failed)
                .count();
            (files > 0).then(|| format!("{} {outcome}", count(files, "file")))
        };
        let files: Vec<_> = DropOutcome::ALL.iter().filter_map(tally).collect();
        let (strategy, reason) = match () {
            () if !files.is_empty() => (Strategy::PerDrop, files.join(", ")),
            () if let Some(reason) = &self.reason => (Strategy::PerDrop, reason.clone()),
            () if self.base.version().is_none() => (Strategy::Full, "the table is new".into()),
            () if retyped && self.before.is_typed_by_earlier_release() => {
                (Strategy::Full, RETYPED_BY_UPGRADE.into())
            }
            () if retyped => (
                Strategy::Full,
                "the source's types changed, so its rows were checked again".into(),
            ),
            () if self.ledger.files != self.before.files => {
                (Strategy::PerDrop, "only the ledger changed".into())
            }
            () if self.columns(named) != staging::columns(&self.base.schema) => {
                (Strategy::PerDrop, "a column that no file has left".into())
            }
            () => (Strategy::Unchanged, NO_FILE_CHANGED.into()),
        };
        let rows = |files: &[DataFile]| files.iter().map(|file| file.rows).sum::<u64>();
        let (rows_written, rows_quarantined) = (rows(&self.staged), rows(&self.malformed));
        let report = table_report(self.base.name.to_string(), strategy, reason);
        TableReport {
            rows_read: rows_written + rows_quarantined,
            rows_written,
            rows_quarantined,
            ..report
        }
    }

    /// Compares a file's columns with those of the version that it replaces, or else of the file before it.
    pub(super) fn note_drift(&mut self, path: &str, header: usize) {
        const MOST: usize = 20;
        let Ledger { files, headers, .. } = &self.ledger;
        let own = files
            .newest_of(path)
            .map(|drop| ("its earlier version", drop));
        let Some((other, drop)) = own.or_else(|| files.live().next_back()) else {
            return;
        };
        if drop.header == header || self.drifts.len() >= MOST {
            return;
        }
        let declared = |name: &String| {
            self.source
                .columns
                .iter()
                .position(|column| column.names().any(|own| own == name))
        };
        let only_in = |verb, these: usize, those: usize| {
            let is_shared = |name: &&String| {
                let is_same = |other: &String| {
                    other == *name || declared(name).is_some_and(|at| declared(other) == Some(at))
                };
                headers[those].iter().any(is_same)
            };
            let own = Vec::from_iter(
                headers[these]
                    .iter()
                    .filter(|name| !is_shared(name))
                    .map(|name| format!("`{name}`")),
            );
            (!own.is_empty()).then(|| format!("{verb} {}", own.join(", ")))
        };
        let changes = [
            only_in("has", header, drop.header),
            only_in("lacks", drop.header, header),
        ];
        let changes = Vec::from_iter(changes.into_iter().flatten());
        if !changes.is_empty() {
            let notice = format!(
                "{path} {}, unlike {other}. A column is null in the rows of files without it",
                changes.join(" and ")
            );
            self.drifts.entry([drop.header, header]).or_insert(notice);
        }
    }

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
            let Some(entry) = self.ledger.files.entry(path) else {
                continue;
            };
            let live = self.ledger.files.newest_of(path);
            // The upload that came after the retraction was reported then, and does not spoil the restore.
            let is_back =
                *remark == Some(RESTORED) && matches!(entry.status, Status::Rejected { .. });
            let loaded = live.filter(|_| entry.status == Status::Loaded || is_back);
            let withdrawn = entry.withdrawn_drops();
            let stay_out = (!entry.is_retracted() && !withdrawn.is_empty()).then(|| {
                format!(
                    "what was retracted before ({}) stays out until it is restored",
                    count(withdrawn.len(), "version")
                )
            });
            let said = [
                remark.map(str::to_owned),
                entry.explanation(live.is_some()),
                loaded.and_then(StagedDrop::remarks),
                stay_out,
            ];
            let said: Vec<_> = said.into_iter().flatten().collect();
            let mut report = blank(
                path,
                loaded.map_or(entry.outcome(), StagedDrop::outcome),
                (!said.is_empty()).then(|| format!("{path}: {}", said.join("; "))),
            );
            for drop in loaded
                .into_iter()
                .chain(withdrawn.iter().filter(|_| entry.is_retracted()))
            {
                report.rows += drop.rows;
                report.malformed += drop.malformed;
            }
            report.partition_date = Some(entry.latest.partition_date)
                .filter(|_| report.outcome != DropOutcome::Rejected);
            reports.push(report);
        }
        for (path, error) in &self.unreadable {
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
