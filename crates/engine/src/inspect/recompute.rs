//! A model's rows from all of its inputs, with no shortcut.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{SessionContext, lit};
use futures::TryStreamExt;
use lakewright_lake::Lake;
use lakewright_models::{Compiled, Part};
use lakewright_sql as sql;

use crate::Result;
use crate::refresh::snapshots::{Comparer, Present};
use crate::tables::Inputs;

pub(crate) enum Computed {
    Kept(RecordBatch),
    /// In the columns of the quarantine.
    Refused(RecordBatch),
}

/// Gives `take` every batch, and returns a plan that would give the kept rows again.
pub(crate) async fn recompute(
    model: &Compiled,
    inputs: &Inputs,
    (session, lake): (&SessionContext, &Lake),
    mut take: impl FnMut(Computed) -> Result<()>,
) -> Result<LogicalPlan> {
    let (model, plan) = match &model.snapshots {
        Some(snapshots) => {
            let comparer = Comparer::new(model, snapshots, inputs, session, lake)?;
            let (mut present, mut events) = (Present::default(), Vec::new());
            for date in comparer.dates() {
                let compared = comparer.compare(date, &mut present).await?;
                compared
                    .refused
                    .into_iter()
                    .map(Computed::Refused)
                    .try_for_each(&mut take)?;
                events.extend(compared.events);
            }
            let events = Arc::new(MemTable::try_new(snapshots.events.clone(), vec![events])?);
            (
                &snapshots.table,
                sql::bind(&snapshots.table.plan, |_| Some(events.clone()))?,
            )
        }
        None => {
            let whole = |name: &str| Some(inputs.get(name)?.rows(lake, &Part::All).0);
            (model, sql::bind(&model.plan, whole)?)
        }
    };
    let mut batches = sql::stream(session, &plan).await?;
    while let Some(batch) = batches.try_next().await? {
        let sorted = model.rules.sort(&batch)?;
        take(Computed::Kept(sorted.kept))?;
        sorted
            .refused
            .into_iter()
            .map(Computed::Refused)
            .try_for_each(&mut take)?;
    }
    Ok(LogicalPlanBuilder::from(plan)
        .filter(model.rules.passes_all().unwrap_or(lit(true)))?
        .build()?)
}
