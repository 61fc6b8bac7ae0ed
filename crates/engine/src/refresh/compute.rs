//! Does the work that a decision calls for, and leaves the result ready to commit.

use std::sync::Arc;

use arrow::datatypes::Date32Type;
use datafusion::catalog::TableProvider;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{SessionContext, ident, lit};
use futures::TryFutureExt;
use lakewright_lake::{DataFile, PARTITION_DATE, Snapshot};
use lakewright_models::{Compiled, Decision, ModelState, Part, Partials, Replaced, STATES, Work};
use lakewright_runs::{TableReport, Warning};
use lakewright_sql as sql;

use super::sink::{Sink, Written};
use crate::Result;
use crate::tables::rewrite::{Destination, Keep, Rewrite};
use crate::tables::{Inputs, StoredTable, quarantine};
use crate::work::{Site, run_all};

/// One model's refresh, with all that it reads from and writes to.
pub(crate) struct Refresh<'a> {
    pub model: &'a Compiled,
    pub table: &'a Arc<Snapshot>,
    pub inputs: &'a Inputs,
    pub session: &'a SessionContext,
    pub site: &'a Site,
}

/// A plan over real rows.
struct Bound {
    plan: LogicalPlan,
    /// Of the inputs that changed. A joined table that did not is left out, as it says nothing about the change.
    rows_read: u64,
    rows_in_all: u64,
}

impl Refresh<'_> {
    /// The table's files and state after the work. Counts go into `report`.
    pub(super) async fn compute(
        &self,
        decision: &Decision,
        report: &mut TableReport,
    ) -> Result<(Vec<DataFile>, ModelState)> {
        let mut state = decision.after.clone();
        let bound = match &self.model.partials {
            Some(partials) => self.merged(partials, decision, &mut state).await?,
            None => self.bind(&self.model.plan, &decision.work, None)?,
        };
        let sink = Sink::Table {
            to: self.destination(),
            rules: self.model.rules.clone(),
        };
        let written = self.write(&bound, sink).await?;

        report.rows_read = bound.rows_read;
        report.rows_written = written.kept.iter().map(|file| file.rows).sum();
        report.rows_quarantined = written.refused.iter().map(|file| file.rows).sum();
        let warnings = self
            .model
            .rules
            .names()
            .zip(written.warned)
            .filter(|(_, rows)| *rows > 0);
        report.warnings = warnings
            .map(|(rule, rows)| Warning {
                rule: rule.to_owned(),
                rows,
            })
            .collect();

        let old_refusals = decision
            .before
            .as_ref()
            .map_or(&[][..], |before| &before.refused);
        let files = [
            self.still_valid(&self.table.files, self.destination(), decision)
                .await?,
            written.kept,
        ]
        .concat();
        state.refused = [
            self.still_valid(old_refusals, quarantine::destination(), decision)
                .await?,
            written.refused,
        ]
        .concat();
        state.rows = files.iter().map(|file| file.rows).sum();
        Ok((files, state))
    }

    fn destination(&self) -> Destination {
        Destination {
            folder: self.model.table.folder(),
            schema: self.model.schema.clone(),
        }
    }

    /// What is left of `files` once the rows that the work replaces are out.
    async fn still_valid(
        &self,
        files: &[DataFile],
        to: Destination,
        decision: &Decision,
    ) -> Result<Vec<DataFile>> {
        Ok(
            match decision
                .work
                .replaces(self.model, decision.before.as_deref())
            {
                Replaced::Nothing => files.to_vec(),
                Replaced::Everything => Vec::new(),
                Replaced::Dates(dates) => {
                    let stays = |file: &&DataFile| {
                        file.partition_date
                            .is_none_or(|date| !dates.contains(&date))
                    };
                    files.iter().filter(stays).cloned().collect()
                }
                Replaced::Drops { stale, held } => {
                    to.without(self.site, files, &stale, &held).await?
                }
            },
        )
    }

    fn bind(
        &self,
        plan: &LogicalPlan,
        work: &Work,
        states: Option<Arc<dyn TableProvider>>,
    ) -> Result<Bound> {
        let (mut rows_read, mut rows_in_all) = (0, 0);
        let mut tables = vec![(STATES, states)];
        for (name, input) in self
            .model
            .inputs
            .iter()
            .filter_map(|name| Some((name, self.inputs.get(name)?)))
        {
            let part = work.reads(self.model, name);
            let (table, rows) = input.rows(self.site.draft.lake(), &part);
            if sql::scans_of(plan, name)? > 0 {
                rows_in_all += rows;
                rows_read += if *work == Work::Everything || !matches!(part, Part::All) {
                    rows
                } else {
                    0
                };
            }
            tables.push((name, Some(table)));
        }
        let plan = sql::bind(plan, |wanted| {
            tables.iter().find(|(name, _)| *name == wanted)?.1.clone()
        })?;
        Ok(Bound {
            plan,
            rows_read,
            rows_in_all,
        })
    }

    /// Brings the stored partial states up to date, and returns the plan that merges them.
    async fn merged(
        &self,
        partials: &Partials,
        decision: &Decision,
        state: &mut ModelState,
    ) -> Result<Bound> {
        let to = Destination {
            folder: self.model.table.private_folder().join("partials"),
            schema: partials.schema.clone(),
        };
        let fresh = self.bind(&partials.states, &decision.work, None)?;

        let (earlier, stale) = match (&decision.work, &decision.before) {
            (Work::Drops { drops, .. }, Some(before)) => {
                (before.partials.clone(), drops.stale.clone())
            }
            _ => Default::default(),
        };
        let rewrite = Rewrite {
            to: to.clone(),
            keep: Keep::AllBut(Arc::new(stale)),
        };
        let written = self
            .write(&fresh, Sink::States { rewrite, earlier })
            .await?;
        state.partials = written
            .kept
            .into_iter()
            .map(|file| DataFile {
                statistics: None,
                ..file
            })
            .collect();

        let states = StoredTable::new(to.schema, state.partials.clone());
        let state_rows = states.rows();
        let Bound {
            mut plan,
            rows_read,
            rows_in_all,
        } = self.bind(&partials.merge, &decision.work, Some(Arc::new(states)))?;
        if let Replaced::Dates(dates) = decision.work.replaces(self.model, None) {
            let dates = dates.iter().map(|date| {
                lit(ScalarValue::Date32(Some(Date32Type::from_naive_date(
                    *date,
                ))))
            });
            plan = LogicalPlanBuilder::from(plan)
                .filter(ident(PARTITION_DATE).in_list(dates.collect(), false))?
                .build()?;
        }
        Ok(Bound {
            plan,
            rows_read: fresh.rows_read + rows_read,
            rows_in_all: rows_in_all + state_rows,
        })
    }

    async fn write(&self, bound: &Bound, sink: Sink) -> Result<Written> {
        let (plan, rows) = (&bound.plan, bound.rows_in_all);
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
