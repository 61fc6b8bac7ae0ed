//! Partial states: an aggregation's results for each drop, of which a change computes only some again.
//!
//! They serve few, large groups, which any change would touch. Many small ones are better followed by key.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::datatypes::Date32Type;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::prelude::{ident, lit};
use futures::TryStreamExt;
use lakewright_lake::{DROP, DataFile, PARTITION_DATE};
use lakewright_models::changes::{self, Followed, Keys, Size, Stop, Tables};
use lakewright_models::{Decision, ModelState, Partials, PartialsBy, Replaced, Work};

use super::keyed::Changed;
use super::sink::Sink;
use super::slices::Bound;
use super::{Made, Refresh, rows_in};
use crate::Result;
use crate::tables::StoredTable;
use crate::tables::merge::Merging;
use crate::tables::patch::patch;
use crate::tables::rewrite::{Destination, files_of};

/// States are kept if one stands for this many rows, and there are this many rows.
const ROWS_PER_STATE: u64 = 8;
const FEWEST_ROWS: u64 = 50_000;
/// With fewer drops than this, one of them is too large a share to compute for a trial, or for a change.
const MANY_DROPS: i64 = 4;
/// A change rewrites the file that has its states.
const FILE_ROWS: u64 = 1 << 19;
/// A file with this many states is merged through its subtotal, so that a merge does not cost more with each drop.
const SUBTOTALLED_ROWS: u64 = 4096;

