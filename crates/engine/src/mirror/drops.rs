//! Brings `system.drops` in line with the ledgers, by the rows that differ.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use lakewright_lake::{DataFile, Snapshot};
use lakewright_models::changes::Keys;
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_sql::wording::count;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::ledgers;
use super::rows::{LedgerItem, batches, drops_schema};
use crate::Result;
use crate::error::Halt;
use crate::pin::Pinned;
use crate::tables::drops_table;
use crate::tables::ledger::{Files, Ledger};
use crate::tables::patch::marked::Scope;
use crate::tables::patch::patch;
use crate::tables::rewrite::Destination;
use crate::tables::version::Version;
use crate::work::Site;

/// A file that is replaced or retracted costs the one that has its row.
const FILE_ROWS: u64 = 1 << 14;

/// The state of `system.drops`.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mirrored {
    /// The revision of each source's ledger.
    revisions: BTreeMap<String, Uuid>,
    /// To notice when another tool has added or deleted rows.
    rows: u64,
}

pub(crate) fn drops_destination() -> Destination {
    Destination::of(&drops_table(), drops_schema()).ending_files_at(Some(FILE_ROWS))
}

pub(super) async fn sync(
    project: &Project,
    site: &Site,
    pinned: &Pinned,
) -> Result<Arc<Snapshot>, Halt> {
    let (table, ledgers) = (pinned.table(&drops_table()), ledgers(project, pinned)?);
    let before: Arc<Mirrored> = table.state()?.unwrap_or_default();
    let revisions = ledgers
        .0
        .iter()
        .map(|(source, ledger)| (source.clone(), ledger.revision));
    let revisions: BTreeMap<_, _> = revisions.collect();
    let mut can_patch = table.version().is_some()
        && table.is_undisturbed()
        && !table.is_of_earlier_format()
        && table.schema.fields().len() == drops_schema().fields().len()
        && before.rows == table.rows()
        && before.revisions.keys().eq(revisions.keys());
    if can_patch && before.revisions == revisions {
        return Ok(table);
    }

    let mut edits = Edits::default();
    for (source, (name, now)) in project.sources.iter().zip(&ledgers.0) {
        let then = Ledger::of(pinned.as_found(&staging_table(source)))?;
        match before.revisions.get(name) {
            Some(revision) if *revision == now.revision => {}
            Some(revision) if *revision == then.revision => {
                edits.add(name, &then.files, &now.files)
            }
            // A run was cut off between its commit to the source and its commit here.
            _ => can_patch = false,
        }
    }
    let files = match can_patch {
        true => edits.apply(site, &table.files).await?,
        false => write(site, &Vec::from_iter(ledgers.items())).await?,
    };
    let rows = files.iter().map(|file| file.rows).sum();
    let version = Version {
        schema: drops_schema(),
        files,
        state: &Mirrored { revisions, rows },
        changes_rows: true,
        summary: count(rows, "drop"),
    };
    version.publish_plain(&site.draft, &table).await
}

#[derive(Default)]
struct Edits<'a> {
    /// The sources and paths all of whose rows go.
    stale: Vec<(&'a str, String)>,
    fresh: Vec<LedgerItem<'a>>,
}

impl<'a> Edits<'a> {
    fn add(&mut self, source: &'a str, then: &Files, now: &'a Files) {
        let changed = now.since(then);
        let mut stale = BTreeSet::new();
        stale.extend(
            changed
                .drops
                .stale
                .iter()
                .filter_map(|id| Some(then.drop(*id)?.0)),
        );
        let had_others = |path: &&str| LedgerItem::others(source, path, then).next().is_some();
        stale.extend(changed.paths.iter().map(Arc::as_ref).filter(had_others));

        let renewed = stale
            .iter()
            .flat_map(|path| now.live_of(path))
            .map(|drop| drop.id);
        let drops: BTreeSet<_> = renewed.chain(changed.drops.fresh).collect();
        let drops = drops.into_iter().filter_map(|id| now.drop(id));
        self.fresh
            .extend(drops.map(|(path, drop)| LedgerItem::live(source, path, drop)));
        let is_touched = |path: &&str| stale.contains(path) || changed.paths.contains(*path);
        for path in now.unusual().map(|(path, _)| path).filter(is_touched) {
            self.fresh.extend(LedgerItem::others(source, path, now));
        }
        self.stale
            .extend(stale.into_iter().map(|path| (source, path.to_owned())));
    }

    async fn apply(self, site: &Site, files: &[DataFile]) -> Result<Vec<DataFile>> {
        let fresh = write(site, &self.fresh).await?;
        if self.stale.is_empty() {
            return Ok([files, &fresh].concat());
        }
        let (sources, paths): (Vec<_>, Vec<_>) = self.stale.into_iter().unzip();
        let keys: [ArrayRef; 2] = [
            Arc::new(StringArray::from(sources)),
            Arc::new(StringArray::from(paths)),
        ];
        let to = drops_destination();
        let columns = [to.schema.index_of("source")?, to.schema.index_of("path")?];
        let scope = Scope::of_columns(
            Arc::new(to.schema.project(&columns)?),
            Arc::new(Keys::new(&keys)?),
        );
        let stale = scope
            .mark(site.draft.lake(), scope.suspects(files, &to.schema)?)
            .await?;
        Ok(patch(&site.draft, &to, files.to_vec(), stale, fresh, None)
            .await?
            .files)
    }
}

async fn write(site: &Site, items: &[LedgerItem<'_>]) -> Result<Vec<DataFile>> {
    let mut writer = drops_destination().writer(&site.draft);
    for batch in batches(items) {
        writer.write(&batch?).await?;
    }
    Ok(writer.finish().await?)
}
