//! Runs a project's tests: each gives rows for some tables, and computes the models from there to the one that it is about.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::json::ReaderBuilder;
use datafusion::datasource::MemTable;
use lakewright_lake::{
    DROP, LINE, Lake, PARTITION_DATE, SOURCE_FILE, Snapshot, Store, TableName, conform, is_lineage,
};
use lakewright_models::Compiled;
use lakewright_models::names::{model_table, staging_table, typed_view};
use lakewright_project::{ModelTest, Project, Row};
use lakewright_sql::wording::suggest;
use serde::Serialize;
use serde_json::Value;

use crate::compile::compile;
use crate::inspect::difference::{Terms, compare, scan};
use crate::inspect::recompute::{Computed, recompute};
use crate::pin::Pinned;
use crate::tables::rewrite::Destination;
use crate::tables::view::View;
use crate::tables::{Inputs, quarantine};
use crate::{Error, Result};

/// For a given row that has none.
const DATE: &str = "2000-01-01";
const RULE: &str = "rule";
const MOST_SHOWN: u64 = 50;

#[derive(Debug, Serialize)]
pub struct TestOutcome {
    pub file: String,
    pub model: String,
    pub description: Option<String>,
    pub ok: bool,
    /// Why no rows could be compared.
    pub error: Option<String>,
    pub rows: Mismatch,
    pub refused: Mismatch,
}

#[derive(Debug, Default, Serialize)]
pub struct Mismatch {
    pub missing: Vec<Value>,
    pub unexpected: Vec<Value>,
}

/// It opens neither the landing zone nor the lake.
pub async fn test(project: &Project, tests: &[ModelTest]) -> Result<Vec<TestOutcome>> {
    let folder = super::scratch_folder()?;
    let lake = Lake::new(Store::folder(folder.path().into())?);
    let mut outcomes = Vec::new();
    for test in tests {
        // So that a given row may leave out any column.
        let mut project = project.clone();
        let given = project
            .models
            .iter_mut()
            .filter(|model| test.given.contains_key(&model_table(model).to_string()));
        given.for_each(|model| model.not_null.clear());
        let pinned = Pinned::take(&project, &lake).await?;
        let trial = Trial {
            project: &project,
            lake: &lake,
            pinned: &pinned,
            test,
        };
        let (error, [rows, refused]) = match trial.run().await {
            Ok(mismatches) => (None, mismatches),
            Err(error) => (Some(error.to_string()), Default::default()),
        };
        let is_met = |rows: &Mismatch| rows.missing.is_empty() && rows.unexpected.is_empty();
        outcomes.push(TestOutcome {
            file: test.file.clone(),
            model: test.model.clone(),
            description: test.description.clone(),
            ok: error.is_none() && is_met(&rows) && is_met(&refused),
            error,
            rows,
            refused,
        });
    }
    Ok(outcomes)
}

struct Trial<'a> {
    project: &'a Project,
    lake: &'a Lake,
    pinned: &'a Pinned,
    test: &'a ModelTest,
}

