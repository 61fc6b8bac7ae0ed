//! The commands that look at the lake and write nothing.

use std::process::ExitCode;

use bytesize::ByteSize;
use lakewright_engine::{LedgerRow, Plan, Profile, QueryLimits, Verification};
use lakewright_runs::{Ingest, RunRequest, Strategy};
use serde_json::{Value, json};

use super::arguments::IngestOptions;
use super::context::Context;
use super::exit::exit_code;
use super::summary::{notices, remark};
use super::terminal::{Table, count, number, or_blank, sections, time};
use crate::process::WrongCall;

pub async fn plan(context: &Context, options: &IngestOptions) -> anyhow::Result<()> {
    let (engine, ingest) = (context.engine(&options.variables.vars)?, options.request());
    engine
        .check_request(&RunRequest::Ingest(ingest.clone()))
        .await?;
    context.print(&engine.plan(&ingest).await?, plan_text)
}

fn plan_text(plan: &Plan) -> String {
    let mut files = Table::new(&["FILE", "WOULD BE", "PARTITION"]);
    let mut remarks = Vec::new();
    for drop in &plan.drops {
        files.row([
            drop.path.clone(),
            drop.outcome.to_string(),
            or_blank(drop.partition_date),
        ]);
        remarks.extend(
            drop.message
                .iter()
                .map(|message| remark(&drop.path, message)),
        );
    }
    let mut tables = Table::new(&["TABLE", "STRATEGY", "WHY"]);
    for table in &plan.tables {
        tables.row([
            table.name.clone(),
            table.strategy.to_string(),
            table.reason.clone(),
        ]);
    }
    let mut schedules = Table::new(&["SETTING", "IS", "NEXT TIMES"]);
    for schedule in &plan.schedules {
        schedules.row([
            schedule.setting.clone(),
            schedule.expression.clone(),
            schedule.next.join(", "),
        ]);
    }
    let refreshed = plan
        .tables
        .iter()
        .filter(|table| table.strategy != Strategy::Unchanged);
    let verdict = format!(
        "The project is valid. A run would act on {} and refresh {}.",
        count(plan.drops.len() as u64, "file"),
        count(refreshed.count() as u64, "table"),
    );
    let notices = notices(&plan.unmatched, &plan.notices);
    sections([
        files.text(),
        tables.text(),
        schedules.text(),
        remarks.join("\n"),
        notices,
        verdict,
    ])
}

pub async fn verify(
    context: &Context,
    request: &Ingest,
    vars: &[(String, String)],
) -> anyhow::Result<ExitCode> {
    let verification = context.engine(vars)?.verify_selected(request).await?;
    context.print(&verification, verification_text)?;
    Ok(exit_code(verification.ok))
}

fn verification_text(verification: &Verification) -> String {
    let mut table = Table::new(&["TABLE", "ROWS>", "RESULT", "NOTE"]);
    let mut problems = Vec::new();
    for verdict in &verification.tables {
        let result = if verdict.problems.is_empty() {
            "ok"
        } else {
            "WRONG"
        };
        let note = or_blank(verdict.note.as_ref());
        table.row([
            verdict.name.clone(),
            number(verdict.rows),
            result.to_owned(),
            note,
        ]);
        problems.extend(
            verdict
                .problems
                .iter()
                .map(|problem| remark(&verdict.name, problem)),
        );
    }
    let verdict = match verification.ok {
        true => "Verified.".to_owned(),
        false => format!(
            "Verification failed, with {}.",
            count(problems.len() as u64, "problem")
        ),
    };
    sections([table.text(), problems.join("\n"), verdict])
}

pub async fn drops(context: &Context, source: Option<&str>) -> anyhow::Result<()> {
    let engine = context.engine(&[])?;
    let mut drops = engine.drops().await?;
    drops.retain(|drop| source.is_none_or(|source| drop.source == source));
    if let Some(source) = source
        && drops.is_empty()
        && engine.project().source(source).is_none()
    {
        return Err(WrongCall(format!("lakewright.toml has no source `{source}`")).into());
    }
    drops.sort_by(|a, b| a.path.cmp(&b.path));
    context.print(&json!({ "drops": drops }), |_| ledger_text(&drops))
}

