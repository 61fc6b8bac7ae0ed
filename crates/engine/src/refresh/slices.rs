//! Computes a whole model, or some of its drops or dates, and says what that changed.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::logical_expr::LogicalPlan;
use lakewright_lake::{DataFile, Lake, Snapshot};
use lakewright_models::{Change, Compiled, Decision, ModelState, Part, Replaced, STATES, Work};
use lakewright_sql as sql;

use super::{Made, Refresh, Tally, rows_in};
use crate::Result;
use crate::tables::Inputs;
use crate::tables::patch::compare::{self, Log};
use crate::tables::rewrite::Destination;
use crate::tables::version::missing_from;

/// Up to this many rows, or this share of those read, finding the ones that differ adds little to computing them.
const COMPARED_ROWS: u64 = 100_000;
const COMPARED_SHARE: u64 = 10;

/// A plan over real rows.
pub(super) struct Bound {
    pub plan: LogicalPlan,
    /// Of the inputs that changed. A joined table that did not is left out, as it says nothing about the change.
    pub rows_read: u64,
    pub rows_in_all: u64,
}

/// What a refresh is likely to hand on, for a plan.
pub(crate) fn foreseen_change(decision: &Decision, table: &Snapshot) -> Change {
    match decision.work {
        Work::Nothing => Change::None,
        Work::Everything if !decision.is_comparable || table.rows() > COMPARED_ROWS => {
            Change::Unknown
        }
        _ => Change::Known {
            files: Vec::new(),
            drops: None,
        },
    }
}

impl Refresh<'_> {
    pub(super) async fn replace_slices(&self, decision: &Decision) -> Result<Made> {
        let mut state = decision.after.clone();
        let bound = match self.merge_fresh_states(decision, &mut state).await? {
            Some(merged) => merged,
            None if decision.work == Work::Everything => self.whole(&mut state).await?,
            None => self.bind(&self.model.plan, &decision.work, None)?,
        };
        self.replace_with(bound, decision, state).await
    }

    /// Notes the values of its subqueries, in a model that can then follow a change by key.
    async fn whole(&self, state: &mut ModelState) -> Result<Bound> {
        let mut bound = self.bind(&self.model.plan, &Work::Everything, None)?;
        state.subqueries = None;
        if state.file_rows.is_some() && self.model.volatile_function().is_none() {
            let known = self.with_subquery_values().await?;
            if known.fingerprint.is_some() {
                (bound.plan, state.subqueries) = (known.plan, known.fingerprint);
            }
        }
        Ok(bound)
    }

    /// Puts the plan's rows in place of those that the work replaces.
    pub(super) async fn replace_with(
        &self,
        bound: Bound,
        decision: &Decision,
        mut state: ModelState,
    ) -> Result<Made> {
        let written = (self.write(&bound.plan, bound.rows_in_all, self.table_sink(&state))).await?;
        let tally = Tally {
            read: bound.rows_read,
            written: rows_in(&written.kept),
            refused: rows_in(&written.refused),
            superseded: written.superseded,
            warned: written.warned,
        };

        let before = decision.before.as_deref();
        let replaced = decision.work.replaces(self.model, before);
        let [table, refusals] = self.destinations(&state);
        let old_refusals = before.map_or(&[][..], |before| &before.refused);
        state.refused = (self.still_valid(old_refusals, refusals, &replaced)).await?;
        state.refused.extend(written.refused);
        let mut files = (self.still_valid(&self.table.files, table, &replaced)).await?;
        files.extend(written.kept);

        let change = match self.hands_on(decision) {
            true => {
                self.change_to(&files, &decision.work, &replaced, bound.rows_in_all)
                    .await?
            }
            false => Change::Unknown,
        };
        if let Change::None = change {
            files.clone_from(&self.table.files);
        }
        Ok(Made {
            files,
            state,
            change,
            tally,
        })
    }

    /// What is left of `files` once the replaced rows are out.
    async fn still_valid(
        &self,
        files: &[DataFile],
        to: Destination,
        replaced: &Replaced,
    ) -> Result<Vec<DataFile>> {
        Ok(match replaced {
            Replaced::Nothing => files.to_vec(),
            Replaced::Everything => Vec::new(),
            Replaced::Dates(dates) => to.without_dates(self.site, files, dates).await?,
            Replaced::Drops { stale, held } => to.without(self.site, files, stale, held).await?,
        })
    }

    async fn change_to(
        &self,
        files: &[DataFile],
        work: &Work,
        replaced: &Replaced,
        rows_read: u64,
    ) -> Result<Change> {
        let (old, new) = (
            missing_from(files, &self.table.files),
            missing_from(&self.table.files, files),
        );
        let known = |drops| Change::Known {
            files: [&old[..], &new].concat(),
            drops,
        };
        let is_small =
            rows_in(&old).max(rows_in(&new)) <= COMPARED_ROWS.max(rows_read / COMPARED_SHARE);
        Ok(match (work, replaced) {
            _ if old.is_empty() && new.is_empty() => Change::None,
            (Work::Drops { drops, .. }, Replaced::Drops { .. }) => known(Some(drops.all())),
            _ if old.is_empty() || new.is_empty() => known(None),
            _ if is_small && compare::can_compare(&self.model.schema) => {
                let log = Log::new(&self.site.draft, &self.model.table, &self.model.schema);
                compare::log_differences(self.lake(), &self.model.schema, old, new, &log).await?;
                log.finish().await?
            }
            (_, Replaced::Everything) => Change::Unknown,
            _ => known(None),
        })
    }

    pub(super) fn bind(
        &self,
        plan: &LogicalPlan,
        work: &Work,
        states: Option<Arc<dyn TableProvider>>,
    ) -> Result<Bound> {
        bind(self.model, self.inputs, self.lake(), plan, work, states)
    }
}

/// Points the plan at the parts of the model's inputs that the work reads.
pub(super) fn bind(
    model: &Compiled,
    inputs: &Inputs,
    lake: &Lake,
    plan: &LogicalPlan,
    work: &Work,
    states: Option<Arc<dyn TableProvider>>,
) -> Result<Bound> {
    let (mut rows_read, mut rows_in_all) = (0, 0);
    let mut tables = vec![(STATES, states)];
    for (name, input) in model
        .inputs
        .iter()
        .filter_map(|name| Some((name, inputs.get(name)?)))
    {
        let part = work.reads(model, name);
        let (table, rows) = input.rows(lake, &part);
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
