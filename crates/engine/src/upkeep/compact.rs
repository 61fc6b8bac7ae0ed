//! Merges small files, and lets go of the history that no model needs.

use std::sync::Arc;

use lakewright_lake::{DataFile, Layer, Snapshot};
use lakewright_models::names::SOURCE_SCHEMA;
use lakewright_models::{History, ModelState};
use lakewright_sql::wording::count;
use uuid::Uuid;

use crate::Result;
use crate::error::Halt;
use crate::mirror::{Mirrored, drops_destination};
use crate::tables::ledger::Ledger;
use crate::tables::merge::Merging;
use crate::tables::rewrite::Destination;
use crate::tables::version::{Version, missing_from};
use crate::tables::{Readers, drops_table, quarantine};
use crate::work::Site;

/// One table's files and its quarantine files, merged in one commit that keeps its state.
pub(super) struct Compaction<'a> {
    pub readers: &'a Readers,
    pub site: Site,
    pub table: Arc<Snapshot>,
    pub merging: Merging,
    pub merged: u64,
    pub merged_refusals: u64,
}

impl Compaction<'_> {
    pub async fn run(&mut self) -> Result<Arc<Snapshot>, Halt> {
        let (table, draft) = (self.table.clone(), self.site.draft.clone());
        let (name, to) = (table.name.to_string(), Destination::table(&table));
        match table.name.layer {
            _ if !table.has_columns() || !table.is_undisturbed() => {}
            Layer::Staging => {
                let mut ledger = Arc::unwrap_or_clone(Ledger::of(&table)?);
                if table.is_of_earlier_format() {
                    ledger.revision = Uuid::new_v4();
                }
                self.merge_refusals(&mut ledger.malformed, None).await?;
                self.merge_refusals(&mut ledger.invalid, None).await?;
                let view = format!("{SOURCE_SCHEMA}.{}", table.name.name);
                let frees_files = self.trim(&mut ledger.staged_history, &name)
                    | self.trim(&mut ledger.typed_history, &view);
                if let Some(version) = self.merge(&to, &ledger, frees_files).await? {
                    return version.publish(&draft, &table).await;
                }
            }
            Layer::Common | Layer::Business
                if let Some(mut state) =
                    table.paged_state::<ModelState>()?.map(Arc::unwrap_or_clone) =>
            {
                self.merge_refusals(&mut state.refused, state.file_rows)
                    .await?;
                let frees_files = self.trim(&mut state.history, &name);
                let to = to.ending_files_at(state.file_rows);
                if let Some(version) = self.merge(&to, &state, frees_files).await? {
                    return version.publish(&draft, &table).await;
                }
            }
            Layer::System if table.name == drops_table() => {
                let state: Arc<Mirrored> = table.state()?.unwrap_or_default();
                if let Some(version) = self.merge(&drops_destination(), &*state, false).await? {
                    return version.publish_plain(&draft, &table).await;
                }
            }
            _ => {}
        }
        Ok(table)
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

    async fn merge_refusals(
        &mut self,
        files: &mut Vec<DataFile>,
        file_rows: Option<u64>,
    ) -> Result<()> {
        let to = quarantine::destination().ending_files_at(file_rows);
        self.merged_refusals += self.merging.apply(&self.site, files, &to).await?;
        Ok(())
    }

    /// None if there is no cause for a commit.
    async fn merge<'s, S>(
        &mut self,
        to: &Destination,
        state: &'s S,
        frees_files: bool,
    ) -> Result<Option<Version<'s, S>>> {
        let mut files = self.table.files.clone();
        self.merged = self.merging.apply(&self.site, &mut files, to).await?;
        let summary = match self.merged + self.merged_refusals {
            _ if self.table.is_of_earlier_format() => {
                "moved its state to the present format".into()
            }
            // Between two runs of maintenance, the table's next change sees to that.
            0 if frees_files && self.merging == Merging::ALL => {
                "let go of changes that every model has taken in".into()
            }
            0 => return Ok(None),
            merged => format!("compacted {}", count(merged, "file")),
        };
        Ok(Some(Version {
            schema: self.table.schema.clone(),
            files,
            state,
            changes_rows: false,
            summary,
        }))
    }
}
