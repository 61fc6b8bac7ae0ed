//! Step 5: `system.drops` and `system.quarantine`. Both only mirror other tables' state, so they can always be made again.

mod drops;
mod rows;

use std::sync::Arc;

use lakewright_lake::{DataFile, Lake, Snapshot};
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_runs::Strategy;
use lakewright_sql::wording::count;

pub(crate) use drops::{Mirrored, drops_destination};
pub use rows::{LedgerItem, LedgerRow, Ledgers};
pub(crate) use rows::{batches, drops_schema};

use crate::Result;
use crate::error::Halt;
use crate::pin::Pinned;
use crate::tables::version::{Version, same_files};
use crate::tables::{self, quarantine};
use crate::work::Site;

/// How the tables' refusals stand to the rows of `system.quarantine`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Refusals {
    MayDiffer,
    /// To other files, which a reader of changes need not see.
    OnlyMoved,
}

/// False if either table failed. `site` must have written nothing that is yet to be committed.
pub(crate) async fn mirror(
    project: &Project,
    site: &Site,
    pinned: &mut Pinned,
    refusals: Refusals,
) -> Result<bool, Halt> {
    let (drops, refusals) = futures::join!(
        drops::sync(project, site, pinned),
        sync_quarantine(project, site.draft.lake(), pinned, refusals)
    );
    site.draft.discard().await;
    let mut is_mirrored = true;
    for (name, outcome) in [
        (tables::drops_table(), drops),
        (quarantine::table(), refusals),
    ] {
        match site
            .control
            .confine(&pinned.table(&name), Strategy::Full, outcome)?
        {
            Some(table) => pinned.advance(table),
            None => is_mirrored = false,
        }
    }
    Ok(is_mirrored)
}

pub(crate) fn ledgers(project: &Project, pinned: &Pinned) -> Result<Ledgers> {
    Ledgers::of(
        project
            .sources
            .iter()
            .map(|source| pinned.table(&staging_table(source))),
    )
}

/// The files that `system.quarantine` should have.
pub(crate) fn refusal_files(project: &Project, pinned: &Pinned) -> Result<Vec<DataFile>> {
    let tables = tables::names(project).into_iter();
    let tables = tables.map(|table| quarantine::files_of(&pinned.table(&table)));
    Ok(tables.collect::<Result<Vec<_>>>()?.concat())
}

pub(crate) fn lists_all_refusals(project: &Project, pinned: &Pinned) -> Result<bool> {
    let table = pinned.table(&quarantine::table());
    Ok(table.version().is_some()
        && table.is_undisturbed()
        && !table.is_of_earlier_format()
        && same_files(&table.files, &refusal_files(project, pinned)?))
}

async fn sync_quarantine(
    project: &Project,
    lake: &Lake,
    pinned: &Pinned,
    refusals: Refusals,
) -> Result<Arc<Snapshot>, Halt> {
    let table = pinned.table(&quarantine::table());
    if lists_all_refusals(project, pinned)? {
        return Ok(table);
    }
    let files = refusal_files(project, pinned)?;
    let summary = count(
        files.iter().map(|file| file.rows).sum::<u64>(),
        "refused row",
    );
    let version = Version {
        schema: quarantine::destination().schema,
        files,
        state: &(),
        changes_rows: refusals == Refusals::MayDiffer,
        summary,
    };
    version.publish_plain(&lake.draft(), &table).await
}
