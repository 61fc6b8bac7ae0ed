//! The tables that the lake has and the project no longer does, and what still hangs on them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::Schema;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use futures::TryStreamExt;
use lakewright_lake::{Lake, Layer, Snapshot, TableName, is_lineage};
use lakewright_models::names::staging_table;
use lakewright_models::{ModelState, Refused};
use lakewright_project::Project;
use lakewright_sql::wording::count;

use crate::Result;
use crate::landing::Listing;
use crate::pin::Pinned;
use crate::stage::renamed_path;
use crate::tables::ledger::{Ledger, hiding};
use crate::tables::{self, quarantine, stored_name};

pub(crate) struct Leftovers(pub Vec<TableName>);

impl Leftovers {
    pub async fn list(project: &Project, lake: &Lake) -> Result<Self> {
        let (ours, mut all) = (tables::names(project), lake.tables().await?);
        all.retain(|table| !ours.contains(table));
        Ok(Self(all))
    }

    pub fn notices(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|table| {
            let remedy = if table.layer == Layer::Staging {
                remedies(table, "NEW")
            } else {
                format!("`lakewright drop {table}` removes it")
            };
            format!("{table} is not in the project, and is left alone. {remedy}")
        })
    }

    /// Says which rows the project's tables would lose, if they were brought up to date now.
    pub async fn threat(
        &self,
        project: &Project,
        lake: &Lake,
        pinned: &Pinned,
        listing: &Listing,
    ) -> Result<Option<String>> {
        let sources = || self.0.iter().filter(|table| table.layer == Layer::Staging);
        if sources().next().is_none() {
            return Ok(None);
        }
        let mut read = BTreeSet::from_iter(pinned.tables().flat_map(|table| stored_inputs(table)));
        let mut unread =
            Vec::from_iter(self.0.iter().filter(|table| table.layer != Layer::Staging));
        while let Some(at) = unread
            .iter()
            .position(|table| read.contains(&table.to_string()))
        {
            read.extend(stored_inputs(
                &*lake.snapshot_of_any(unread.remove(at)).await?,
            ));
        }
        let is_new = |source: &_| {
            Ledger::of(&pinned.table(&staging_table(source)))
                .is_ok_and(|ledger| ledger.last_drop == 0)
        };
        let new = Vec::from_iter(project.sources.iter().filter(|source| is_new(source)));
        for old in sources().filter(|old| read.contains(&old.to_string()) || !new.is_empty()) {
            let ledger = Ledger::of(&*lake.snapshot_of_any(old).await?)?;
            let heir = new.iter().find(|source| {
                let would_take = |path| {
                    source.matches(path)
                        || listing
                            .get(&renamed_path(path, &old.name, source))
                            .is_some_and(|file| source.matches(&file.path))
                };
                ledger.files.live().any(|(path, _)| would_take(path))
            });
            if ledger.files.rows() > 0 && (heir.is_some() || read.contains(&old.to_string())) {
                let name = heir
                    .or(new.first().filter(|_| new.len() == 1))
                    .map_or("NEW", |source| &source.name);
                return Ok(Some(format!(
                    "the source `{}` is no longer in the project, and the tables would lose its {}. {}",
                    old.name,
                    count(ledger.files.rows(), "row"),
                    remedies(old, name)
                )));
            }
        }
        Ok(None)
    }

    /// The removed models that an erasure takes: those built from its source, each before those that it read, and any
    /// other that has the value. What a model was built from may since have been renamed, edited or dropped.
    pub async fn tainted(
        &self,
        (source, value): (&str, &str),
        lake: &Lake,
        pinned: &Pinned,
    ) -> Result<Vec<TableName>> {
        let mut reads = Vec::from_iter(
            pinned
                .tables()
                .map(|table| (table.name.clone(), stored_inputs(table))),
        );
        for table in self.0.iter().filter(|table| table.layer != Layer::Staging) {
            reads.push((
                table.clone(),
                stored_inputs(&*lake.snapshot_of_any(table).await?),
            ));
        }
        let mut reached = vec![TableName::new(Layer::Staging, source)];
        let former = Ledger::of(&pinned.table(&reached[0]))?.renamed_from.clone();
        reached.extend(former.map(|former| TableName::new(Layer::Staging, &former.name)));
        for table in self.0.iter().filter(|table| table.layer != Layer::Staging) {
            if has_value(lake, &*lake.snapshot_of_any(table).await?, value).await? {
                reads.retain(|(name, _)| name != table);
                reached.push(table.clone());
            }
        }
        let is_next = |inputs: &[String], reached: &[TableName]| {
            reached
                .iter()
                .any(|table| inputs.contains(&table.to_string()))
        };
        while let Some(at) = reads
            .iter()
            .position(|(_, inputs)| is_next(inputs, &reached))
        {
            reached.push(reads.remove(at).0);
        }
        Ok(reached
            .into_iter()
            .rev()
            .filter(|table| self.0.contains(table) && table.layer != Layer::Staging)
            .collect())
    }
}

/// In its rows or its refusals. Another tool's table is not looked at.
async fn has_value(lake: &Lake, table: &Snapshot, value: &str) -> Result<bool> {
    if table.check_is_ours().is_err() {
        return Ok(false);
    }
    let (hide, refusals) = (hiding(value), quarantine::files_of(table)?);
    for (files, schema) in [
        (&table.files, table.schema.clone()),
        (&refusals, Refused::schema()),
    ] {
        let values = schema
            .fields()
            .iter()
            .filter(|field| !is_lineage(field.name()) && field.name() != "line");
        let values = Arc::new(Schema::new(Vec::from_iter(values.cloned())));
        for file in files {
            let mut batches = lake.open(file).await?.rows(values.clone());
            while let Some(rows) = batches.try_next().await? {
                for column in rows.columns() {
                    let texts = ArrayFormatter::try_new(column, &FormatOptions::new())?;
                    if (0..column.len()).any(|row| hide(&texts.value(row).to_string()).is_some()) {
                        return Ok(true);
                    }
                }
            }
        }
    }
    Ok(false)
}

fn remedies(old: &TableName, new: &str) -> String {
    format!(
        "If it has a new name, run `lakewright rename {} {new}`. To be rid of its rows, run `lakewright drop {old}`",
        old.name
    )
}

/// The tables that a model's was last built from.
fn stored_inputs(table: &Snapshot) -> Vec<String> {
    let is_model = [Layer::Common, Layer::Business].contains(&table.name.layer);
    let state = is_model
        .then(|| table.unpaged_state::<ModelState>().ok())
        .flatten()
        .flatten();
    state
        .iter()
        .flat_map(|state| state.input_names())
        .map(|name| stored_name(name))
        .collect()
}
