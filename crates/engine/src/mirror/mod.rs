//! Step 5: `system.drops` and `system.quarantine`. Both only mirror other tables' state, so they can always be made again.

mod drops;

use std::sync::Arc;

use chrono::NaiveDate;
use lakewright_lake::{DataFile, Lake, Snapshot};
use lakewright_models::Fingerprint;
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_sql::wording::count;
use serde::{Deserialize, Serialize};

pub use drops::LedgerRow;
pub(crate) use drops::{drops_batch, drops_schema, rows_of};

use crate::Result;
use crate::error::Halt;
use crate::pin::Pinned;
use crate::tables::version::{TableState, Version, same_files};
use crate::tables::{self, drops_table, quarantine};

#[derive(Default, Serialize, Deserialize)]
struct MirrorState {
    /// For `system.drops`, each date's rows and the files that hold them.
    dates: Vec<(Option<NaiveDate>, Fingerprint, Vec<String>)>,
}

impl TableState for MirrorState {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        std::iter::empty()
    }
}

pub(crate) async fn mirror(
    project: &Project,
    lake: &Lake,
    pinned: &mut Pinned,
) -> Result<(), Halt> {
    let (drops, quarantine) = futures::try_join!(
        sync_drops(project, lake, pinned),
        sync_quarantine(project, lake, pinned)
    )?;
    pinned.advance(drops);
    pinned.advance(quarantine);
    Ok(())
}

/// The rows that `system.drops` should have.
pub(crate) fn ledger_rows(project: &Project, pinned: &Pinned) -> Result<Vec<LedgerRow>> {
    let sources = project.sources.iter();
    let sources = sources.map(|source| rows_of(&pinned.table(&staging_table(source))));
    Ok(sources.collect::<Result<Vec<_>>>()?.concat())
}

/// The files that `system.quarantine` should have.
pub(crate) fn refusal_files(project: &Project, pinned: &Pinned) -> Result<Vec<DataFile>> {
    let tables = tables::names(project).into_iter();
    let tables = tables.map(|table| quarantine::files_of(&pinned.table(&table)));
    Ok(tables.collect::<Result<Vec<_>>>()?.concat())
}

async fn sync_quarantine(
    project: &Project,
    lake: &Lake,
    pinned: &Pinned,
) -> Result<Arc<Snapshot>, Halt> {
    let (table, files) = (
        pinned.table(&quarantine::table()),
        refusal_files(project, pinned)?,
    );
    if table.version().is_some() && same_files(&table.files, &files) {
        return Ok(table);
    }
    let summary = count(
        files.iter().map(|file| file.rows).sum::<u64>(),
        "refused row",
    );
    let version = Version {
        schema: quarantine::destination().schema,
        files,
        state: &MirrorState::default(),
        changes_rows: true,
        summary,
    };
    version.publish(&lake.draft(), &table).await
}

/// Rewrites the dates whose rows changed, so that a run's cost does not grow with the days before it.
async fn sync_drops(
    project: &Project,
    lake: &Lake,
    pinned: &Pinned,
) -> Result<Arc<Snapshot>, Halt> {
    let (table, rows) = (pinned.table(&drops_table()), ledger_rows(project, pinned)?);
    let mut by_date = std::collections::BTreeMap::<_, Vec<_>>::new();
    rows.iter()
        .for_each(|row| by_date.entry(row.partition_date).or_default().push(row));

    let before: Arc<MirrorState> = table.state()?.unwrap_or_default();
    let (draft, mut state, mut files) = (lake.draft(), MirrorState::default(), Vec::new());
    let paths = |files: &[DataFile]| files.iter().map(|file| file.path.clone()).collect();
    for (date, rows) in by_date {
        let mut held: Vec<_> = table
            .files
            .iter()
            .filter(|file| file.partition_date == date)
            .cloned()
            .collect();
        let fingerprint = Fingerprint::of(&rows);
        if !before.dates.contains(&(date, fingerprint, paths(&held))) {
            let mut writer = draft.writer(table.name.folder(), drops_schema());
            if let Some(batch) = drops_batch(&rows)? {
                writer.write(&batch).await?;
            }
            held = writer.finish().await?;
        }
        state.dates.push((date, fingerprint, paths(&held)));
        files.extend(held);
    }
    if table.version().is_some() && same_files(&table.files, &files) {
        return Ok(table);
    }
    Version {
        schema: drops_schema(),
        files,
        state: &state,
        changes_rows: true,
        summary: count(rows.len(), "drop"),
    }
    .publish(&draft, &table)
    .await
}
