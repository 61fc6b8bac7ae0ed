//! A run, told in a few lines.

use std::time::Duration;

use lakewright_runs::{
    DropOutcome, DropReport, Report, Run, RunStatus, Strategy, TableReport, TableStatus,
};

use super::terminal::{Table, count, line, number, or_blank, paragraph, seconds, sections};

/// Files that loaded without remark are listed up to this many. Trouble is always listed.
const FILES_SHOWN: usize = 20;
const UNMATCHED_SHOWN: usize = 5;

pub fn run(run: &Run) -> String {
    let report = &run.report;
    sections([
        files(&report.drops),
        tables(&report.tables),
        remarks(report),
        notices(&report.unmatched, &report.notices),
        verdict(run),
    ])
}

fn files(drops: &[DropReport]) -> String {
    let mut table = Table::new(&["FILE", "OUTCOME", "ROWS>", "MALFORMED>", "PARTITION"]);
    let mut left_out = 0;
    for (index, drop) in drops.iter().enumerate() {
        if index >= FILES_SHOWN && drop.outcome == DropOutcome::Loaded && drop.message.is_none() {
            left_out += 1;
            continue;
        }
        table.row([
            drop.path.clone(),
            drop.outcome.to_string(),
            number(drop.rows),
            number(drop.malformed),
            or_blank(drop.partition_date),
        ]);
    }
    match left_out {
        0 => table.text(),
        _ => format!("{}\nand {} more loaded", table.text(), number(left_out)),
    }
}

fn tables(reports: &[TableReport]) -> String {
    let mut table = Table::new(&[
        "TABLE", "STRATEGY", "READ>", "WRITTEN>", "REFUSED>", "TIME>", "WHY",
    ]);
    for report in reports {
        let how = match report.status {
            TableStatus::Succeeded if report.strategy == Strategy::Unchanged => continue,
            TableStatus::Succeeded => report.strategy.to_string(),
            trouble => format!("({trouble})"),
        };
        table.row([
            report.name.clone(),
            how,
            number(report.rows_read),
            number(report.rows_written),
            number(report.rows_quarantined),
            seconds(Duration::try_from_secs_f64(report.seconds).unwrap_or_default()),
            report.reason.clone(),
        ]);
    }
    table.text()
}

fn remarks(report: &Report) -> String {
    let mut lines = Vec::new();
    for drop in &report.drops {
        lines.extend(
            drop.message
                .iter()
                .map(|message| remark(&drop.path, message)),
        );
    }
    for table in &report.tables {
        lines.extend(table.error.iter().map(|error| remark(&table.name, error)));
        if table.rows_superseded > 0 {
            let superseded = format!(
                "{} superseded by a later version",
                count(table.rows_superseded, "row")
            );
            lines.push(remark(&table.name, &superseded));
        }
        lines.extend(table.warnings.iter().map(|warning| {
            let kept = format!(
                "kept {} that broke {}",
                count(warning.rows, "row"),
                warning.rule
            );
            remark(&table.name, &kept)
        }));
    }
    lines.join("\n")
}

/// A message about a file or a table, which says once what it is about.
pub fn remark(subject: &str, message: &str) -> String {
    match message.starts_with(subject) {
        true => paragraph(message),
        false => format!("{}: {}", line(subject), paragraph(message)),
    }
}

pub fn notices(unmatched: &[String], notices: &[String]) -> String {
    let mut lines: Vec<String> = notices.iter().map(|notice| paragraph(notice)).collect();
    if !unmatched.is_empty() {
        let shown = line(&unmatched[..unmatched.len().min(UNMATCHED_SHOWN)].join(", "));
        let more = if unmatched.len() > UNMATCHED_SHOWN {
            " and more"
        } else {
            ""
        };
        lines.push(format!(
            "No source takes {shown}{more}. `lakewright add FILE` makes one."
        ));
    }
    lines.join("\n")
}

fn verdict(run: &Run) -> String {
    let report = &run.report;
    let took =
        or_blank(crate::runner::duration(run).map(|took| format!(" after {}", seconds(took))));
    let mut text = format!("Run {}: {}{took}.", run.id, run.status);
    if let Some(progress) = &run.progress {
        text += &format!(" Now at {}.", line(&progress.step));
    }
    if run.status == RunStatus::Succeeded && report.is_idle() {
        text += " Nothing to do: every table is up to date.";
    }
    if let Some(error) = &report.error {
        text += &format!("\n{}", paragraph(error));
    }
    if report.tables.iter().any(|table| table.rows_quarantined > 0) {
        text += "\nRefused rows are kept, each with its reason, in system.quarantine.";
    }
    text
}
