//! The commands that change the lake.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context as _;
use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressStyle};
use lakewright_engine::Engine;
use lakewright_runs::{Progress, Run, RunRequest, RunStatus, RunStore, Trigger, Turn};
use tokio_util::sync::CancellationToken;

use super::context::Context;
use super::exit::{exit_code, is_callers_fault};
use super::summary;
use super::terminal::{self, Table, number};
use crate::process::signals;
use crate::runner::{Runner, webhook};
use crate::service::schedule::expire_history;

pub async fn run(
    context: &Context,
    request: RunRequest,
    vars: &[(String, String)],
) -> anyhow::Result<ExitCode> {
    let stop = signals::stop_requested()?;
    let run = run_here(context, context.engine(vars)?, request, &stop).await?;
    Ok(exit_code(run.status == RunStatus::Succeeded))
}

/// Carries out a run in this process, and prints it.
pub async fn run_here(
    context: &Context,
    engine: Engine,
    request: RunRequest,
    stop: &CancellationToken,
) -> anyhow::Result<Run> {
    let runner = Runner::start(stop.clone())?;
    let checks = runner.workers.spawn({
        let (engine, request) = (engine.clone(), request.clone());
        async move {
            // A correction goes ahead regardless, since its file may be what broke a model.
            if let RunRequest::Ingest(_) = request {
                engine.validate().await?;
            }
            engine.check_request(&request).await
        }
    });
    // A wrong call leaves no trace. A store that is down is a failed run, and belongs in the history.
    let checked = match unless_stopped(stop, checks).await?? {
        Err(error) if is_callers_fault(&error) => return Err(error.into()),
        checked => checked,
    };

    let webhook = engine.project().webhook.clone();
    let store = RunStore::open(&engine.project().database).await?;
    let turn = unless_stopped(stop, take_turn(&store)).await??;
    let cut_off = turn.recover().await?;
    let run = turn.start(request, Trigger::Cli).await?;
    let bar = progress_bar()?;
    let engine = move || checked.map(|()| engine);
    let run = runner
        .carry_out(&turn, run, engine, |progress| show(&bar, progress))
        .await;
    bar.finish_and_clear();
    drop(turn);
    store.close().await;

    context.print(&run, summary::run)?;
    for ended in cut_off.iter().chain([&run]) {
        webhook::notify(webhook.as_deref(), ended).await;
    }
    Ok(run)
}

pub async fn maintain(context: &Context, retention: Option<Duration>) -> anyhow::Result<()> {
    let engine = context.engine(&[])?;
    // Where there is no run database, there is no run of it to wait for.
    let store = RunStore::open_existing(&engine.project().database).await?;
    let turn = match &store {
        Some(store) => Some(take_turn(store).await?),
        None => None,
    };
    let maintenance = engine.maintain(retention).await?;
    drop(turn);
    if let Some(store) = store {
        expire_history(&store, engine.project()).await?;
        store.close().await;
    }

    context.print(&maintenance, |maintenance| {
        let mut table = Table::new(&["TABLE", "FILES COMPACTED>", "FILES DELETED>", "FREED>"]);
        for done in &maintenance.tables {
            table.row([
                done.name.clone(),
                number(done.files_compacted),
                number(done.files_deleted),
                ByteSize(done.bytes_deleted).to_string(),
            ]);
        }
        terminal::sections([table.text(), "Maintenance is done.".to_owned()])
    })
}

async fn take_turn(store: &RunStore) -> Result<Turn, lakewright_runs::Error> {
    if let Some(turn) = store.try_turn().await? {
        return Ok(turn);
    }
    terminal::note("Waiting for another process to finish its run...");
    store.take_turn().await
}

async fn unless_stopped<F: Future>(stop: &CancellationToken, work: F) -> anyhow::Result<F::Output> {
    let output = stop.run_until_cancelled(work).await;
    output.context("stopped before the run began")
}

/// Drawn only if standard error is a terminal.
fn progress_bar() -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{spinner} {elapsed:>3} [{bar:24}] {wide_msg}")?;
    let bar = ProgressBar::new(1).with_style(style.progress_chars("=> "));
    bar.enable_steady_tick(Duration::from_millis(120));
    Ok(bar.with_message("Looking for files"))
}

fn show(bar: &ProgressBar, progress: &Progress) {
    let &Progress {
        steps_done,
        steps_total,
        bytes_done,
        bytes_total,
        ..
    } = progress;
    let (done, total, detail) = if bytes_done < bytes_total {
        (
            bytes_done,
            bytes_total,
            format!("{} of {}", ByteSize(bytes_done), ByteSize(bytes_total)),
        )
    } else if steps_total > 0 {
        (
            steps_done,
            steps_total,
            format!("{steps_done} of {steps_total} tables done"),
        )
    } else {
        return;
    };
    bar.set_length(total);
    bar.set_position(done);
    bar.set_message(format!("{}: {detail}", terminal::line(&progress.step)));
}
