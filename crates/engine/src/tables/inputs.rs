//! The tables that models read, each pinned to one version.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use lakewright_lake::{Lake, Snapshot};
use lakewright_models::{Compiled, Content, Decision, Occasion, Part, Stored};
use lakewright_project::Source;

use super::ledger::Ledger;
use super::rewrite::{files_of, holds_only};
use super::staging;
use super::stored::StoredTable;
use super::typed::TypedTable;
use super::view::View;
use crate::Result;

/// By the name that SQL has for them. A table that failed in this run is not among them.
#[derive(Clone, Default)]
pub(crate) struct Inputs(HashMap<String, Arc<Input>>);

pub(crate) struct Input {
    pub content: Content,
    /// For a typed view, that of its staging table.
    pub snapshot: Arc<Snapshot>,
    typed: Option<(Arc<View>, Arc<Ledger>)>,
}

impl Inputs {
    pub fn get(&self, name: &str) -> Option<&Input> {
        self.0.get(name).map(Arc::as_ref)
    }

    /// What it takes to bring `table`, which is the model's, in line with these.
    pub fn decide(
        &self,
        model: &Compiled,
        table: &Snapshot,
        occasion: Occasion,
    ) -> Result<Decision> {
        let stored = table.state()?.map(|state| Stored {
            state,
            schema: table.schema.clone(),
            rows: table.rows(),
        });
        let input = |name: &str| {
            self.get(name).map(|input| lakewright_models::Input {
                version: input.snapshot.version(),
                content: &input.content,
            })
        };
        Ok(lakewright_models::decide(model, stored, input, occasion))
    }

    pub fn add_source(&mut self, source: &Source, snapshot: Arc<Snapshot>, ledger: Ledger) {
        let view = Arc::new(View::new(source, &staging::columns(&snapshot.schema)));
        self.add_table(snapshot.clone(), ledger.staged_content());
        self.0.insert(
            view.name.clone(),
            Arc::new(Input {
                content: ledger.typed_content(),
                snapshot,
                typed: Some((view, Arc::new(ledger))),
            }),
        );
    }

    pub fn add_table(&mut self, snapshot: Arc<Snapshot>, content: Content) {
        self.0.insert(
            snapshot.name.to_string(),
            Arc::new(Input {
                content,
                snapshot,
                typed: None,
            }),
        );
    }
}

impl Input {
    /// That part as a table, and the number of rows that reading it takes.
    pub fn rows(&self, lake: &Lake, part: &Part) -> (Arc<dyn TableProvider>, u64) {
        let slices = self.content.slices.drops();
        if let Some((view, ledger)) = &self.typed {
            let drops = match part {
                Part::All => slices.keys().copied().collect(),
                Part::Drops(drops) => drops.clone(),
                Part::Dates(dates) => slices
                    .iter()
                    .filter(|(_, slice)| dates.contains(&slice.0))
                    .map(|(id, _)| *id)
                    .collect(),
            };
            let table = TypedTable::new(lake, view.clone(), ledger, &self.snapshot.files, &drops);
            let rows = table.rows;
            return (Arc::new(table), rows);
        }

        let mut table = StoredTable::whole(&self.snapshot);
        match part {
            Part::All => {}
            Part::Dates(dates) => table.files.retain(|file| {
                file.partition_date
                    .is_some_and(|date| dates.contains(&date))
            }),
            Part::Drops(drops) => {
                let held = slices.keys().copied().collect();
                table.files = files_of(&table.files, drops);
                table.only_drops = table
                    .files
                    .iter()
                    .any(|file| !holds_only(file, drops, &held))
                    .then(|| drops.clone());
            }
        }
        let rows = table.rows();
        (Arc::new(table), rows)
    }
}
