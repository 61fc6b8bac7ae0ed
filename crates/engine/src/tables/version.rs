//! From "the table should have these files" to one commit.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use lakewright_lake::{Change, Commit, DataFile, Draft, Snapshot};
use lakewright_models::ModelState;
use serde::Serialize;

use crate::error::Halt;

/// What a table stores beside its rows.
pub(crate) trait TableState: Serialize {
    /// The files that the state refers to.
    fn attachments(&self) -> impl Iterator<Item = &DataFile>;
}

impl TableState for ModelState {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        (self.refused.iter().chain(&self.partials)).chain(self.history.files())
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

impl<S: TableState> Version<'_, S> {
    pub async fn publish(self, draft: &Draft, base: &Snapshot) -> Result<Arc<Snapshot>, Halt> {
        let change = Change {
            schema: self.schema,
            add: missing_from(&base.files, &self.files),
            remove: missing_from(&self.files, &base.files),
            changes_rows: self.changes_rows,
            attachments: self
                .state
                .attachments()
                .map(|file| file.path.clone())
                .collect(),
            state: self.state,
            summary: self.summary,
        };
        match draft.commit(base, change).await? {
            Commit::Done(snapshot) => Ok(snapshot),
            Commit::Conflict => Err(Halt::Overtaken),
        }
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
