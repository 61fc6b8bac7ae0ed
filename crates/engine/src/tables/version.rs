//! From "the table should have these files" to one commit.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use lakewright_lake::{Change, Commit, DataFile, Draft, Paged, Snapshot};
use lakewright_models::ModelState;
use serde::Serialize;

use crate::error::Halt;

/// What a source's or a model's table stores beside its rows.
pub(crate) trait TableState: Paged {
    /// The files that the state refers to.
    fn attachments(&self) -> impl Iterator<Item = &DataFile>;
}

impl TableState for ModelState {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        (self.refused.iter().chain(&self.partials))
            .chain(self.subtotals.values())
            .chain(self.history.files())
    }
}

/// A table's next version, in full.
pub(crate) struct Version<'a, S> {
    pub schema: SchemaRef,
    pub files: Vec<DataFile>,
    pub state: &'a S,
    pub changes_rows: bool,
    pub summary: String,
}

impl<'a, S> Version<'a, S> {
    pub async fn publish(self, draft: &Draft, base: &Snapshot) -> Result<Arc<Snapshot>, Halt>
    where
        S: TableState,
    {
        let attachments = self.state.attachments().map(|file| file.path.clone());
        let change = self.change(base, attachments.collect());
        won(draft.commit_paged(base, change).await?)
    }

    /// For a state that stays small, and refers to no file.
    pub async fn publish_plain(self, draft: &Draft, base: &Snapshot) -> Result<Arc<Snapshot>, Halt>
    where
        S: Serialize,
    {
        won(draft.commit(base, self.change(base, Vec::new())).await?)
    }

    fn change(self, base: &Snapshot, attachments: Vec<String>) -> Change<&'a S> {
        Change {
            schema: self.schema,
            add: missing_from(&base.files, &self.files),
            remove: missing_from(&self.files, &base.files),
            changes_rows: self.changes_rows,
            attachments,
            state: self.state,
            summary: self.summary,
        }
    }
}

pub(crate) fn won(commit: Commit) -> Result<Arc<Snapshot>, Halt> {
    match commit {
        Commit::Done(snapshot) => Ok(snapshot),
        Commit::Conflict => Err(Halt::Overtaken),
    }
}

/// The `files` that `others` lacks.
pub(crate) fn missing_from(others: &[DataFile], files: &[DataFile]) -> Vec<DataFile> {
    let present: HashSet<_> = others.iter().map(|file| &file.path).collect();
    files
        .iter()
        .filter(|file| !present.contains(&file.path))
        .cloned()
        .collect()
}

pub(crate) fn same_files(these: &[DataFile], those: &[DataFile]) -> bool {
    these.len() == those.len() && missing_from(these, those).is_empty()
}
