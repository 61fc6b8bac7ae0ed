//! Merges small files.

use std::sync::Arc;

use lakewright_lake::{DataFile, Layer, Snapshot};
use lakewright_models::ModelState;
use lakewright_sql::wording::count;

use crate::Result;
use crate::error::Halt;
use crate::tables::ledger::Ledger;
use crate::tables::quarantine;
use crate::tables::rewrite::{Destination, Keep};
use crate::tables::version::{TableState, Version};
use crate::work::Site;

/// Files below this are merged. Merged files stay modest, since a correction rewrites those that hold its drop.
const SMALL_FILE_BYTES: u64 = 8 << 20;
const MERGED_FILE_BYTES: u64 = 32 << 20;

/// One table's files and its quarantine files, merged in one commit that keeps its state.
pub(super) struct Compaction {
    pub site: Site,
    pub table: Arc<Snapshot>,
    pub merged: u64,
    pub merged_refusals: u64,
}

impl Compaction {
    pub async fn run(&mut self) -> Result<Arc<Snapshot>, Halt> {
        match self.table.name.layer {
            _ if !self.table.has_columns() => Ok(self.table.clone()),
            Layer::Staging
                if let Some(mut ledger) =
                    self.table.state::<Ledger>()?.map(Arc::unwrap_or_clone) =>
            {
                self.merge_refusals(&mut ledger.malformed).await?;
                self.merge_refusals(&mut ledger.invalid).await?;
                self.publish(&ledger).await
            }
            Layer::Common | Layer::Business
                if let Some(mut state) =
                    self.table.state::<ModelState>()?.map(Arc::unwrap_or_clone) =>
            {
                self.merge_refusals(&mut state.refused).await?;
                self.publish(&state).await
            }
            _ => Ok(self.table.clone()),
        }
    }

    async fn merge_refusals(&mut self, files: &mut Vec<DataFile>) -> Result<()> {
        self.merged_refusals += merge(&self.site, files, &quarantine::destination()).await?;
        Ok(())
    }

    async fn publish(&mut self, state: &impl TableState) -> Result<Arc<Snapshot>, Halt> {
        let mut files = self.table.files.clone();
        self.merged = merge(&self.site, &mut files, &Destination::table(&self.table)).await?;
        if self.merged + self.merged_refusals == 0 {
            return Ok(self.table.clone());
        }
        let summary = format!(
            "compacted {}",
            count(self.merged + self.merged_refusals, "file")
        );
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
    let mut group_bytes = 0;
    for file in files.drain(..) {
        let joins = |group: &&mut Vec<DataFile>| {
            group[0].partition_date == file.partition_date
                && group[0].bytes.max(file.bytes) < SMALL_FILE_BYTES
                && group_bytes + file.bytes <= MERGED_FILE_BYTES
        };
        if let Some(group) = groups.last_mut().filter(joins) {
            group_bytes += file.bytes;
            group.push(file);
        } else {
            group_bytes = file.bytes;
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
