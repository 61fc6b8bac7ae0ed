//! Works out the subqueries that give one value for all rows, before the rest of a model.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use lakewright_models::changes::{self, Tables, null_of, with_values};
use lakewright_models::{Fingerprint, Work};

use super::Refresh;
use super::keyed::Changed;
use crate::{Error, Result};

/// The optimised plan over whole inputs, with those values in it.
pub(super) struct WithValues {
    pub plan: LogicalPlan,
    pub subqueries: Vec<LogicalPlan>,
    /// Of the values, if there are any.
    pub fingerprint: Option<Fingerprint>,
}

impl Refresh<'_> {
    pub(super) async fn with_subquery_values(&self) -> Result<WithValues> {
        let plan = self
            .bind(&self.model.optimized, &Work::Everything, None)?
            .plan;
        let mut subqueries = Vec::new();
        with_values(&plan, |subquery| {
            subqueries.push(subquery.clone());
            null_of(subquery)
        })?;

        let (tables, mut values) = (Changed::nothing(self), Vec::new());
        for subquery in &subqueries {
            values.push(value_of(subquery, &tables).await?);
        }
        let fingerprint = (!values.is_empty()).then(|| Fingerprint::of(&format!("{values:?}")));
        let mut values = values.into_iter();
        let plan = with_values(&plan, |subquery| {
            values.next().map_or_else(|| null_of(subquery), Ok)
        })?;
        Ok(WithValues {
            plan,
            subqueries,
            fingerprint,
        })
    }
}

async fn value_of(subquery: &LogicalPlan, tables: &Changed<'_>) -> Result<ScalarValue> {
    let mut batches = tables
        .run(subquery, changes::reads(subquery, tables)?)
        .await?;
    let mut value = None;
    while let Some(batch) = batches.try_next().await? {
        for row in 0..batch.num_rows() {
            if value
                .replace(ScalarValue::try_from_array(batch.column(0), row)?)
                .is_some()
            {
                return Err(Error::Failed(
                    "a subquery that gives one value found several rows. Add ORDER BY ... LIMIT 1, or use an aggregate".into(),
                ));
            }
        }
    }
    let null = null_of(subquery)?;
    Ok(value.map_or(Ok(null.clone()), |value| value.cast_to(&null.data_type()))?)
}
