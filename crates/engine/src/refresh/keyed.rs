//! Replaces the rows, and the refusals, of the keys that a change touches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Date32Type, Int64Type, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;
use lakewright_lake::{DROP, DataFile, PARTITION_DATE};
use lakewright_models::changes::{
    self, Budget, Followed, Follower, Restricted, Sieve, Size, Stop, Tables,
};
use lakewright_models::{Change, Decision, EVENTS, Fingerprint};
use lakewright_sql as sql;

use super::sink::Written;
use super::subqueries::WithValues;
use super::{Made, Refresh, Tally};
use crate::Error;
use crate::tables::patch::compare::Log;
use crate::tables::patch::marked::{Marked, Scope, dates_in, drops_in};
use crate::tables::patch::patch;
use crate::tables::rewrite::{Destination, files_of, may_have_dates};

/// The keys that a change touches, their stored rows, and the plan for their new ones.
pub(super) struct Touched {
    scope: Scope,
    pub stale: Vec<Marked>,
    pub rows: Restricted,
}

impl Refresh<'_> {
    pub(super) async fn follow(
        &self,
        decision: &Decision,
        since: &BTreeMap<String, Fingerprint>,
    ) -> Followed<Made> {
        let changed = Changed::since(self, since.clone());
        if let Some(partials) = self.model.partials(&decision.after).map_err(Error::from)? {
            return self.follow_states(&partials, decision, &changed).await;
        }
        let key = (self.model.key(&changed.names)).map_err(Stop::Everywhere)?;
        let WithValues {
            plan,
            subqueries,
            fingerprint,
        } = self.with_subquery_values().await?;
        let may_differ = |subquery| {
            (changed.names.iter()).any(|name| !matches!(sql::scans_of(subquery, name), Ok(0)))
        };
        if fingerprint != decision.after.subqueries && subqueries.iter().any(may_differ) {
            return Err(Stop::Everywhere(
                "so did a subquery that every row depends on",
            ));
        }
        let ([to, refusals], files) =
            (self.destinations(&decision.after), self.table.files.clone());
        let mut state = decision.after.clone();
        state.refused = decision
            .before
            .iter()
            .flat_map(|before| before.refused.clone())
            .collect();

        let follower = changed.follower(&plan, Size::of(files.iter().chain(&state.refused)))?;
        let Some(Touched { scope, stale, rows }) =
            self.find(&follower, &plan, &key, &to, &files).await?
        else {
            let (change, tally) = (Change::None, Tally::default());
            return Ok(Made {
                files,
                state,
                change,
                tally,
            });
        };
        let fresh = self
            .write(&rows.plan, rows.reads.rows, self.table_sink(&state))
            .await?;
        let stale_refusals = self
            .find_refusals(&follower, &plan, scope, &state.refused, &fresh)
            .await?;

        let draft = &self.site.draft;
        let log = (self.hands_on(decision)).then(|| Log::new(draft, &self.model.table, &to.schema));
        let refused = std::mem::take(&mut state.refused);
        let (kept, refused) = futures::try_join!(
            patch(draft, &to, files, stale, fresh.kept, log.clone()),
            patch(
                draft,
                &refusals,
                refused,
                stale_refusals,
                fresh.refused,
                None
            )
        )?;
        state.refused = refused.files;
        Ok(Made {
            files: kept.files,
            state,
            change: match log {
                Some(log) => log.finish().await?,
                None => Change::Unknown,
            },
            tally: Tally {
                read: rows.reads.rows,
                written: kept.came,
                refused: refused.came,
                superseded: fresh.superseded,
                warned: fresh.warned,
            },
        })
    }

    /// `files` hold the plan's rows as they were before the change. None if it touches no key.
    pub(super) async fn find(
        &self,
        follower: &Follower<'_>,
        plan: &LogicalPlan,
        key: &[usize],
        stored: &Destination,
        files: &[DataFile],
    ) -> Followed<Option<Touched>> {
        let keys = follower.touched_keys(plan, key).await?;
        if keys.is_empty() {
            return Ok(None);
        }
        let columns = Arc::new(stored.schema.project(key)?);
        let scope = Scope::of_columns(columns, keys.clone());
        let suspects = scope.suspects(files, &stored.schema)?;
        follower.budget().spend_on_keys(Size::of(&suspects))?;
        let stale = scope.mark(self.lake(), suspects).await?;

        let stale_rows = stale.iter().map(Marked::count).sum();
        let holding = Size::of(stale.iter().map(|marked| &marked.file));
        follower
            .budget()
            .check_rest(Size::default(), stale_rows, holding)?;
        let rows = follower.restrict(plan, key, keys).await?;
        follower
            .budget()
            .check_rest(rows.reads, stale_rows, holding)?;
        Ok(Some(Touched { scope, stale, rows }))
    }

    /// Those of `refusals` that are in `scope`.
    ///
    /// Each is of a row that changed, or else of one that has just been computed again. So the drops or dates of those
    /// rows say which records are worth parsing.
    async fn find_refusals(
        &self,
        follower: &Follower<'_>,
        plan: &LogicalPlan,
        scope: Scope,
        refusals: &[DataFile],
        fresh: &Written,
    ) -> Followed<Vec<Marked>> {
        if refusals.is_empty() {
            return Ok(Vec::new());
        }
        let touched = async |name| match self.model.origin_of_refusals(name) {
            Some((column, is_stored)) => {
                // A row that changes only in its rank is among the fresh ones, whose files tell where it is from.
                let before_ranking = is_stored && self.model.rules.ranks_last();
                follower.touched_column(plan, column, before_ranking).await
            }
            None => Ok(None),
        };
        let (mut suspects, mut drops) = (refusals.to_vec(), None);
        if let Some(touched) = touched(DROP).await? {
            let touched = cast(&touched, &DataType::Int64)?;
            let fresh = Vec::from_iter(fresh.kept.iter().chain(&fresh.refused));
            let mut found = drops_in(self.lake(), &fresh).await?;
            found.extend(touched.as_primitive::<Int64Type>().values());
            (suspects, drops) = (files_of(refusals, &found), Some(found));
        } else if let Some(touched) = touched(PARTITION_DATE).await? {
            let touched = cast(&touched, &DataType::Date32)?;
            let days = touched.as_primitive::<Date32Type>().iter();
            let dates = days.map(|day| day.and_then(Date32Type::to_naive_date_opt));
            let dates: Option<BTreeSet<_>> = dates
                .chain(fresh.kept.iter().map(|file| file.partition_date))
                .chain(dates_in(self.lake(), &fresh.refused).await?)
                .collect();
            suspects.retain(|file| {
                dates
                    .as_ref()
                    .is_none_or(|dates| may_have_dates(file, dates))
            });
        }
        Ok(scope.in_records(drops).mark(self.lake(), suspects).await?)
    }
}