impl Trial<'_> {
    async fn run(&self) -> Result<[Mismatch; 2]> {
        let Self {
            project,
            pinned,
            test,
            ..
        } = *self;
        // With no file to show a source's other columns, the given rows do.
        let staged = |source| {
            let given = [typed_view(source), staging_table(source).to_string()]
                .map(|name| test.given.get(&name));
            let names = given
                .into_iter()
                .flatten()
                .flatten()
                .flat_map(|row| row.keys())
                .filter(|name| !is_lineage(name));
            Vec::from_iter(BTreeSet::from_iter(names.cloned()))
        };
        let columns = project.sources.iter().map(staged).collect();
        let names = pinned
            .models
            .0
            .iter()
            .map(|parsed| parsed.table.to_string());
        let models = Vec::from_iter(names.zip(compile(project, pinned, &columns).await?));
        let needed = self.needed(&models)?;

        let mut inputs = Inputs::default();
        for (source, columns) in project.sources.iter().zip(&columns) {
            let (view, table) = (View::new(source, columns), staging_table(source));
            for (name, schema) in [(view.name, view.schema), (table.to_string(), view.staging)] {
                inputs.add_files(
                    &name,
                    self.stored(&table, &schema, &[self.given(&name, &schema)?])
                        .await?,
                );
            }
        }
        for (name, model) in models.iter().filter(|(name, _)| needed.contains(name)) {
            let model = model.as_ref().map_err(Error::clone)?;
            let (mut kept, mut refused) = (Vec::new(), Vec::new());
            if test.given.contains_key(name) {
                kept.push(self.given(name, &model.schema)?);
            } else {
                let take = |rows| {
                    match rows {
                        Computed::Kept(rows) => kept.push(rows),
                        Computed::Refused(rows) => refused.push(rows),
                    }
                    Ok(())
                };
                recompute(model, &inputs, (&pinned.session, self.lake), take).await?;
            }
            if *name == test.model {
                return self.judge(model, &kept, &refused).await;
            }
            inputs.add_files(name, self.stored(&model.table, &model.schema, &kept).await?);
        }
        Err(Error::Failed(format!(
            "there is no model `{}`. {}",
            test.model,
            suggest(&test.model, models.into_iter().map(|(name, _)| name))
        )))
    }

    /// The model, and the tables between it and those that are given.
    fn needed(&self, models: &[(String, Result<Compiled>)]) -> Result<BTreeSet<String>> {
        let (given, mut needed) = (&self.test.given, BTreeSet::from([self.test.model.clone()]));
        for (parsed, (name, _)) in self.pinned.models.0.iter().zip(models).rev() {
            if needed.contains(name) && (!given.contains_key(name) || *name == self.test.model) {
                needed.extend(parsed.inputs.iter().cloned());
            }
        }
        let read = BTreeSet::from_iter(
            needed
                .iter()
                .filter(|name| **name != self.test.model)
                .cloned(),
        );
        let is_model = models.iter().any(|(name, _)| *name == self.test.model);
        match given.keys().find(|name| is_model && !read.contains(*name)) {
            Some(name) => Err(Error::Failed(format!(
                "`{name}` is given, but the model does not read it. {}",
                suggest(name, read)
            ))),
            None => Ok(needed),
        }
    }

    /// Each date is one file, and later dates are later files.
    fn given(&self, name: &str, schema: &SchemaRef) -> Result<RecordBatch> {
        let mut rows = self.test.given.get(name).cloned().unwrap_or_default();
        check_columns(&rows, schema, name)?;
        let date = |row: &Row| {
            row.get(PARTITION_DATE)
                .and_then(Value::as_str)
                .unwrap_or(DATE)
                .to_owned()
        };
        let drops = BTreeMap::from_iter(
            BTreeSet::from_iter(rows.iter().map(date))
                .into_iter()
                .zip(1..),
        );
        for (line, row) in (1..).zip(&mut rows) {
            let (file, date) = (&self.test.file, date(row));
            let lineage: [(_, Value); 4] = [
                (SOURCE_FILE, file.as_str().into()),
                (LINE, line.into()),
                (DROP, drops[&date].into()),
                (PARTITION_DATE, date.into()),
            ];
            lineage
                .into_iter()
                .for_each(|(column, value)| _ = row.entry(column).or_insert(value));
        }
        typed(&rows, schema, name)
    }

    async fn stored(
        &self,
        name: &TableName,
        schema: &SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<Snapshot> {
        let mut writer = Destination::of(name, schema.clone()).writer(&self.lake.draft());
        for rows in batches {
            writer.write(&conform(rows, schema)?).await?;
        }
        let mut table = Snapshot::absent(name.clone());
        (table.schema, table.files) = (schema.clone(), writer.finish().await?);
        Ok(table)
    }

    async fn judge(
        &self,
        model: &Compiled,
        kept: &[RecordBatch],
        refused: &[RecordBatch],
    ) -> Result<[Mismatch; 2]> {
        let values = model
            .schema
            .fields()
            .iter()
            .filter(|field| !is_lineage(field.name()) && field.name() != RULE);
        let values = Schema::new(Vec::from_iter(values.cloned()));
        let rule = Arc::new(Field::new(RULE, DataType::Utf8, true));
        let of_refusals = Arc::new(Schema::new([&[rule][..], values.fields()].concat()));
        let with_rule = |rows: &RecordBatch| {
            let columns = [
                &[rows[RULE].clone()],
                quarantine::recorded(rows, &values)?.columns(),
            ]
            .concat();
            let fields = of_refusals.fields().iter().map(|field| field.name());
            Ok(RecordBatch::try_from_iter(fields.zip(columns))?)
        };
        let refused: Vec<_> = refused.iter().map(with_rule).collect::<Result<_>>()?;
        Ok([
            self.mismatch(&self.test.rows, kept, &model.schema).await?,
            self.mismatch(&self.test.refused, &refused, &of_refusals)
                .await?,
        ])
    }

    /// In the columns that some expected row has. With no such row, in all.
    async fn mismatch(
        &self,
        expected: &[Row],
        found: &[RecordBatch],
        schema: &SchemaRef,
    ) -> Result<Mismatch> {
        check_columns(expected, schema, &self.test.model)?;
        let is_named = |name: &String| expected.iter().any(|row| row.contains_key(name));
        let names_none = expected.iter().all(Row::is_empty);
        let fields = schema
            .fields()
            .iter()
            .filter(|field| is_named(field.name()) || names_none);
        let schema = Arc::new(Schema::new(Vec::from_iter(
            fields.map(|field| field.as_ref().clone().with_nullable(true)),
        )));
        let side = |batches: &[RecordBatch]| {
            let batches = batches
                .iter()
                .map(|rows| conform(rows, &schema))
                .collect::<Result<_, _>>()?;
            scan(Arc::new(MemTable::try_new(schema.clone(), vec![batches])?))
        };
        let sides = [
            side(&[typed(expected, &schema, &self.test.model)?])?,
            side(found)?,
        ];
        let changes = compare(
            &self.pinned.session,
            sides,
            &schema,
            Terms {
                examples: MOST_SHOWN,
                ..Terms::default()
            },
        )
        .await?;
        let mut mismatch = Mismatch::default();
        for change in changes.examples {
            mismatch.missing.extend(change.before);
            mismatch.unexpected.extend(change.after);
        }
        Ok(mismatch)
    }
}

