//! A run: sources, then each model once its inputs are done, then the system tables. Each step is one commit, or none.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, stream};
use lakewright_lake::{Snapshot, TableName};
use lakewright_project::Source;
use lakewright_runs::{Ingest, Report, RunRequest, RunStatus, Strategy, TableReport, TableStatus};

use crate::content::Content;
use crate::landing::LandingFile;
use crate::model::{Compiled, Inputs, Occasion, Parsed, Refresh, Work, decide};
use crate::pinned::Pinned;
use crate::prepare::Prepared;
use crate::publish::{Halt, Version};
use crate::report::{has_trouble, table_report};
use crate::retry::Retries;
use crate::site::Site;
use crate::staging::{self, Depth, Intake, Ledger, Staged};
use crate::{Engine, Error, Result, RunControl};

/// Each step spreads its own work over the cores, and holds buffers for it.
const STEPS_AT_ONCE: usize = 3;

impl Engine {
    /// Carries out the request, and brings every table up to date.
    ///
    /// Safe beside other processes on the same lake: whoever loses a race to commit starts over from the winner's
    /// version, and so finds less to do.
    pub async fn run(&self, request: &RunRequest, control: &RunControl) -> (RunStatus, Report) {
        let mut retries = Retries::default();
        let mut holds_a_file = false;
        let outcome = loop {
            let halt = match self.pass(request, control, &mut holds_a_file).await {
                Ok(()) => break Ok(()),
                Err(halt) => halt,
            };
            if let Err(error) = control.unless_cancelled(retries.wait_after(halt)).await {
                break Err(error);
            }
        };

        let mut report = control.report();
        let status = match outcome {
            Ok(()) if holds_a_file || has_trouble(&report) => RunStatus::Partial,
            Ok(()) => RunStatus::Succeeded,
            Err(Error::Cancelled) => RunStatus::Cancelled,
            Err(error) => {
                report.error = Some(error.to_string());
                RunStatus::Failed
            }
        };
        (status, report)
    }

    async fn pass(
        &self,
        request: &RunRequest,
        control: &RunControl,
        holds_a_file: &mut bool,
    ) -> Result<(), Halt> {
        control.begin_pass(self.project.sources.len() + self.project.models.len() + 1);
        let prepared = control.unless_cancelled(self.prepare(request, control));
        let Some(Prepared {
            pinned,
            listing,
            compiled,
        }) = prepared.await?
        else {
            return Ok(());
        };
        let mut pass = Pass {
            engine: self,
            request,
            control,
            pinned,
            listing,
            inputs: Inputs::default(),
            holds_a_file: false,
            leaves_work: false,
        };
        let outcome = pass.refresh_all(compiled).await;
        *holds_a_file |= pass.holds_a_file;
        control.sort_report(&pass.pinned.step_order(&self.project));

        // After a cancellation too, so that the ledger and the quarantine show what did get committed.
        if let Ok(()) | Err(Halt::Error(Error::Cancelled)) = outcome {
            control.begin_step("system");
            self.sync_system_tables(&mut pass.pinned).await?;
        }
        if outcome.is_ok() && !pass.leaves_work && matches!(request, RunRequest::Ingest(_)) {
            self.settle(&pass.pinned, &pass.listing).await;
        }
        outcome
    }
}

/// One attempt at a run, from one set of pinned versions.
struct Pass<'a> {
    engine: &'a Engine,
    request: &'a RunRequest,
    control: &'a RunControl,
    pinned: Pinned,
    listing: Vec<LandingFile>,
    /// The sources that are up to date.
    inputs: Inputs,
    holds_a_file: bool,
    /// Whether the next run may find something to do even if nothing changes.
    leaves_work: bool,
}

impl<'a> Pass<'a> {
    async fn refresh_all(&mut self, mut compiled: Vec<Result<Compiled>>) -> Result<(), Halt> {
        let engine = self.engine;
        let (columns, named) = (
            engine.staged_columns(&self.pinned),
            self.pinned.models.words(),
        );
        let steps = engine
            .project
            .sources
            .iter()
            .map(|source| self.stage(source, &named).boxed());
        let staged = side_by_side(steps.collect()).await;
        self.adopt(staged)?;

        let new_columns = engine.staged_columns(&self.pinned);
        if new_columns != columns {
            compiled = engine.compile(&self.pinned, &new_columns).await?;
        }
        let is_volatile = |model: &Compiled| model.volatile_function().is_some();
        self.leaves_work |= compiled.iter().flatten().any(is_volatile);
        let refreshed = self.refresh_models(&compiled).await;
        self.adopt(refreshed)
    }