fn ledger_text(drops: &[LedgerRow]) -> String {
    if drops.is_empty() {
        return "No files yet. Put one in the landing zone, and `lakewright run`.".to_owned();
    }
    let mut table = Table::new(&[
        "FILE",
        "OUTCOME",
        "ROWS>",
        "MALFORMED>",
        "INVALID>",
        "SIZE>",
        "PARTITION",
        "READ AS",
    ]);
    let mut remarks = Vec::new();
    for drop in drops {
        table.row([
            drop.path.clone(),
            format!("{}{}", drop.outcome, if drop.held { " (held)" } else { "" }),
            number(drop.rows),
            number(drop.malformed),
            number(drop.invalid),
            ByteSize(drop.bytes).to_string(),
            or_blank(drop.partition_date),
            reading(drop),
        ]);
        remarks.extend(
            drop.message
                .iter()
                .map(|message| remark(&drop.path, message)),
        );
        let titles = drop.skipped_text.iter();
        remarks.extend(
            titles.map(|text| remark(&drop.path, &format!("skipped above the header: {text:?}"))),
        );
    }
    sections([table.text(), remarks.join("\n")])
}

/// Such as `csv, gzip, UTF-8, delimiter ';', decimal mark ',', dates dmy`.
fn reading(drop: &LedgerRow) -> String {
    let skipped = drop.skipped_lines.filter(|lines| *lines > 0);
    let facts = [
        drop.format.clone(),
        drop.compression.clone(),
        drop.encoding.clone(),
        drop.delimiter
            .as_ref()
            .map(|delimiter| format!("delimiter '{delimiter}'")),
        skipped.map(|lines| format!("{} skipped", count(lines, "line"))),
        drop.decimal_mark
            .as_ref()
            .map(|mark| format!("decimal mark '{mark}'")),
        drop.date_order
            .as_ref()
            .map(|order| format!("dates {order}")),
    ];
    facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub async fn tables(context: &Context) -> anyhow::Result<()> {
    let tables = context.engine(&[])?.tables().await?;
    context.print(&json!({ "tables": tables }), |_| {
        let mut text = Table::new(&[
            "TABLE",
            "ROWS>",
            "REFUSED>",
            "SIZE>",
            "VERSION>",
            "REFRESHED (UTC)",
        ]);
        for table in &tables {
            let refreshed = table.refreshed_at.map_or("never".to_owned(), time);
            text.row([
                table.name.clone(),
                number(table.rows),
                number(table.rows_quarantined),
                ByteSize(table.bytes).to_string(),
                or_blank(table.version),
                refreshed
                    + if table.stale { " (stale)" } else { "" }
                    + if table.out_of_date {
                        " (out of date)"
                    } else {
                        ""
                    },
            ]);
        }
        text.text()
    })
}

pub async fn profile(context: &Context, table: &str) -> anyhow::Result<()> {
    let engine = context.engine(&[])?;
    context.print(
        &engine.profile(table, QueryLimits::default()).await?,
        profile_text,
    )
}

fn profile_text(profile: &Profile) -> String {
    let mut table = Table::new(&[
        "COLUMN",
        "TYPE",
        "NULLS>",
        "DISTINCT>",
        "MIN>",
        "P25>",
        "MEDIAN>",
        "P75>",
        "MAX>",
        "MEAN>",
    ]);
    for column in &profile.columns {
        let quantiles = column.quantiles.as_ref();
        table.row([
            column.name.clone(),
            column.data_type.clone(),
            number(column.nulls),
            number(column.distinct),
            or_blank(column.min.as_ref().map(bound)),
            or_blank(quantiles.map(|quantiles| rounded(quantiles.p25))),
            or_blank(quantiles.map(|quantiles| rounded(quantiles.p50))),
            or_blank(quantiles.map(|quantiles| rounded(quantiles.p75))),
            or_blank(column.max.as_ref().map(bound)),
            or_blank(column.mean.map(rounded)),
        ]);
    }
    let (rows, duplicates) = (
        count(profile.rows, "row"),
        count(profile.duplicate_rows, "duplicate"),
    );
    sections([
        format!("{}: {rows}, {duplicates}", profile.table),
        table.text(),
    ])
}

/// A column's least or greatest value, short enough for a cell.
fn bound(value: &Value) -> String {
    const WIDTH: usize = 24;
    let text = value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned);
    match text.char_indices().nth(WIDTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

fn rounded(value: f64) -> String {
    let text = format!("{value:.4}");
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
