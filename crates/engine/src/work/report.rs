//! Builds up a run's report, over as many passes as the run takes.

use lakewright_lake::Snapshot;
use lakewright_runs::{
    DropOutcome, DropReport, Progress, Report, Strategy, TableReport, TableStatus,
};

use super::control::RunControl;
use crate::Error;
use crate::error::Halt;

/// The reason for leaving a staging table unchanged.
pub(crate) const NO_FILE_CHANGED: &str = "no file changed";

pub(crate) fn table_report(name: String, strategy: Strategy, reason: String) -> TableReport {
    TableReport {
        name,
        status: TableStatus::Succeeded,
        strategy,
        reason,
        rows_read: 0,
        rows_written: 0,
        rows_quarantined: 0,
        rows_superseded: 0,
        version: None,
        seconds: 0.0,
        executors: Vec::new(),
        warnings: Vec::new(),
        error: None,
    }
}

pub(crate) fn has_trouble(report: &Report) -> bool {
    report
        .drops
        .iter()
        .any(|drop| matches!(drop.outcome, DropOutcome::Rejected | DropOutcome::Failed))
        || report
            .tables
            .iter()
            .any(|table| table.status != TableStatus::Succeeded)
}

impl RunControl {
    pub(crate) fn begin_pass(&self, steps: usize) {
        self.status().progress = Progress {
            step: "planning".into(),
            steps_total: steps as u64,
            ..Progress::default()
        };
    }

    pub(crate) fn begin_step(&self, step: &str) {
        self.status().progress.step = step.to_owned();
    }

    pub(crate) fn end_step(&self) {
        self.status().progress.steps_done += 1;
    }

    /// Steps report as they end. This puts their entries in the order of `tables`.
    pub(crate) fn sort_report(&self, tables: &[String]) {
        let report = &mut self.status().report;
        let place = |name: &str| tables.iter().position(|table| table == name);
        report.tables.sort_by_cached_key(|table| place(&table.name));
        report
            .drops
            .sort_by_cached_key(|drop| place(&format!("staging.{}", drop.source)));
    }

    pub(crate) fn report_table(&self, table: TableReport) {
        let is_unchanged =
            table.strategy == Strategy::Unchanged && table.status == TableStatus::Succeeded;
        match &table.error {
            Some(error) => tracing::warn!(table = table.name, error, "table failed"),
            None if is_unchanged => {}
            None => {
                tracing::info!(table = table.name, strategy = %table.strategy, reason = table.reason, rows = table.rows_written, "table refreshed")
            }
        }
        let tables = &mut self.status().report.tables;
        match tables.iter_mut().find(|earlier| earlier.name == table.name) {
            // A later pass finds done what an earlier one did, and must not erase that.
            Some(earlier) if is_unchanged && earlier.status == TableStatus::Succeeded => {
                earlier.version = table.version
            }
            Some(earlier) => *earlier = table,
            None => tables.push(table),
        }
    }

    /// Enters a failure that is the table's own in the report, so that the run can go on. None then.
    pub(crate) fn confine<T>(
        &self,
        table: &Snapshot,
        strategy: Strategy,
        outcome: Result<T, Halt>,
    ) -> Result<Option<T>, Halt> {
        match outcome {
            Err(Halt::Error(error)) if !matches!(error, Error::Storage(_) | Error::Cancelled) => {
                self.report_table(TableReport {
                    status: TableStatus::Failed,
                    version: table.version(),
                    error: Some(error.to_string()),
                    ..table_report(
                        table.name.to_string(),
                        strategy,
                        "it keeps its last good version".into(),
                    )
                });
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub(crate) fn report_drops(&self, source: &str, drops: Vec<DropReport>) {
        let known = &mut self.status().report.drops;
        // A later pass has tried the unreadable files again.
        known.retain(|earlier| earlier.source != source || earlier.outcome != DropOutcome::Failed);
        known.extend(drops);
    }
}
