//! Upkeep that changes no row: migrate, compact, describe, checkpoint, expire the log, vacuum.

mod compact;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use lakewright_lake::{Layer, TableName};
use lakewright_project::Project;
use lakewright_runs::Trigger;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use compact::Compaction;

use crate::Result;
use crate::error::Halt;
use crate::mirror::{Refusals, lists_all_refusals, mirror};
use crate::pin::Pinned;
use crate::tables::merge::Merging;
use crate::tables::version::won;
use crate::tables::{self, Readers, drops_table, quarantine};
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

#[derive(Clone, Copy)]
pub(crate) struct Upkeep<'a> {
    pub project: &'a Arc<Project>,
    pub sites: &'a Sites,
    pub control: &'a RunControl,
}

/// What is kept of the tables' past.
#[derive(Clone, Copy, PartialEq)]
enum Past {
    For(TimeDelta),
    /// Not even the changes that a model has yet to take in.
    Nothing,
}

/// Brings the tables of an earlier release to the present format. Each takes one commit, so a kill loses nothing.
pub(crate) async fn migrate(upkeep: Upkeep<'_>, pinned: &mut Pinned) -> Result<(), Halt> {
    if pinned.tables().any(|table| table.is_of_earlier_format()) {
        upkeep.control.begin_step("upgrading");
        let readers = pinned.readers();
        upkeep
            .compact_all(pinned, &readers, Merging::CROWDS, &mut BTreeMap::new())
            .await?;
    }
    Ok(())
}

/// Merges the small files that runs have piled up. The run's work is done, so nothing here fails it.
pub(crate) async fn tidy(upkeep: Upkeep<'_>, pinned: &mut Pinned) {
    let readers = pinned.readers();
    let outcome = upkeep
        .compact_all(pinned, &readers, Merging::CROWDS, &mut BTreeMap::new())
        .await;
    if let Err(Halt::Error(error)) = outcome {
        tracing::warn!(%error, "could not merge small files; the next run tries again");
    }
}

impl Upkeep<'_> {
    /// Adds to `compacted` how many of each table's files were merged.
    async fn compact_all(
        self,
        pinned: &mut Pinned,
        readers: &Readers,
        merging: Merging,
        compacted: &mut BTreeMap<TableName, u64>,
    ) -> Result<(), Halt> {
        let mut tables = tables::names(self.project);
        tables.retain(|table| table.layer != Layer::System);
        let refusals = match lists_all_refusals(self.project, pinned)? {
            true => Refusals::OnlyMoved,
            false => Refusals::MayDiffer,
        };
        for name in tables.into_iter().chain([drops_table()]) {
            let site = self.sites.open(self.project, self.control)?;
            if name.layer == Layer::System {
                mirror(self.project, &site, pinned, refusals).await?;
            }
            let mut compaction = Compaction {
                readers,
                site,
                table: pinned.table(&name),
                merging,
                merged: 0,
                merged_refusals: 0,
            };
            let outcome = compaction.run().await;
            compaction.site.draft.discard().await;
            pinned.advance(outcome?);
            *compacted.entry(name).or_default() += compaction.merged;
            *compacted.entry(quarantine::table()).or_default() += compaction.merged_refusals;
        }
        for name in tables::names(self.project) {
            let (lake, table) = (&self.sites.lake, pinned.table(&name));
            let bounded = match merging == Merging::ALL {
                true => lake.files_with_more_bounds(&table).await?,
                false => Vec::new(),
            };
            if let Some(commit) = lake.annotate(&table, bounded).await? {
                pinned.advance(won(commit)?);
            }
        }
        Ok(())
    }
}

pub(crate) async fn maintain(
    project: &Arc<Project>,
    sites: &Sites,
    retention: Option<Duration>,
) -> Result<Maintenance> {
    let retention =
        TimeDelta::from_std(retention.unwrap_or(project.retention)).unwrap_or(TimeDelta::MAX);
    until_done(project, sites, Past::For(retention)).await
}

/// Leaves the lake with nothing but the latest version of each table.
pub(crate) async fn forget_the_past(project: &Arc<Project>, sites: &Sites) -> Result<()> {
    until_done(project, sites, Past::Nothing).await.map(drop)
}

async fn until_done(project: &Arc<Project>, sites: &Sites, past: Past) -> Result<Maintenance> {
    let mut compacted = BTreeMap::new();
    let mut retries = Retries::default();
    loop {
        match pass(project, sites, past, &mut compacted).await {
            Ok(maintenance) => return Ok(maintenance),
            Err(halt) => retries.wait_after(halt).await?,
        }
    }
}

async fn pass(
    project: &Arc<Project>,
    sites: &Sites,
    past: Past,
    compacted: &mut BTreeMap<TableName, u64>,
) -> Result<Maintenance, Halt> {
    sites.lake.store().check_refuses_second_create().await?;
    let mut pinned = Pinned::take(project, &sites.lake).await?;
    let mut ours = tables::names(project);
    ours.retain(|name| pinned.table(name).is_undisturbed());
    let control = &RunControl::new(Uuid::nil(), Trigger::Cli);
    sites.open(project, control)?.check_cluster().await?;
    let upkeep = Upkeep {
        project,
        sites,
        control,
    };
    let cutoff = || match past {
        Past::For(retention) => Utc::now()
            .checked_sub_signed(retention)
            .unwrap_or(DateTime::<Utc>::MIN_UTC),
        // The store's clock may be ahead.
        Past::Nothing => Utc::now() + TimeDelta::days(1),
    };
    let readers = if past == Past::Nothing {
        Readers::default()
    } else {
        pinned.readers()
    };

    // First what writes nothing, so that a full disk has room for the rest.
    let mut swept = sites.lake.vacuum(&ours, cutoff()).await?;
    if pinned.tables().any(|table| table.version().is_some()) {
        upkeep
            .compact_all(&mut pinned, &readers, Merging::ALL, compacted)
            .await?;
    }
    if pinned
        .tables()
        .any(|table| table.version() != pinned.as_found(&table.name).version())
    {
        for (sum, more) in swept
            .iter_mut()
            .zip(sites.lake.vacuum(&ours, cutoff()).await?)
        {
            sum.files += more.files;
            sum.bytes += more.bytes;
        }
    }
    for table in ours
        .iter()
        .map(|name| pinned.table(name))
        .filter(|table| table.has_columns())
    {
        sites.lake.checkpoint(&table.name).await?;
        sites.lake.expire_log(&table, cutoff()).await?;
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
