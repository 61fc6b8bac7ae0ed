//! Deletes the files that no version within the retention time needs.
//!
//! deltalake's vacuum will not do: a table's state can refer to files in another table's folder, before that table
//! has added them.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use futures::{StreamExt, stream};
use object_store::ObjectMeta;
use object_store::path::Path;

use crate::log::commit_version;
use crate::removal::Place;
use crate::{Lake, Result, TableName};

#[derive(Debug)]
pub struct Swept {
    pub table: TableName,
    pub files: u64,
    pub bytes: u64,
}

impl Lake {
    /// Deletes from the folders of `tables` what was written before `cutoff` and has not been in use since: files
    /// of old versions, and files that a crashed run never committed.
    pub async fn vacuum(&self, tables: &[TableName], cutoff: DateTime<Utc>) -> Result<Vec<Swept>> {
        let mut needed = HashSet::new();
        // Other tables are left alone, and so are their attachments. One that is not Lakewright's has none.
        for other in self
            .tables()
            .await?
            .iter()
            .filter(|table| !tables.contains(table))
        {
            needed.extend(self.snapshot_of_any(other).await?.attachments());
        }

        let mut listings = Vec::new();
        for table in tables {
            // The snapshot comes first, so that a commit between the two shows in the listing as a recent one.
            let snapshot = self.snapshot(table).await?;
            let listing = self.store.list(Some(&table.folder())).await?;
            needed.extend(
                snapshot
                    .files
                    .iter()
                    .map(|file| file.path.clone())
                    .chain(snapshot.attachments()),
            );

            let is_recent_commit = |file: &&ObjectMeta| {
                file.location.prefix_matches(&table.log_folder()) && file.last_modified >= cutoff
            };
            let recent = self
                .read_entries(
                    table,
                    listing
                        .iter()
                        .filter(is_recent_commit)
                        .filter_map(commit_version)
                        .collect(),
                )
                .await?;
            needed.extend(recent.into_iter().flat_map(|entry| entry.released));
            listings.push((table, listing));
        }

        let mut swept = Vec::new();
        for (table, mut files) in listings {
            files.retain(|file| {
                file.last_modified < cutoff
                    && is_disposable(table, file)
                    && !needed.contains(file.location.as_ref())
            });
            swept.push(Swept {
                table: table.clone(),
                files: files.len() as u64,
                bytes: files.iter().map(|file| file.size).sum(),
            });
            self.delete(files.into_iter().map(|file| file.location).collect())
                .await?;
        }
        Ok(swept)
    }

    /// Deletes a table's folder. Its rows go first, so that one which was cut off can still be told by its log.
    pub async fn remove_table(&self, table: &TableName) -> Result<()> {
        let files = self.store.list(Some(&table.folder())).await?;
        let turn = |path: &Path| match path.extension() {
            _ if path.prefix_matches(&table.log_folder()) => 1,
            Some("parquet") => 0,
            _ => 2,
        };
        for now in 0..3 {
            let paths = files.iter().map(|file| file.location.clone());
            self.delete(paths.filter(|path| turn(path) == now).collect())
                .await?;
        }
        if let Place::Folder(folder) = &self.store.place {
            folder.remove_empty(&table.folder()).await?;
        }
        Ok(())
    }

    pub(crate) async fn delete(&self, paths: Vec<Path>) -> Result<()> {
        if paths.is_empty() {
            return Ok(());
        }
        let mut outcomes = self
            .store
            .objects()
            .delete_stream(stream::iter(paths).map(Ok).boxed());
        while let Some(outcome) = outcomes.next().await {
            match outcome {
                Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(self.store.fault(error)),
            }
        }
        Ok(())
    }
}

/// Whether the file is of a kind that writers make. Anything that a person left in the folder is not ours to take.
fn is_disposable(table: &TableName, file: &ObjectMeta) -> bool {
    let name = file.location.filename().unwrap_or_default();
    let is_staged = name.starts_with('.') && name.ends_with(".tmp");
    let is_data = name.starts_with("part-") && name.ends_with(".parquet");
    is_staged || is_data || file.location.prefix_matches(&table.private_folder())
}
