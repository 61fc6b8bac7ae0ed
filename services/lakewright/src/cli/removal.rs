//! `drop` and `erase`, which cannot be undone, and so ask first.

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use lakewright_engine::Removal;
use lakewright_runs::{RunRequest, Unrecorded};

use super::arguments::Consent;
use super::context::Context;
use super::run;
use super::terminal::{self, Table, number, sections};
use crate::process::WrongCall;

pub fn value(given: String) -> io::Result<Unrecorded> {
    Ok(Unrecorded(if given == "-" {
        io::read_to_string(io::stdin())?
    } else {
        given
    }))
}

pub async fn remove(
    context: &Context,
    request: RunRequest,
    consent: &Consent,
) -> anyhow::Result<ExitCode> {
    let removal = context
        .engine(&consent.variables.vars)?
        .removal(&request)
        .await?;
    let is_erasure = matches!(request, RunRequest::Erase { .. });
    if is_erasure || !removal.tables.is_empty() {
        terminal::note(&format!("{}\n", text(&removal, is_erasure)));
        if !consent.yes && !agrees().await? {
            return Err(WrongCall(
                "nothing was removed. To go ahead, answer yes on a terminal, or add --yes".into(),
            )
            .into());
        }
    }
    run::run(context, request, &consent.variables.vars).await
}

fn text(removal: &Removal, is_erasure: bool) -> String {
    let mut files = Table::new(&["ERASED FROM", "ROWS>", "MALFORMED>"]);
    for file in &removal.files {
        files.row([file.path.clone(), number(file.rows), number(file.malformed)]);
    }
    let mut tables = Table::new(&["REMOVED WHOLE", "ROWS>"]);
    for table in &removal.tables {
        tables.row([
            table.name.clone(),
            table.rows.map_or("unknown".into(), number),
        ]);
    }
    let warning = match (is_erasure, removal.files.is_empty()) {
        (false, _) => "This cannot be undone.",
        (true, true) => {
            "No row has that value now. None that has will load, and every table loses its old versions, for good."
        }
        (true, false) => {
            "These rows leave every table and never load again, and every table loses its old versions, for good."
        }
    };
    sections([files.text(), tables.text(), warning.into()])
}

async fn agrees() -> anyhow::Result<bool> {
    if !io::stdin().is_terminal() {
        return Ok(false);
    }
    terminal::note("Go ahead? [y/N]");
    let answer = tokio::task::spawn_blocking(|| io::stdin().lines().next().transpose()).await??;
    Ok(answer.is_some_and(|answer| ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())))
}