fn check_columns(rows: &[Row], schema: &Schema, table: &str) -> Result<()> {
    let known = schema.fields().iter().map(|field| field.name().clone());
    match rows
        .iter()
        .flat_map(Row::keys)
        .find(|name| schema.index_of(name).is_err())
    {
        Some(name) => Err(Error::Failed(format!(
            "{table} has no column `{name}`. {}",
            suggest(name, known)
        ))),
        None => Ok(()),
    }
}

fn typed(rows: &[Row], schema: &SchemaRef, table: &str) -> Result<RecordBatch> {
    // The decoder would cut these short, and a wrong expectation pass.
    let is_too_fine = |(name, value): &(&String, &Value)| match (
        schema.field_with_name(name).map(Field::data_type),
        value.as_str(),
    ) {
        (Ok(DataType::Date32), Some(text)) => text.contains(':'),
        (Ok(DataType::Decimal128(_, scale)), Some(text)) => text
            .split_once('.')
            .is_some_and(|(_, places)| places.trim_end_matches('0').len() > *scale as usize),
        (Ok(other), Some(text)) => {
            other.is_integer()
                && text
                    .parse::<f64>()
                    .is_ok_and(|number| number.fract() != 0.0)
        }
        _ => false,
    };
    if let Some((name, value)) = rows.iter().flatten().find(is_too_fine) {
        return Err(Error::Failed(format!(
            "a row for {table} does not fit its columns: `{name}` cannot hold {value}"
        )));
    }
    let decode = || {
        let mut decoder = ReaderBuilder::new(schema.clone())
            .with_coerce_primitive(true)
            .with_batch_size(rows.len() + 1)
            .build_decoder()?;
        decoder.serialize(rows)?;
        decoder.flush()
    };
    let batch = decode().map_err(|error| {
        Error::Failed(format!(
            "a row for {table} does not fit its columns: {error}"
        ))
    })?;
    Ok(batch.unwrap_or_else(|| RecordBatch::new_empty(schema.clone())))
}
