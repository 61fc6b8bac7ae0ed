//! The commands that change the lake.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context as _;
use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressStyle};
use lakewright_engine::Engine;
use lakewright_runs::{AlarmKind, Progress, Run, RunRequest, RunStatus, RunStore, Trigger, Turn};
use tokio_util::sync::CancellationToken;

use super::context::Context;
use super::exit::{exit_code, is_callers_fault};
use super::summary;
use super::terminal::{self, Table, number};
use crate::process::signals;
use crate::runner::webhook::{self, Occasion};
use crate::runner::{Ended, Runner};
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
    let occasion = Occasion {
        is_routine: false,
        is_unattended: engine.project().schedule.is_some(),
    };
    let store = RunStore::open(&engine.project().database).await?;
    let turn = unless_stopped(stop, take_turn(&store)).await??;
    let cut_off = turn.recover().await?.map(Ended::cut_off);
    let run = turn.start(request, Trigger::Cli).await?;
    let bar = progress_bar()?;
    let engine = move || checked.map(|()| engine);
    let ended = runner
        .carry_out(&turn, run, engine, |progress| show(&bar, progress))
        .await;
    bar.finish_and_clear();
    drop(turn);
    store.close().await;

    context.print(&ended.run, summary::run)?;
    for ended in cut_off.iter().chain([&ended]) {
        webhook::send(webhook.as_deref(), webhook::about_run(ended, occasion)).await;
    }
    Ok(ended.run)
}

pub async fn maintain(context: &Context, retention: Option<Duration>) -> anyhow::Result<()> {
    let engine = context.engine(&[])?;
    // Where there is no run database, there is no run of it to wait for.
    let store = match RunStore::open_existing(&engine.project().database).await {
        // As on a full disk, which this may be the way out of. Beside a run it is safe, if wasteful.
        Err(error @ lakewright_runs::Error::Open { .. }) => {
            terminal::note(&format!("Going on without the run database: {error}"));
            None
        }
        store => store?,
    };
    let turn = match &store {
        Some(store) => Some(take_turn(store).await?),
        None => None,
    };
    let maintenance = engine.maintain(retention).await?;
    drop(turn);
    if let Some(store) = store {
        store
            .revise_alarms(&[], |alarm| alarm.kind == AlarmKind::MaintenanceFailed)
            .await?;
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
    let holder = store
        .turn_holder()
        .await?
        .map(|holder| format!(" ({})", terminal::line(&holder)));
    terminal::note(&format!(
        "Waiting for another process to finish its run{}...",
        holder.unwrap_or_default()
    ));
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
