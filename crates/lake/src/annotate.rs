//! Commits that change only what the log says about a table: its descriptions, and the bounds of its files.

use futures::{StreamExt, TryStreamExt, future, stream};

use crate::{Change, Commit, DataFile, Lake, Result, Snapshot, lock, statistics};

const FOOTERS_AT_ONCE: usize = 16;

impl Lake {
    /// The files that an earlier release added without some of their bounds, now with those.
    pub async fn files_with_more_bounds(&self, table: &Snapshot) -> Result<Vec<DataFile>> {
        let lacking = |file: &DataFile| statistics::missing_bounds(file, &table.schema);
        let restate = async |mut file: DataFile| {
            let before = lacking(&file);
            file.statistics = Some(self.open(&file).await?.statistics()?);
            Ok((lacking(&file) < before).then_some(file))
        };
        let files = table
            .files
            .iter()
            .filter(|file| table.is_undisturbed() && lacking(file) > 0);
        let restated = stream::iter(Vec::from_iter(files.cloned().map(restate)));
        restated
            .buffered(FOOTERS_AT_ONCE)
            .try_filter_map(future::ok)
            .try_collect()
            .await
    }

    /// Adds `files` again, in place of their entries, and brings the descriptions up to date. None if there is no need.
    pub async fn annotate(&self, table: &Snapshot, files: Vec<DataFile>) -> Result<Option<Commit>> {
        let is_open =
            table.has_columns() && table.is_undisturbed() && !table.is_of_earlier_format();
        let Some(head) = table.head.as_ref().filter(|_| is_open) else {
            return Ok(None);
        };
        let summary = match files.len() {
            0 if self.metadata(table, &table.schema)? == head.metadata => return Ok(None),
            0 => "brought its descriptions up to date",
            _ => "added bounds to older files",
        };
        let change = Change {
            schema: table.schema.clone(),
            add: files,
            remove: Vec::new(),
            changes_rows: false,
            state: &head.state.body,
            attachments: head.state.attachments.clone(),
            summary: summary.into(),
        };
        let (draft, parsed) = (self.draft(), lock(&head.parsed).clone());
        draft
            .publish(table, change, head.state.entries.clone(), parsed)
            .await
            .map(Some)
    }
}