impl Refresh<'_> {
    /// If the model has states, brings those up to date that the work names, and returns the plan that merges them.
    pub(super) async fn merge_fresh_states(
        &self,
        decision: &Decision,
        state: &mut ModelState,
    ) -> Result<Option<Bound>> {
        if decision.work == Work::Everything {
            let driver = self.model.driver(|table| self.size_of(table).rows);
            state.partials_by = driver.map_or(PartialsBy::Method, PartialsBy::Table);
            if state.partials_by != PartialsBy::Method && !self.deserves_states(state).await? {
                state.partials_by = PartialsBy::Method;
            }
        }
        let Some(partials) = self.model.partials(state)? else {
            return Ok(None);
        };
        let to = self.states_destination(&partials);
        let fresh = self.bind(&partials.states, &decision.work, None)?;
        let sink = Sink::States(to.clone());
        let mut files = self.write(&fresh.plan, fresh.rows_in_all, sink).await?.kept;
        if let (Work::Drops { drops, .. }, Some(before)) = (&decision.work, &decision.before) {
            files.extend(
                to.without(self.site, &before.partials, &drops.stale, before.drops())
                    .await?,
            );
            Merging::FEW.apply(self.site, &mut files, &to).await?;
        }
        let merged = self.merge(&partials, files, decision, state).await?;
        Ok(Some(Bound {
            rows_read: fresh.rows_read + merged.rows_read,
            ..merged
        }))
    }

    /// Replaces the states that a change touches, and merges all.
    pub(super) async fn follow_states(
        &self,
        partials: &Partials,
        decision: &Decision,
        changed: &Changed<'_>,
    ) -> Followed<Made> {
        let plan = changed.session.optimize(&partials.states)?;
        let key = (partials.key(&plan, &changed.names, self.has_many_drops(&partials.driver)))
            .map_err(Stop::Everywhere)?;
        let (to, before) = (
            self.states_destination(partials),
            decision.before.as_deref(),
        );
        let mut files = before
            .map(|before| before.partials.clone())
            .unwrap_or_default();

        let plan = self.bind(&plan, &decision.work, None)?.plan;
        let follower = changed.follower(&plan, Size::of(&files))?;
        let mut rows_read = 0;
        if let Some(touched) = self.find(&follower, &plan, &key, &to, &files).await? {
            rows_read = touched.rows.reads.rows;
            let sink = Sink::States(to.clone());
            let fresh = self.write(&touched.rows.plan, rows_read, sink).await?.kept;
            files = patch(&self.site.draft, &to, files, touched.stale, fresh, None)
                .await?
                .files;
        }

        let mut state = decision.after.clone();
        let merged = self.merge(partials, files, decision, &mut state).await?;
        Ok(self
            .replace_with(
                Bound {
                    rows_read,
                    ..merged
                },
                decision,
                state,
            )
            .await?)
    }

    fn states_destination(&self, partials: &Partials) -> Destination {
        let folder = self.model.table.private_folder().join("partials");
        Destination::new(folder, partials.schema.clone()).ending_files_at(Some(FILE_ROWS))
    }

    /// Gives `state` a subtotal for each of its files that deserves one.
    async fn add_subtotals(
        &self,
        partials: &Partials,
        decision: &Decision,
        state: &mut ModelState,
    ) -> Result<()> {
        // A rebuild cannot tell yet how many groups there are.
        if decision.work == Work::Everything || self.table.rows() > rows_in(&state.partials) / 2 {
            return Ok(());
        }
        for file in state
            .partials
            .iter()
            .filter(|file| file.rows >= SUBTOTALLED_ROWS)
        {
            let mut subtotal = (decision.before.as_ref())
                .and_then(|before| before.subtotals.get(&file.path).cloned());
            if subtotal.is_none() {
                let states = Arc::new(StoredTable::new(
                    partials.schema.clone(),
                    vec![file.clone()],
                ));
                let plan = self
                    .bind(&partials.subtotal, &decision.work, Some(states))?
                    .plan;
                let to = Destination {
                    file_rows: None,
                    ..self.states_destination(partials)
                };
                let written = self.write(&plan, file.rows, Sink::States(to)).await?.kept;
                subtotal = <[_; 1]>::try_from(written)
                    .ok()
                    .map(|[only]| only.without_statistics());
            }
            state
                .subtotals
                .extend(subtotal.map(|subtotal| (file.path.clone(), subtotal)));
        }
        Ok(())
    }

    /// The plan that merges the states in `files`. They go into `state`, unless following changes by key is less work
    /// than merging: where the states are many, or the merge reads a large table whole.
    async fn merge(
        &self,
        partials: &Partials,
        files: Vec<DataFile>,
        decision: &Decision,
        state: &mut ModelState,
    ) -> Result<Bound> {
        let work = &decision.work;
        let mut files: Vec<_> = files
            .into_iter()
            .map(DataFile::without_statistics)
            .collect();
        state.subqueries = None;

        let rows = self.size_of(&partials.driver).rows;
        let others = changes::reads(&partials.merge, &Changed::nothing(self))?.rows;
        let are_many = self.model.states_are_optional() && !are_few(rows_in(&files), rows);
        let merge_is_dear = others >= FEWEST_ROWS && !are_few(others, rows);
        if are_many || (merge_is_dear && self.model.key(&self.model.inputs).is_ok()) {
            state.partials_by = PartialsBy::Nothing;
        } else {
            state.partials.clone_from(&files);
            self.add_subtotals(partials, decision, state).await?;
        }

        let replaced = work.replaces(self.model, None);
        if let Replaced::Dates(dates) = &replaced {
            files = files_of(&files, &state.drops().of_dates(dates));
        }
        let least = |file: DataFile| state.subtotals.get(&file.path).cloned().unwrap_or(file);
        let states = StoredTable::new(
            partials.schema.clone(),
            files.into_iter().map(least).collect(),
        );
        let rows_of_states = states.rows();
        let mut merged = self.bind(&partials.merge, work, Some(Arc::new(states)))?;
        merged.rows_in_all += rows_of_states;
        if let Replaced::Dates(dates) = replaced {
            let day = |date: &_| {
                lit(ScalarValue::Date32(Some(Date32Type::from_naive_date(
                    *date,
                ))))
            };
            merged.plan = LogicalPlanBuilder::from(merged.plan)
                .filter(ident(PARTITION_DATE).in_list(dates.iter().map(day).collect(), false))?
                .build()?;
        }
        Ok(merged)
    }

    fn has_many_drops(&self, table: &str) -> bool {
        self.newest_drop(table)
            .is_some_and(|newest| newest >= MANY_DROPS)
    }

    fn newest_drop(&self, table: &str) -> Option<i64> {
        self.inputs.get(table)?.newest_drop()
    }

    /// Whether a rebuild should make the states that `state` proposes.
    async fn deserves_states(&self, state: &ModelState) -> Result<bool> {
        let Some(partials) = self.model.partials(state)? else {
            return Ok(false);
        };
        let changed = Changed::nothing(self);
        let plan = changed.session.optimize(&partials.states)?;
        let rows = self.size_of(&partials.driver).rows;
        Ok(match self.newest_drop(&partials.driver) {
            _ if partials.key(&plan, &self.model.inputs, false).is_err() => false,
            _ if !self.model.states_are_optional() => true,
            _ if rows < FEWEST_ROWS || !are_few(self.table.rows(), rows) => false,
            Some(newest) if newest >= MANY_DROPS => {
                match self.tries_well(&partials, &changed, plan, newest).await {
                    Err(Stop::Fault(error)) => return Err(error.into()),
                    outcome => outcome.unwrap_or(false),
                }
            }
            _ => true,
        })
    }

    /// Whether one drop has few states for its rows.
    async fn tries_well(
        &self,
        partials: &Partials,
        changed: &Changed<'_>,
        plan: datafusion::logical_expr::LogicalPlan,
        drop: i64,
    ) -> Followed<bool> {
        let plan = self.bind(&plan, &Work::Everything, None)?.plan;
        let drop: ArrayRef = Arc::new(Int64Array::from(vec![drop]));
        let (key, keys) = (
            [partials.schema.index_of(DROP)?],
            Arc::new(Keys::new(&[drop])?),
        );
        let follower = changed.follower(&plan, Size::default())?;
        let trial = follower.restrict(&plan, &key, keys).await?;
        let states = changed.run(&trial.plan, trial.reads).await?;
        let states = states.try_fold(0, async |count, batch| Ok(count + batch.num_rows() as u64));
        let drops = self
            .newest_drop(&partials.driver)
            .unwrap_or(1)
            .unsigned_abs();
        Ok(are_few(
            states.await? * drops,
            self.size_of(&partials.driver).rows,
        ))
    }

    pub(super) fn size_of(&self, table: &str) -> Size {
        self.inputs
            .get(table)
            .map_or_else(Size::default, |input| input.size)
    }
}

fn are_few(states: u64, rows: u64) -> bool {
    states.saturating_mul(ROWS_PER_STATE) <= rows
}
