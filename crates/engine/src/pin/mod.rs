//! Step 1: the project's models and the lake's tables, as one pass over them sees them.

mod selection;
mod settled;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use chrono::{NaiveDate, Utc};
use datafusion::prelude::SessionContext;
use futures::future::try_join_all;
use lakewright_lake::{Lake, Snapshot, TableName};
use lakewright_models::ParsedModels;
use lakewright_models::names::{staging_table, typed_view};
use lakewright_project::Project;

pub(crate) use selection::Selection;
pub(crate) use settled::Settled;

use crate::Result;
use crate::tables::{self, Readers, drops_table, quarantine};

pub(crate) struct Pinned {
    pub session: SessionContext,
    pub models: ParsedModels,
    /// When the pass began.
    pub today: NaiveDate,
    tables: HashMap<TableName, Arc<Snapshot>>,
    /// Before any commit of this pass.
    found: HashMap<TableName, Arc<Snapshot>>,
}

impl Pinned {
    /// Reads each table before the tables that it is built from.
    ///
    /// That order is what keeps two processes from undoing each other. Whatever a table was last built from is then
    /// no newer than what this pass reads, and a later commit to the table makes this pass's own commit fail.
    pub async fn take(project: &Project, lake: &Lake) -> Result<Self> {
        let today = Utc::now().date_naive();
        let session = tables::session(lake, project.memory_limit)?;
        let models = ParsedModels::lenient(project, &session.state())?;

        let mut waves = BTreeMap::from([
            (0, project.sources.iter().map(staging_table).collect()),
            (usize::MAX, vec![drops_table(), quarantine::table()]),
        ]);
        for parsed in &models.0 {
            waves
                .entry(parsed.depth)
                .or_default()
                .push(parsed.table.clone());
        }
        let mut tables = HashMap::new();
        for wave in waves.into_values().rev() {
            let snapshots =
                try_join_all(wave.iter().map(|table| lake.snapshot_of_any(table))).await?;
            tables.extend(wave.into_iter().zip(snapshots));
        }
        Ok(Self {
            session,
            models,
            today,
            found: tables.clone(),
            tables,
        })
    }

    /// Any table of the project.
    pub fn table(&self, name: &TableName) -> Arc<Snapshot> {
        self.tables[name].clone()
    }

    pub fn as_found(&self, name: &TableName) -> &Snapshot {
        &self.found[name]
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<Snapshot>> {
        self.tables.values()
    }

    pub fn readers(&self) -> Readers {
        Readers::among(self.models.0.iter().map(|parsed| self.table(&parsed.table)))
    }

    /// The names that a run reports on, each after those that it is built from.
    pub fn step_order(&self, project: &Project) -> Vec<String> {
        let sources = project
            .sources
            .iter()
            .flat_map(|source| [staging_table(source).to_string(), typed_view(source)]);
        sources
            .chain(self.models.0.iter().map(|parsed| parsed.table.to_string()))
            .collect()
    }

    pub fn advance(&mut self, committed: Arc<Snapshot>) {
        self.tables.insert(committed.name.clone(), committed);
    }
}
