//! The project's models and the lake's tables, as one pass over them sees them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::future::try_join_all;
use lakewright_lake::{Snapshot, TableName};
use lakewright_project::Project;

use crate::model::{self, Compiled, Compiler, ParsedModels};
use crate::{Engine, Result, quarantine, sql, staging, system};

pub(crate) struct Pinned {
    pub session: SessionContext,
    pub models: ParsedModels,
    tables: HashMap<TableName, Arc<Snapshot>>,
}

/// The columns of each source's staging table, in the project's order.
pub(crate) type StagedColumns = Vec<Vec<String>>;

impl Pinned {
    /// Any table of the project.
    pub fn table(&self, name: &TableName) -> Arc<Snapshot> {
        self.tables[name].clone()
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<Snapshot>> {
        self.tables.values()
    }

    /// The names that a run reports on, each after those that it is built from.
    pub fn step_order(&self, project: &Project) -> Vec<String> {
        let sources = project.sources.iter().flat_map(|source| {
            [
                staging::table(source).to_string(),
                format!("source.{}", source.name),
            ]
        });
        sources
            .chain(self.models.0.iter().map(|parsed| parsed.table.to_string()))
            .collect()
    }

    pub fn advance(&mut self, committed: Arc<Snapshot>) {
        self.tables.insert(committed.name.clone(), committed);
    }
}

impl Engine {
    /// Every table of the project, sources first.
    pub(crate) fn table_names(&self) -> Vec<TableName> {
        let staged = self.project.sources.iter().map(staging::table);
        staged
            .chain(self.project.models.iter().map(model::table))
            .chain([system::drops_table(), quarantine::table()])
            .collect()
    }

    /// Reads each table before the tables that it is built from.
    ///
    /// That order is what keeps two processes from undoing each other. Whatever a table was last built from is then
    /// no newer than what this pass reads, and a later commit to the table makes this pass's own commit fail.
    pub(crate) async fn pin(&self) -> Result<Pinned> {
        let session = sql::session(&self.lake, self.project.memory_limit)?;
        let models = ParsedModels::new(&self.project, &session.state())?;

        let mut waves = BTreeMap::from([
            (0, self.project.sources.iter().map(staging::table).collect()),
            (usize::MAX, vec![system::drops_table(), quarantine::table()]),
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
                try_join_all(wave.iter().map(|table| self.lake.snapshot(table))).await?;
            tables.extend(wave.into_iter().zip(snapshots));
        }
        Ok(Pinned {
            session,
            models,
            tables,
        })
    }

    pub(crate) fn staged_columns(&self, pinned: &Pinned) -> StagedColumns {
        self.project
            .sources
            .iter()
            .map(|source| staging::columns(&pinned.table(&staging::table(source)).schema))
            .collect()
    }

    /// One outcome for each of `pinned.models`. Those that read a model that does not compile fail too.
    pub(crate) async fn compile(
        &self,
        pinned: &Pinned,
        columns: &StagedColumns,
    ) -> Result<Vec<Result<Compiled>>> {
        let mut compiler = Compiler::new(pinned.session.clone());
        for (source, columns) in self.project.sources.iter().zip(columns) {
            compiler.add_source(source, columns)?;
        }
        let mut compiled = Vec::new();
        for parsed in &pinned.models.0 {
            compiled.push(compiler.compile(parsed).await);
        }
        Ok(compiled)
    }

    /// A sentence for each table that the lake has and the project no longer does.
    pub(crate) async fn leftover_notices(&self) -> Result<Vec<String>> {
        let ours = self.table_names();
        let leftovers = self
            .lake
            .tables()
            .await?
            .into_iter()
            .filter(|table| !ours.contains(table));
        let notice = |table| {
            format!(
                "{table} is not in the project, and is left alone. To remove it, delete {}",
                self.lake.location(&table)
            )
        };
        Ok(leftovers.map(notice).collect())
    }
}
