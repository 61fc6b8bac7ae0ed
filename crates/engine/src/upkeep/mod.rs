//! Upkeep that changes no row: compact, checkpoint, expire the log, vacuum.

mod compact;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use lakewright_lake::TableName;
use lakewright_project::Project;
use lakewright_runs::Trigger;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use compact::Compaction;

use crate::Result;
use crate::error::Halt;
use crate::mirror::mirror;
use crate::pin::Pinned;
use crate::tables::{self, quarantine};
use crate::work::{Retries, RunControl, Sites};

#[derive(Debug, Serialize, ToSchema)]
pub struct Maintenance {
    pub tables: Vec<MaintainedTable>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MaintainedTable {
    pub name: String,
    /// Small files that were merged into larger ones.
    pub files_compacted: u64,
    pub files_deleted: u64,
    pub bytes_deleted: u64,
}

pub(crate) async fn maintain(
    project: &Arc<Project>,
    sites: &Sites,
    retention: Option<Duration>,
) -> Result<Maintenance> {
    let retention =
        TimeDelta::from_std(retention.unwrap_or(project.retention)).unwrap_or(TimeDelta::MAX);
    let mut compacted = BTreeMap::new();
    let mut retries = Retries::default();
    loop {
        match pass(project, sites, retention, &mut compacted).await {
            Ok(maintenance) => return Ok(maintenance),
            Err(halt) => retries.wait_after(halt).await?,
        }
    }
}

async fn pass(
    project: &Arc<Project>,
    sites: &Sites,
    retention: TimeDelta,
    compacted: &mut BTreeMap<TableName, u64>,
) -> Result<Maintenance, Halt> {
    let mut pinned = Pinned::take(project, &sites.lake).await?;
    let ours = tables::names(project);
    let control = RunControl::new(Uuid::nil(), Trigger::Cli);
    sites.open(project, &control)?.check_cluster().await?;
    let readers = pinned.readers();
    for name in &ours {
        let mut compaction = Compaction {
            readers: &readers,
            site: sites.open(project, &control)?,
            table: pinned.table(name),
            merged: 0,
            merged_refusals: 0,
            file_rows: None,
        };
        let outcome = compaction.run().await;
        compaction.site.draft.discard().await;
        pinned.advance(outcome?);
        *compacted.entry(name.clone()).or_default() += compaction.merged;
        *compacted.entry(quarantine::table()).or_default() += compaction.merged_refusals;
    }
    if ours
        .iter()
        .any(|name| pinned.table(name).version().is_some())
    {
        mirror(project, &sites.lake, &mut pinned).await?;
    }

    let cutoff = Utc::now()
        .checked_sub_signed(retention)
        .unwrap_or(DateTime::<Utc>::MIN_UTC);
    let swept = sites.lake.vacuum(&ours, cutoff).await?;
    for table in ours
        .iter()
        .map(|name| pinned.table(name))
        .filter(|table| table.has_columns())
    {
        sites.lake.checkpoint(&table.name).await?;
        sites.lake.expire_log(&table, cutoff).await?;
    }
    let tables = swept.into_iter().map(|swept| MaintainedTable {
        name: swept.table.to_string(),
        files_compacted: compacted.get(&swept.table).copied().unwrap_or_default(),
        files_deleted: swept.files,
        bytes_deleted: swept.bytes,
    });
    Ok(Maintenance {
        tables: tables.collect(),
    })
}