    /// Starts each model as soon as those that it reads have ended, and none after a halt.
    async fn refresh_models(&self, compiled: &[Result<Compiled>]) -> Vec<Outcome<'a>> {
        let forced = full_refreshes(&self.pinned, self.request);
        let mut waiting: Vec<_> = self.pinned.models.0.iter().zip(compiled).collect();
        let mut unfinished: HashSet<_> = waiting
            .iter()
            .map(|(parsed, _)| parsed.table.to_string())
            .collect();
        let (mut inputs, mut outcomes) = (self.inputs.clone(), Vec::new());
        let mut running = FuturesUnordered::new();
        loop {
            while running.len() < STEPS_AT_ONCE
                && let Some(ready) = waiting.iter().position(|(parsed, _)| {
                    parsed
                        .inputs
                        .iter()
                        .all(|input| !unfinished.contains(input))
                })
            {
                let (parsed, model) = waiting.remove(ready);
                let name = parsed.table.to_string();
                let step = self.refresh(parsed, model, inputs.clone(), forced.contains(&name));
                running.push(step.map(|outcome| (name, outcome)).boxed());
            }
            let Some((name, outcome)) = running.next().await else {
                return outcomes;
            };
            unfinished.remove(&name);
            match &outcome {
                Ok(Some(Done::Model { table, content })) => {
                    inputs.add_table(table.clone(), content.clone())
                }
                Ok(_) => {}
                Err(_) => waiting.clear(),
            }
            outcomes.push(outcome);
        }
    }

    /// Takes note of the tables that are now up to date, and then passes on any halt.
    fn adopt(&mut self, outcomes: Vec<Outcome<'a>>) -> Result<(), Halt> {
        let mut first_halt = None;
        for outcome in outcomes {
            match outcome {
                Ok(Some(Done::Source {
                    source,
                    table,
                    ledger,
                    holds_a_file,
                    leaves_a_file,
                })) => {
                    self.leaves_work |= leaves_a_file;
                    self.holds_a_file |= holds_a_file;
                    self.pinned.advance(table.clone());
                    self.inputs.add_source(source, table, *ledger);
                }
                Ok(Some(Done::Model { table, .. })) => self.pinned.advance(table),
                Ok(None) => self.leaves_work = true,
                Err(halt) => first_halt = first_halt.or(Some(halt)),
            }
        }
        first_halt.map_or(Ok(()), Err)
    }

    /// Ends a step. A failure that is the table's own goes in the report, and the run goes on.
    async fn conclude(
        &self,
        table: &TableName,
        strategy: Strategy,
        outcome: Result<Done<'a>, Halt>,
        site: &Site,
    ) -> Outcome<'a> {
        site.draft.discard().await;
        self.control.end_step();
        match outcome {
            Err(Halt::Error(error)) if !matches!(error, Error::Storage(_) | Error::Cancelled) => {
                let report = table_report(
                    table.to_string(),
                    strategy,
                    "it keeps its last good version".into(),
                );
                let (version, error) =
                    (self.pinned.table(table).version(), Some(error.to_string()));
                self.control.report_table(TableReport {
                    status: TableStatus::Failed,
                    version,
                    error,
                    ..report
                });
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    async fn stage(&self, source: &'a Source, named: &HashSet<String>) -> Outcome<'a> {
        let (name, site) = (staging::table(source), self.engine.site(self.control)?);
        self.control.begin_step(&name.to_string());
        let work = async {
            let started = Instant::now();
            let mut table = self.pinned.table(&name);
            let mut intake = Intake::new(
                self.engine,
                source,
                table.clone(),
                site.clone(),
                Depth::Rows,
            )?;
            self.control
                .unless_cancelled(intake.follow(self.request, &self.listing))
                .await?;
            let Staged {
                version,
                tables,
                holds_a_file,
            } = self.control.unless_cancelled(intake.finish(named)).await?;
            if let Some(version) = version {
                table = version.publish(&site.draft, &table).await?;
            }
            self.control.report_drops(&source.name, intake.reports());
            tables
                .into_iter()
                .for_each(|report| self.report(report, &table, started, &site));
            Ok(Done::Source {
                source,
                table,
                leaves_a_file: intake.leaves_a_file,
                ledger: Box::new(intake.ledger),
                holds_a_file,
            })
        };
        self.conclude(&name, Strategy::PerDrop, work.await, &site)
            .await
    }

    async fn refresh(
        &self,
        parsed: &Parsed,
        model: &Result<Compiled>,
        inputs: Inputs,
        full_refresh: bool,
    ) -> Outcome<'a> {
        let (name, mut table) = (parsed.table.to_string(), self.pinned.table(&parsed.table));
        if let Some(failed) = parsed
            .inputs
            .iter()
            .find(|input| inputs.get(input).is_none())
        {
            let report = table_report(
                name,
                Strategy::Unchanged,
                format!("{failed} could not be refreshed"),
            );
            self.control.report_table(TableReport {
                status: TableStatus::Skipped,
                version: table.version(),
                ..report
            });
            self.control.end_step();
            return Ok(None);
        }

        self.control.begin_step(&name);
        let site = self.engine.site(self.control)?;
        let mut strategy = Strategy::Full;
        let work = async {
            let (started, model) = (Instant::now(), model.as_ref().map_err(Error::clone)?);
            let decision = decide(
                model,
                &table,
                &inputs,
                Occasion {
                    run: self.control.id,
                    full_refresh,
                },
            )?;
            strategy = decision.strategy;
            let mut report = table_report(name, strategy, decision.reason.clone());
            if decision.work != Work::Nothing {
                model
                    .notice
                    .iter()
                    .for_each(|notice| self.control.notice(notice.clone()));
                let refresh = Refresh {
                    model,
                    table: &table,
                    inputs: &inputs,
                    session: &self.pinned.session,
                    site: &site,
                };
                let (files, state) = self
                    .control
                    .unless_cancelled(refresh.run(&decision, &mut report))
                    .await?;
                let summary = format!("{strategy}: {}", decision.reason);
                let version = Version {
                    schema: model.schema.clone(),
                    files,
                    state: &state,
                    changes_rows: true,
                    summary,
                };
                table = version.publish(&site.draft, &table).await?;
            }
            self.report(report, &table, started, &site);
            Ok(Done::Model {
                table,
                content: decision.after.content(),
            })
        };
        let outcome = work.await;
        self.conclude(&parsed.table, strategy, outcome, &site).await
    }

    fn report(&self, report: TableReport, table: &Snapshot, started: Instant, site: &Site) {
        let (version, seconds, executors) = (
            table.version(),
            started.elapsed().as_secs_f64(),
            site.executors(),
        );
        self.control.report_table(TableReport {
            version,
            seconds,
            executors,
            ..report
        });
    }
}

/// A table that is up to date.
enum Done<'a> {
    Source {
        source: &'a Source,
        table: Arc<Snapshot>,
        ledger: Box<Ledger>,
        holds_a_file: bool,
        leaves_a_file: bool,
    },
    Model {
        table: Arc<Snapshot>,
        content: Content,
    },
}

/// None if the table failed or was skipped.
type Outcome<'a> = Result<Option<Done<'a>>, Halt>;

/// Many steps cannot fill the cores alone: they unpack one gzip file, or wait for the store. Each runs to its end
/// whatever becomes of the others, so that none is dropped between its commit and its report.
async fn side_by_side<T>(steps: Vec<BoxFuture<'_, T>>) -> Vec<T> {
    stream::iter(steps)
        .buffer_unordered(STEPS_AT_ONCE)
        .collect()
        .await
}

/// The models that the request wants rebuilt: with `sources`, only those downstream of them.
pub(crate) fn full_refreshes(pinned: &Pinned, request: &RunRequest) -> HashSet<String> {
    let RunRequest::Ingest(Ingest {
        full_refresh: true,
        sources,
        ..
    }) = request
    else {
        return HashSet::new();
    };
    let mut reached: HashSet<_> = sources
        .iter()
        .flat_map(|name| [format!("source.{name}"), format!("staging.{name}")])
        .collect();
    for parsed in &pinned.models.0 {
        if sources.is_empty() || parsed.inputs.iter().any(|input| reached.contains(input)) {
            reached.insert(parsed.table.to_string());
        }
    }
    reached
}
