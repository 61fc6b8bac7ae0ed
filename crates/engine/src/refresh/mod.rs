//! Step 4: computes what a model's decision calls for, and commits it with a record of what changed.
//!
//! `slices` rebuilds a model or some of its drops or dates, and `keyed` the keys that a change touches. Both go through
//! `states` for an aggregation that keeps partial states. `snapshots` first turns whole copies into a change feed.

mod gates;
mod keyed;
mod sink;
mod slices;
pub(crate) mod snapshots;
mod states;
mod subqueries;

use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use futures::TryFutureExt;
use lakewright_lake::{DataFile, Lake, Snapshot};
use lakewright_models::changes::Stop;
use lakewright_models::{Change, Compiled, Decision, Editions, ModelState, Work};
use lakewright_project::{Model, Project};
use lakewright_runs::{Strategy, TableReport, Warning};
use lakewright_sql as sql;

pub(crate) use sink::Sink;
use sink::Written;
pub(crate) use slices::foreseen_change;

use crate::error::Halt;
use crate::tables::rewrite::Destination;
use crate::tables::version::Version;
use crate::tables::{Inputs, quarantine};
use crate::work::{Site, run_all, table_report};
use crate::{Error, Result};

/// One model's refresh, with all that it reads from and writes to.
pub(crate) struct Refresh<'a> {
    pub model: &'a Compiled,
    pub settings: &'a Model,
    pub table: &'a Arc<Snapshot>,
    pub inputs: &'a Inputs,
    pub session: &'a SessionContext,
    pub site: &'a Site,
    pub project: &'a Project,
    /// The editions of the table that other models were built from.
    pub read_at: &'a Editions,
}

/// A table's next version, ready to commit.
struct Made {
    files: Vec<DataFile>,
    state: ModelState,
    change: Change,
    tally: Tally,
}

/// For the report.
#[derive(Default)]
struct Tally {
    read: u64,
    written: u64,
    refused: u64,
    superseded: u64,
    /// For each rule, the kept rows that broke it.
    warned: Vec<u64>,
}

impl Refresh<'_> {
    /// The table as it then is, its state, and its entry in the run's report.
    pub async fn run(
        &self,
        mut decision: Decision,
    ) -> Result<(Arc<Snapshot>, ModelState, TableReport), Halt> {
        if decision.work == Work::Nothing {
            let report = self.report(&decision, Tally::default());
            return Ok((self.table.clone(), decision.after, report));
        }
        let control = &self.site.control;
        if let Some(notice) = &self.model.notice {
            control.notice(notice.clone());
        }
        let Made {
            files,
            mut state,
            change,
            tally,
        } = match &self.model.snapshots {
            Some(snapshots) => {
                control
                    .unless_cancelled(self.follow_snapshots(snapshots, &decision))
                    .await?
            }
            None => control.unless_cancelled(self.make(&mut decision)).await?,
        };
        state.rows = rows_in(&files);
        gates::check(self.settings, state.rows, rows_in(&state.refused))?;
        state.record(decision.before.as_deref(), change, self.read_at);
        let version = Version {
            schema: self.model.schema.clone(),
            files,
            state: &state,
            changes_rows: true,
            summary: format!("{}: {}", decision.strategy, decision.reason),
        };
        let table = version.publish(&self.site.draft, self.table).await?;
        Ok((table, state, self.report(&decision, tally)))
    }

    /// Turns the decision into a rebuild where the changed rows call for that.
    async fn make(&self, decision: &mut Decision) -> Result<Made> {
        if let Work::Changes(since) = &decision.work {
            let why = match self.follow(decision, since).await {
                Ok(made) => return Ok(made),
                Err(Stop::Dearer(why)) => format!("a rebuild is cheaper, since {why}"),
                Err(Stop::Everywhere(why)) => why.into(),
                Err(Stop::Fault(error)) => match Error::from(error) {
                    Error::Storage(_) if self.has_lost_history().await => {
                        "a file that said how is gone".into()
                    }
                    fault @ (Error::Storage(_) | Error::Cancelled) => return Err(fault),
                    // Looking for keys computes values in rows that the SQL may never reach. If the fault is the
                    // model's own, the rebuild meets it too.
                    other => format!("that could not be followed by key: {other}"),
                },
            };
            decision.reason += &format!(", and {why}");
            (decision.work, decision.strategy) = (Work::Everything, Strategy::Full);
        }
        self.replace_slices(decision).await
    }

    async fn has_lost_history(&self) -> bool {
        for name in &self.model.inputs {
            if let Some(input) = self.inputs.get(name)
                && input.has_lost_history(self.lake()).await
            {
                return true;
            }
        }
        false
    }

    fn report(&self, decision: &Decision, tally: Tally) -> TableReport {
        let warned = self.model.rules.names().zip(tally.warned);
        let warnings = warned
            .filter(|(_, rows)| *rows > 0)
            .map(|(rule, rows)| Warning {
                rule: rule.to_owned(),
                rows,
            });
        let (name, reason) = (self.model.table.to_string(), decision.reason.clone());
        TableReport {
            rows_read: tally.read,
            rows_written: tally.written,
            rows_quarantined: tally.refused,
            rows_superseded: tally.superseded,
            warnings: warnings.collect(),
            ..table_report(name, decision.strategy, reason)
        }
    }

    fn lake(&self) -> &Lake {
        self.site.draft.lake()
    }

    /// That of the table, and that of its refusals.
    fn destinations(&self, state: &ModelState) -> [Destination; 2] {
        let table = Destination::of(&self.model.table, self.model.schema.clone());
        [table, quarantine::destination()].map(|to| to.ending_files_at(state.file_rows))
    }

    fn table_sink(&self, state: &ModelState) -> Sink {
        let [to, _] = self.destinations(state);
        let rules = self.model.rules.clone();
        Sink::Table { to, rules }
    }

    /// Whether a model that reads this one would be served by knowing which rows change.
    fn hands_on(&self, decision: &Decision) -> bool {
        let is_wanted =
            |before: &ModelState| before.history.is_wanted(before.edition(), self.read_at);
        decision.is_comparable && decision.before.as_deref().is_some_and(is_wanted)
    }

    /// Sends the rows of a plan that reads about `rows` rows into `sink`.
    async fn write(&self, plan: &LogicalPlan, rows: u64, sink: Sink) -> Result<Written> {
        if let Some(remote) = &self.site.remote {
            if let Some(parts) = remote
                .write::<Written>(self.session, plan, rows, &sink, |rows| sink.arrange(rows))
                .await?
            {
                return Ok(parts.into_iter().collect());
            }
            self.site.control.notice(format!(
                "{} has SQL that a cluster cannot run, such as a recursive query, so it ran in the service",
                self.model.table
            ));
        }
        let streams = sql::execute(self.session, plan, rows, |rows| sink.arrange(rows)).await?;
        let job = |stream| {
            sink.clone()
                .write(self.site.draft.clone(), stream)
                .err_into()
        };
        let jobs: Vec<_> = streams.into_iter().map(job).collect();
        // All at once: a stream that nobody drains can block the others.
        let at_once = jobs.len().max(1);
        Ok(run_all(jobs, at_once).await?.into_iter().collect())
    }
}

fn rows_in(files: &[DataFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}