/// A model's inputs, some of which have changed since it was built.
pub(super) struct Changed<'a> {
    refresh: &'a Refresh<'a>,
    since: BTreeMap<String, Fingerprint>,
    pub names: BTreeSet<String>,
    pub session: SessionState,
}

impl<'a> Changed<'a> {
    fn since(refresh: &'a Refresh<'a>, since: BTreeMap<String, Fingerprint>) -> Self {
        Self {
            refresh,
            names: since.keys().cloned().collect(),
            since,
            session: refresh.session.state(),
        }
    }

    pub fn nothing(refresh: &'a Refresh<'a>) -> Self {
        Self::since(refresh, BTreeMap::new())
    }

    /// For a plan whose result has the size of `stored`.
    pub fn follower(&self, plan: &LogicalPlan, stored: Size) -> Followed<Follower<'_>> {
        let (project, inputs) = (self.refresh.project, changes::reads(plan, self)?);
        let mut budget = Budget::new(
            inputs,
            stored,
            project.memory_limit,
            // Its windows cost far more than the weights allow for.
            project.rebuild_when_cheaper && !self.names.contains(EVENTS),
        );
        for (name, since) in &self.since {
            if let Some(input) = self.refresh.inputs.get(name)
                && sql::scans_of(plan, name)? > 0
            {
                budget.spend_on_change(input.size_of_change(self.refresh.lake(), *since)?)?;
            }
        }
        Ok(Follower::new(&self.names, self, &self.session, budget))
    }
}

#[async_trait]
impl Tables for Changed<'_> {
    fn size(&self, table: &str) -> Size {
        self.refresh.size_of(table)
    }

    fn narrowed(&self, table: &str, sieve: &Sieve) -> Option<(Arc<dyn TableProvider>, Size)> {
        Some(
            self.refresh
                .inputs
                .get(table)?
                .narrowed(self.refresh.lake(), sieve),
        )
    }

    async fn touched(
        &self,
        table: &str,
        columns: SchemaRef,
    ) -> Result<SendableRecordBatchStream, DataFusionError> {
        let (input, since) = (self.refresh.inputs.get(table).zip(self.since.get(table)))
            .ok_or_else(|| Error::Failed(format!("{table} did not change")))?;
        let rows = input.change(self.refresh.lake(), *since, columns.clone())?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            columns,
            rows.err_into(),
        )))
    }

    async fn run(
        &self,
        plan: &LogicalPlan,
        reads: Size,
    ) -> Result<SendableRecordBatchStream, DataFusionError> {
        let streams =
            sql::execute(self.refresh.session, plan, reads.rows, sql::in_one_stream).await?;
        (streams.into_iter().next())
            .ok_or_else(|| Error::Failed("a plan gave no stream".into()).into())
    }
}
