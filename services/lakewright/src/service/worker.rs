//! Working through the queue.

use lakewright_runs::{Error, Run, RunStatus, Trigger, Turn};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::queue::PAUSE_AFTER_ERROR;
use super::state::AppState;
use crate::runner::{self, Runner, webhook};

pub struct Worker {
    pub state: AppState,
    pub runner: Runner,
    pub webhooks: TaskTracker,
}

impl Worker {
    /// Carries out queued runs until a shutdown begins.
    pub async fn work(&self, stop: &CancellationToken) {
        let state = &self.state;
        // A run that is going on elsewhere is a reason to stand in line too: if its process dies,
        // the turn passes to this one at once.
        let next_turn = async || {
            state
                .queue
                .next_where(|runs| runs.iter().any(|run| run.due))
                .await;
            state.store.take_turn().await
        };
        while let Some(turn) = stop.run_until_cancelled(next_turn()).await {
            if let Err(error) = async { self.use_turn(&turn?).await }.await {
                tracing::error!(%error, "cannot take a run from the queue");
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }

    async fn use_turn(&self, turn: &Turn) -> Result<(), Error> {
        if let Some(cut_off) = turn.recover_and_repeat().await? {
            self.announce(cut_off);
        }
        let Some(run) = turn.start_next().await? else {
            return Ok(());
        };

        let id = run.id;
        let span = tracing::info_span!("run", %id, trigger = %run.trigger);
        if run.trigger != Trigger::Cron {
            tracing::info!(parent: &span, "run started");
        }
        let project = self.state.project.clone();
        let engine = move || project.for_run();
        let run = self
            .runner
            .carry_out(turn, run, engine, |_| {})
            .instrument(span)
            .await;
        let stopped_by_shutdown =
            run.status == RunStatus::Cancelled && self.runner.stop.is_cancelled();
        self.announce(run);
        self.state.queue.wake();
        if stopped_by_shutdown {
            turn.repeat(id).await?;
        }
        Ok(())
    }

    fn announce(&self, run: Run) {
        self.state.metrics.run_ended(&run);
        log(&run);
        let state = self.state.clone();
        self.webhooks.spawn(async move {
            let engine = state.engine().await;
            webhook::notify(engine.project().webhook.as_deref(), &run).await;
        });
    }
}

fn log(run: &Run) {
    let report = &run.report;
    if run.trigger == Trigger::Cron && run.status == RunStatus::Succeeded && report.is_idle() {
        return tracing::debug!("the scheduled run found nothing to do");
    }
    for drop in &report.drops {
        let (path, outcome, note) = (&drop.path, drop.outcome.as_str(), &drop.message);
        tracing::info!(run = %run.id, path, outcome, rows = drop.rows, note, "file");
    }
    for table in report.tables.iter().filter(|table| table.error.is_some()) {
        tracing::warn!(run = %run.id, table = table.name, error = table.error, "table not refreshed");
    }
    let (status, seconds) = (
        run.status.as_str(),
        runner::duration(run).map(|took| took.as_secs_f64()),
    );
    match run.status {
        RunStatus::Failed => {
            tracing::error!(run = %run.id, status, seconds, error = report.error, "run ended")
        }
        RunStatus::Partial => tracing::warn!(run = %run.id, status, seconds, "run ended"),
        _ => tracing::info!(run = %run.id, status, seconds, "run ended"),
    }
}
