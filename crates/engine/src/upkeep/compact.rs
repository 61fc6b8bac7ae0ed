//! Merges small files, and lets go of the history that no model needs.

use std::sync::Arc;

use lakewright_lake::{DataFile, Layer, Snapshot};
use lakewright_models::names::SOURCE_SCHEMA;
use lakewright_models::{History, ModelState};
use lakewright_sql::wording::count;

use crate::Result;
use crate::error::Halt;
use crate::tables::ledger::Ledger;
use crate::tables::rewrite::{Destination, Keep};
use crate::tables::version::{TableState, Version, missing_from};
use crate::tables::{Readers, quarantine};
use crate::work::Site;

/// Files below this are merged. Merged files stay modest, since a correction rewrites those that hold its drop.
const SMALL_FILE_BYTES: u64 = 8 << 20;
const MERGED_FILE_BYTES: u64 = 32 << 20;

/// One table's files and its quarantine files, merged in one commit that keeps its state.
pub(super) struct Compaction<'a> {
    pub readers: &'a Readers,
    pub site: Site,
    pub table: Arc<Snapshot>,
    pub merged: u64,
    pub merged_refusals: u64,
    /// As in a model's state.
    pub file_rows: Option<u64>,
}

impl Compaction<'_> {
    pub async fn run(&mut self) -> Result<Arc<Snapshot>, Halt> {
        let name = self.table.name.to_string();
        match self.table.name.layer {
            _ if !self.table.has_columns() => Ok(self.table.clone()),
            Layer::Staging
                if let Some(mut ledger) =
                    self.table.state::<Ledger>()?.map(Arc::unwrap_or_clone) =>
            {
                self.merge_refusals(&mut ledger.malformed).await?;
                self.merge_refusals(&mut ledger.invalid).await?;
                let view = format!("{SOURCE_SCHEMA}.{}", self.table.name.name);
                let frees_files = self.trim(&mut ledger.staged_history, &name)
                    | self.trim(&mut ledger.typed_history, &view);
                self.publish(&ledger, frees_files).await
            }
            Layer::Common | Layer::Business
                if let Some(mut state) =
                    self.table.state::<ModelState>()?.map(Arc::unwrap_or_clone) =>
            {
                self.file_rows = state.file_rows;
                self.merge_refusals(&mut state.refused).await?;
                let frees_files = self.trim(&mut state.history, &name);
                self.publish(&state, frees_files).await
            }
            _ => Ok(self.table.clone()),
        }
    }

    /// Whether that gives up a file which the table does not have.
    fn trim<D>(&self, history: &mut History<D>, name: &str) -> bool {
        let kept_aside = |history: &History<D>| {
            missing_from(&self.table.files, &Vec::from_iter(history.files().cloned())).len()
        };
        let before = kept_aside(history);
        history.trim(self.readers.of(name));
        kept_aside(history) < before
    }

    async fn merge_refusals(&mut self, files: &mut Vec<DataFile>) -> Result<()> {
        let to = quarantine::destination().ending_files_at(self.file_rows);
        self.merged_refusals += merge(&self.site, files, &to).await?;
        Ok(())
    }

    async fn publish(
        &mut self,
        state: &impl TableState,
        frees_files: bool,
    ) -> Result<Arc<Snapshot>, Halt> {
        let mut files = self.table.files.clone();
        let to = Destination::table(&self.table).ending_files_at(self.file_rows);
        self.merged = merge(&self.site, &mut files, &to).await?;
        let summary = match self.merged + self.merged_refusals {
            0 if !frees_files => return Ok(self.table.clone()),
            0 => "let go of changes that every model has taken in".into(),
            merged => format!("compacted {}", count(merged, "file")),
        };
        Version {
            schema: self.table.schema.clone(),
            files,
            state,
            changes_rows: false,
            summary,
        }
        .publish(&self.site.draft, &self.table)
        .await
    }
}

/// Merges neighbours in drop order, so that each file's range of drops stays narrow. Returns how many went in.
async fn merge(site: &Site, files: &mut Vec<DataFile>, to: &Destination) -> Result<u64> {
    files.sort_by_key(|file| (file.partition_date, file.drops));
    let mut groups: Vec<Vec<DataFile>> = Vec::new();
    let (mut group_bytes, mut group_rows) = (0, 0);
    for file in files.drain(..) {
        let joins = |group: &&mut Vec<DataFile>| {
            group[0].partition_date == file.partition_date
                && group[0].bytes.max(file.bytes) < SMALL_FILE_BYTES
                && group_bytes + file.bytes <= MERGED_FILE_BYTES
                && to
                    .file_rows
                    .is_none_or(|most| group_rows + file.rows <= most)
        };
        if let Some(group) = groups.last_mut().filter(joins) {
            (group_bytes, group_rows) = (group_bytes + file.bytes, group_rows + file.rows);
            group.push(file);
        } else {
            (group_bytes, group_rows) = (file.bytes, file.rows);
            groups.push(vec![file]);
        }
    }

    let (alone, together): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|group| group.len() == 1);
    let merged = together.iter().map(|group| group.len() as u64).sum();
    files.extend(alone.into_iter().flatten());
    files.extend(to.rewrite(site, together, Keep::AllMixed).await?);
    Ok(merged)
}
