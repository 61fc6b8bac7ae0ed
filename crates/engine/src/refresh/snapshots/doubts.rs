//! Which keys a snapshot may have had in rows that did not get as far as the model.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use datafusion::common::DFSchema;
use datafusion::prelude::Expr;
use futures::TryStreamExt;
use lakewright_lake::{DataFile, conform, is_lineage};
use lakewright_models::Refused;

use super::compare::Comparer;
use crate::Result;
use crate::tables::input::{Input, Kind};
use crate::tables::quarantine;
use crate::tables::rewrite::{dates_of, may_have_dates, of_drops};

pub(super) enum Doubts {
    Keys(Vec<RecordBatch>),
    /// For this reason.
    Any(String),
}

pub(super) async fn doubts(comparer: &Comparer<'_>, date: NaiveDate) -> Result<Doubts> {
    let mut keys = Vec::new();
    for (name, origin) in &comparer.snapshots.origins {
        let Some(input) = comparer.inputs.get(name) else {
            continue;
        };
        let any = |why: &str| Ok(Doubts::Any(format!("{name} {why}")));
        let files = match &input.kind {
            Kind::Typed(..) if input.incomplete.contains(&date) => {
                return any("has a file that was rejected or is held");
            }
            Kind::Typed(..) if !input.content.slices.dates().contains_key(&date) => {
                return any("has no file");
            }
            Kind::Typed(_, ledger)
                if !refusals(comparer, &ledger.malformed, date)
                    .await?
                    .is_empty() =>
            {
                return any("has a malformed record, whose key is not known");
            }
            Kind::Typed(_, ledger) => ledger.invalid.clone(),
            Kind::Stored(_) => quarantine::files_of(&input.snapshot)?,
        };
        for rows in refusals(comparer, &files, date).await? {
            let found = origin
                .0
                .iter()
                .map(|key| keys_in(comparer, input, &rows, key, date).ok().flatten());
            match found
                .collect::<Option<Vec<_>>>()
                .filter(|found| !found.is_empty())
            {
                Some(found) => keys.extend(found.concat()),
                None => return any("refused a row whose key is not known"),
            }
        }
    }
    Ok(Doubts::Keys(keys))
}

/// Without those of `unique_key`, each of which has a twin that went on.
async fn refusals(
    comparer: &Comparer<'_>,
    files: &[DataFile],
    date: NaiveDate,
) -> Result<Vec<RecordBatch>> {
    let mut found = Vec::new();
    for file in files
        .iter()
        .filter(|file| may_have_dates(file, &[date].into()))
    {
        let mut batches = comparer.lake.open(file).await?.rows(Refused::schema());
        while let Some(rows) = batches.try_next().await? {
            let wanted = dates_of(&rows).zip(rows["rule"].as_string::<i32>());
            let wanted =
                wanted.map(|(own, rule)| Some(own == Some(date) && rule != Some("unique_key")));
            found.push(filter_record_batch(&rows, &wanted.collect())?);
        }
    }
    found.retain(|rows| rows.num_rows() > 0);
    Ok(found)
}

/// None if a row has no key: it may have been refused for that very reason, and be anyone's.
fn keys_in(
    comparer: &Comparer<'_>,
    input: &Input,
    refusals: &RecordBatch,
    key: &[Expr],
    date: NaiveDate,
) -> Result<Option<Vec<RecordBatch>>> {
    let needed = |table: &SchemaRef| {
        let names = key
            .iter()
            .flat_map(Expr::column_refs)
            .map(|column| table.index_of(&column.name));
        let mut columns = names.collect::<Result<Vec<_>, _>>()?;
        columns.sort_unstable();
        columns.dedup();
        table.project(&columns).map(Arc::new)
    };
    let mut parts = Vec::new();
    match &input.kind {
        Kind::Stored(_) => parts.push(quarantine::recorded(
            refusals,
            &*needed(&input.snapshot.schema)?,
        )?),
        Kind::Typed(view, ledger) => {
            let columns = needed(&view.schema)?;
            let text = Vec::from_iter(
                (0..view.staging.fields().len())
                    .filter(|index| !is_lineage(view.staging.field(*index).name())),
            );
            for (drop, reading) in ledger
                .files
                .readings(input.content.slices.drops().of_dates(&[date].into()))
            {
                let staged = quarantine::recorded(
                    &of_drops(refusals.clone(), |id| id == drop)?,
                    &view.staging.project(&text)?,
                )?;
                parts.push(view.project(&staged, &columns, &reading.notation, false)?);
            }
        }
    }
    let has_nulls =
        |rows: &RecordBatch| rows.columns().iter().any(|column| column.null_count() > 0);
    if parts.iter().any(has_nulls)
        || parts.iter().map(RecordBatch::num_rows).sum::<usize>() < refusals.num_rows()
    {
        return Ok(None);
    }
    let compute = |rows: RecordBatch| {
        let (schema, mut columns) = (DFSchema::try_from(rows.schema())?, Vec::new());
        for (value, field) in key.iter().zip(comparer.key.fields()) {
            let value = comparer
                .session
                .create_physical_expr(value.clone(), &schema)?;
            columns.push((
                field.name(),
                value.evaluate(&rows)?.into_array(rows.num_rows())?,
            ));
        }
        Ok(conform(
            &RecordBatch::try_from_iter(columns)?,
            &comparer.key,
        )?)
    };
    parts
        .into_iter()
        .map(compute)
        .collect::<Result<_>>()
        .map(Some)
}
