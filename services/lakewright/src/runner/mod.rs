//! Carries out one run and keeps its record current, for a command or for the service.

mod alarms;
mod engine;
mod places;
pub mod webhook;

use std::time::{Duration, Instant};

use chrono::Utc;
use lakewright_engine::{Engine, Error, RunControl};
use lakewright_runs::{Alarm, News, Progress, Pulse, Report, Run, RunRequest, RunStatus, Turn};
use tokio_util::sync::CancellationToken;

pub use engine::open_engine;
pub use places::Losses;

use crate::process::workers::{self, Workers};

const PULSE: Duration = Duration::from_millis(250);
const RECORD_TRIES: u32 = 5;

pub struct Runner {
    pub workers: Workers,
    /// Cancels the run in progress.
    pub stop: CancellationToken,
}

pub struct Ended {
    pub run: Run,
    /// What the run's trouble, or the lack of any, did to the standing alarms.
    pub news: News,
    /// Whether a store failed it, so that the same request may work later.
    pub met_an_outage: bool,
}

impl Ended {
    /// A run whose process never recorded its end.
    pub fn cut_off(run: Run) -> Self {
        Self {
            run,
            news: News::default(),
            met_an_outage: false,
        }
    }

    fn troubles(&self) -> Vec<Alarm> {
        alarms::found(&self.run.report, self.met_an_outage)
    }
}

impl Runner {
    pub fn start(stop: CancellationToken) -> std::io::Result<Self> {
        let workers = Workers::start("run", workers::cores())?;
        Ok(Self { workers, stop })
    }

    /// Takes a started run to its end. If `engine` fails, so does the run, with that message.
    pub async fn carry_out(
        &self,
        turn: &Turn,
        run: Run,
        engine: impl FnOnce() -> Result<Engine, Error> + Send + 'static,
        show: impl Fn(&Progress),
    ) -> Ended {
        let control = RunControl::new(run.id, run.trigger);
        let known = turn.store().places().await.unwrap_or_default();
        let work = self.workers.spawn({
            let (request, control) = (run.request.clone(), control.clone());
            async move {
                let engine = engine()?;
                Losses::find(&engine, &known).await.allow(&request)?;
                let (status, report) = engine.run(&request, &control).await;
                let found = match status {
                    RunStatus::Succeeded | RunStatus::Partial => {
                        places::new_ones(&engine, &known).await
                    }
                    _ => Vec::new(),
                };
                Ok((status, report, found))
            }
        });

        let mut work = std::pin::pin!(work);
        let mut pause = PULSE;
        let mut stopping = false;
        let ended = loop {
            tokio::select! {
                ended = &mut work => break ended.map_err(workers::crashed).flatten(),
                () = self.stop.cancelled(), if !stopping => {
                    stopping = true;
                    control.cancel();
                }
                () = tokio::time::sleep(pause) => {
                    let began = Instant::now();
                    show(&control.progress());
                    pulse(turn, &run, &control).await;
                    // The report of a run over thousands of files is too costly to store so often.
                    pause = (began.elapsed() * 10).clamp(PULSE, PULSE * 20);
                }
            }
        };

        let met_an_outage = control.met_an_outage() || matches!(ended, Err(Error::Storage(_)));
        let (mut status, mut report, found) = ended.unwrap_or_else(|failure| {
            let error = Some(failure.to_string());
            (
                RunStatus::Failed,
                Report {
                    error,
                    ..control.report()
                },
                Vec::new(),
            )
        });
        if !found.is_empty()
            && let Err(error) = turn.store().add_places(&found).await
        {
            tracing::warn!(%error, "cannot note where the landing zone and the lake are");
        }
        if let RunRequest::Erase { value, .. } = &run.request
            && !value.0.is_empty()
        {
            let hide = &lakewright_engine::hiding(&value.0);
            report = lakewright_runs::hidden_in(&report, hide).unwrap_or(report);
            if let Err(error) = turn.store().hide(hide).await {
                let cause = format!(
                    "the value may still be in the run history, since {error}. Erase again"
                );
                (status, report.error) = (RunStatus::Failed, Some(cause));
            }
        }
        // Before the run shows as ended, so that whoever waits for it finds its alarms.
        let verdict = alarms::Verdict {
            request: &run.request,
            status,
            report: &report,
            control: &control,
            met_an_outage,
        };
        let news = verdict.enter(turn.store()).await;
        let run = record(turn, run, status, report).await;
        Ended {
            run,
            news,
            met_an_outage,
        }
    }
}

async fn pulse(turn: &Turn, run: &Run, control: &RunControl) {
    match turn
        .pulse(run.id, control.progress(), control.report())
        .await
    {
        Ok(Pulse::Continue) => {}
        Ok(Pulse::Stop) => control.cancel(),
        // The lake is safe without the database, so the run goes on.
        Err(error) => tracing::warn!(%error, "cannot record the run's progress"),
    }
}

/// Returns the finished run whether or not the history has it.
async fn record(turn: &Turn, run: Run, status: RunStatus, report: Report) -> Run {
    for tries in 1..=RECORD_TRIES {
        match turn.finish(run.id, status, &report).await {
            Ok(Some(recorded)) => return recorded,
            Ok(None) => break,
            Err(error) if tries == RECORD_TRIES => {
                tracing::error!(%error, "cannot record the run's end; it will show as cut off");
            }
            Err(_) => tokio::time::sleep(PULSE * 2 * tries).await,
        }
    }
    Run {
        status,
        report,
        finished_at: Some(Utc::now()),
        progress: None,
        ..run
    }
}

/// How long a run took, or has taken so far.
pub fn duration(run: &Run) -> Option<Duration> {
    let running_until = (run.status == RunStatus::Running).then(Utc::now);
    (run.finished_at.or(running_until)? - run.started_at?)
        .to_std()
        .ok()
}
