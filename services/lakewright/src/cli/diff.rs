//! `diff`, for a terminal or a pull request.

use std::process::ExitCode;

use lakewright_engine::{Diff, RunControl, TableDiff};
use lakewright_runs::{RunRequest, Trigger};
use uuid::Uuid;

use super::arguments::DiffOptions;
use super::context::Context;
use super::exit::exit_code;
use super::grid::Form;
use super::terminal::{count, number, sections};
use crate::process::signals;
use crate::process::workers::{self, Workers};

pub async fn diff(context: &Context, options: &DiffOptions) -> anyhow::Result<ExitCode> {
    let (engine, request) = (context.engine(&options.variables.vars)?, options.request());
    let (stop, control) = (
        signals::stop_requested()?,
        RunControl::new(Uuid::now_v7(), Trigger::Cli),
    );
    let threads = Workers::start("run", workers::cores())?;
    let work = threads.spawn({
        let control = control.clone();
        async move {
            engine
                .check_request(&RunRequest::Ingest(request.clone()))
                .await?;
            engine.validate().await?;
            engine.diff(&request, &control).await
        }
    });
    // It is cancelled and not dropped, so that it clears its temporary folder away.
    tokio::spawn(async move {
        stop.cancelled().await;
        control.cancel();
    });
    let diff = work.await??;
    context.print(&diff, |diff| {
        text(
            diff,
            if options.markdown {
                Form::Markdown
            } else {
                Form::Plain
            },
        )
    })?;
    Ok(exit_code(diff.ok))
}

fn text(diff: &Diff, form: Form) -> String {
    let counts = |table: &TableDiff| {
        let rows = &table.rows;
        let counts = [
            table.rows_before,
            table.rows_after,
            rows.rows_added,
            rows.rows_removed,
            rows.rows_changed,
        ];
        [table.name.clone()]
            .into_iter()
            .chain(counts.map(number))
            .collect()
    };
    let headings = [
        "TABLE",
        "ROWS NOW>",
        "THEN>",
        "ADDED>",
        "REMOVED>",
        "CHANGED>",
    ];
    let summary = form.table(&headings, diff.tables.iter().map(counts).collect());
    let files = diff.drops.iter().map(|file| {
        vec![
            file.path.clone(),
            file.outcome.to_string(),
            file.message.clone().unwrap_or_default(),
        ]
    });
    let files = form.table(
        &["WAITING FILE", "WOULD BE", "NOTE"],
        files.take(20).collect(),
    );
    let changed = diff
        .tables
        .iter()
        .filter(|table| table.error.is_none())
        .count();
    let verdict = match (changed, diff.ok) {
        (0, true) => "A run would change no table.".to_owned(),
        (_, true) => format!("A run would change {}.", count(changed as u64, "table")),
        (_, false) => format!(
            "A run would change {}, and end as partial.",
            count(changed as u64, "table")
        ),
    };
    let details = diff.tables.iter().map(|table| details(table, form));
    let notices = diff.notices.iter().map(|notice| form.text(notice));
    sections(
        [summary]
            .into_iter()
            .chain(details)
            .chain([files])
            .chain(notices)
            .chain([verdict]),
    )
}

fn details(table: &TableDiff, form: Form) -> String {
    let mut facts = Vec::from_iter(
        table
            .error
            .iter()
            .map(|error| format!("stays as it is: {error}")),
    );
    facts.extend(table.is_new.then(|| {
        format!(
            "is new, with {}",
            count(table.columns.len() as u64, "column")
        )
    }));
    for column in table.columns.iter().filter(|_| !table.is_new) {
        facts.push(match (&column.before, &column.after) {
            (Some(before), Some(after)) => {
                format!("{} changes from {before} to {after}", column.name)
            }
            (None, Some(after)) => format!("{} is added, as {after}", column.name),
            (_, None) => format!("{} is removed", column.name),
        });
    }
    let changed = &table.rows.changed_by_column;
    facts.extend(
        changed
            .iter()
            .map(|(column, rows)| format!("{column} changes in {}", count(*rows, "row"))),
    );
    facts.extend(table.refusals.iter().map(|rule| {
        format!(
            "{} refuses {}, where it refused {}",
            rule.rule,
            count(rule.after, "row"),
            number(rule.before)
        )
    }));

    let (mut kept, mut others) = (Vec::new(), Vec::new());
    for example in &table.rows.examples {
        match (&example.before, &example.after) {
            (Some(before), Some(after)) => kept.extend([("was", before), ("becomes", after)]),
            (Some(before), None) => others.push(("removed", before)),
            (None, after) => others.extend(after.iter().map(|after| ("added", after))),
        }
    }
    others.sort_by_key(|(mark, _)| *mark == "added");
    let is_telling =
        |name: &str| table.key.iter().any(|key| key == name) || changed.contains_key(name);
    let (heading, gap) = if form == Form::Markdown {
        ("### ", "\n\n")
    } else {
        ("", "\n")
    };
    let facts =
        Vec::from_iter(facts.iter().map(|fact| format!("- {}", form.text(fact)))).join("\n");
    let parts = [
        format!("{heading}{}", form.text(&table.name)),
        facts,
        form.marked_rows(&kept, is_telling),
        form.marked_rows(&others, |_| true),
    ];
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join(gap)
}
