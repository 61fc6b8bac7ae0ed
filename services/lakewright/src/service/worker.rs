//! Working through the queue.

use lakewright_runs::{AlarmKind, Error, Run, RunStatus, Trigger, Turn, Unfinished};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::alarms::Duty;
use super::queue::PAUSE_AFTER_ERROR;
use super::state::AppState;
use crate::runner::webhook::{self, Occasion};
use crate::runner::{self, Ended, Runner};

pub struct Worker {
    pub state: AppState,
    pub runner: Runner,
}

impl Worker {
    /// Carries out queued runs until a shutdown begins.
    pub async fn work(&self, stop: &CancellationToken) {
        let state = &self.state;
        // A run that is going on elsewhere is a reason to stand in line too: if its process dies,
        // the turn passes to this one at once.
        let has_work = |runs: &[Unfinished]| {
            let has_work = runs.iter().any(|run| run.due);
            if !has_work {
                state.note_duty(Duty::Starting, None);
            }
            has_work
        };
        let next_turn = async || {
            state.queue.next_where(has_work).await;
            state.store.take_turn().await
        };
        while let Some(turn) = stop.run_until_cancelled(next_turn()).await {
            if let Err(error) = async { self.use_turn(&turn?).await }.await {
                tracing::error!(%error, "cannot take a run from the queue");
                if !matches!(error, Error::TurnLost) {
                    state.note_duty(Duty::Starting, Some(&error));
                }
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }

    async fn use_turn(&self, turn: &Turn) -> Result<(), Error> {
        if let Some(cut_off) = turn.recover_and_repeat().await? {
            self.announce(&Ended::cut_off(cut_off), false).await;
        }
        let next = turn.start_next().await?;
        self.state.note_duty(Duty::Starting, None);
        let Some(run) = next else {
            return Ok(());
        };

        let id = run.id;
        let span = tracing::info_span!("run", %id, trigger = %run.trigger);
        if run.trigger != Trigger::Cron {
            tracing::info!(parent: &span, "run started");
        }
        let project = self.state.project.clone();
        let engine = move || project.for_run();
        let ended = self
            .runner
            .carry_out(turn, run, engine, |_| {})
            .instrument(span)
            .await;
        let repeated = match ended.run.status {
            RunStatus::Cancelled if self.runner.stop.is_cancelled() => {
                turn.repeat(id).await.map(|()| 1)
            }
            RunStatus::Failed if ended.met_an_outage => turn.repeat_later(id).await,
            _ => Ok(1),
        };
        let is_repeat = repeated.as_ref().is_ok_and(|attempt| *attempt > 1);
        self.announce(&ended, is_repeat || ended.run.trigger == Trigger::Cron)
            .await;
        self.state.queue.wake();
        repeated.map(drop)
    }

    async fn announce(&self, ended: &Ended, is_routine: bool) {
        let state = &self.state;
        state.metrics.run_ended(&ended.run);
        log(&ended.run);
        if !ended.run.report.drops.is_empty() {
            state.project.forget_verdict();
        }
        state.alarms.run_ended.notify_one();
        let ends_an_outage =
            (ended.news.cleared.iter()).any(|alarm| alarm.kind == AlarmKind::StoreFailed);
        let is_unattended =
            is_routine || ends_an_outage || state.engine().await.project().schedule.is_some();
        state.announce(
            &ended.news,
            webhook::about_run(
                ended,
                Occasion {
                    is_routine,
                    is_unattended,
                },
            ),
        );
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
