//! A table's history: reading it, checkpointing it and letting it expire.

use chrono::{DateTime, Utc};
use deltalake::DeltaTable;
use deltalake::checkpoints::{cleanup_expired_logs_for, create_checkpoint};
use deltalake::kernel::Action;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use serde::{Deserialize, Serialize};

use crate::{Lake, Result, Snapshot, TableName};

pub(crate) const NOTE_KEY: &str = "lakewright";

/// How many commits pass between looks at whether a checkpoint is due.
const CHECKPOINT_INTERVAL: u64 = 10;
/// Reading one more commit costs a reader about as much as this many actions in a checkpoint.
const ACTIONS_PER_COMMIT: u64 = 100;
/// Only the latest state is of use. Earlier ones stay for this many commits, for a process that has just opened the table.
const KEPT_STATES: u64 = 32;
const CLEARING_INTERVAL: u64 = 16;

/// What Lakewright adds to a commit's `commitInfo`. It expires with the log, so nothing lasting may depend on it.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Note {
    pub summary: String,
    /// Attachments that the version before needed and this one does not.
    pub released: Vec<String>,
}

#[derive(Debug)]
pub struct LogEntry {
    pub version: u64,
    pub committed_at: DateTime<Utc>,
    pub summary: String,
    /// The files that readers of earlier versions need and readers of this one do not.
    pub(crate) released: Vec<String>,
    pub(crate) changes_rows: bool,
}

pub(crate) fn commit_version(file: &ObjectMeta) -> Option<u64> {
    file.location
        .filename()?
        .strip_suffix(".json")?
        .parse()
        .ok()
}

impl Lake {
    /// The table's latest commits, newest first.
    pub async fn history(&self, table: &TableName, limit: usize) -> Result<Vec<LogEntry>> {
        let mut log = self.store.list(Some(&table.log_folder())).await?;
        log.retain(|file| commit_version(file).is_some());
        log.sort_by_key(|file| std::cmp::Reverse(commit_version(file)));
        log.truncate(limit);
        self.read_entries(table, log.iter().filter_map(commit_version).collect())
            .await
    }

    pub(crate) async fn read_entries(
        &self,
        table: &TableName,
        versions: Vec<u64>,
    ) -> Result<Vec<LogEntry>> {
        stream::iter(versions)
            .map(|version| self.read_entry(table, version))
            .buffered(16)
            .try_collect()
            .await
    }

    async fn read_entry(&self, table: &TableName, version: u64) -> Result<LogEntry> {
        let commit = self
            .store
            .objects()
            .get(&table.commit_file(version))
            .await?;
        let committed_at = commit.meta.last_modified;
        let bytes = commit.bytes().await?;
        let mut entry = LogEntry {
            version,
            committed_at,
            summary: String::new(),
            released: Vec::new(),
            changes_rows: false,
        };
        for action in serde_json::Deserializer::from_slice(&bytes).into_iter() {
            match action? {
                Action::Add(file) => entry.changes_rows |= file.data_change,
                Action::Remove(file) => {
                    entry.changes_rows |= file.data_change;
                    entry
                        .released
                        .push(format!("{}/{}", table.folder(), file.path))
                }
                Action::CommitInfo(mut info) => {
                    let note = info
                        .info
                        .remove(NOTE_KEY)
                        .and_then(|note| serde_json::from_value(note).ok());
                    let note = note.unwrap_or(Note {
                        summary: info.operation.unwrap_or_default(),
                        ..Note::default()
                    });
                    entry.summary = note.summary;
                    entry.released.extend(note.released);
                }
                _ => {}
            }
        }
        Ok(entry)
    }

    /// Keeps the log quick to open and the private folder small. What fails here is left for maintenance.
    pub(crate) async fn after_commit(&self, table: &TableName, version: u64, actions: usize) {
        if let Err(error) = self.checkpoint_if_due(table, version, actions as u64).await {
            tracing::warn!(%table, %error, "could not write a checkpoint");
        }
        if let Err(error) = self.clear_superseded(table, version).await {
            tracing::debug!(%table, %error, "left superseded state for vacuum");
        }
    }

    /// A checkpoint has every file and a week's removals, so it waits until the commits since the last one outweigh it.
    async fn checkpoint_if_due(&self, table: &TableName, version: u64, actions: u64) -> Result<()> {
        #[derive(Default, Deserialize)]
        struct Last {
            version: u64,
            size: u64,
        }

        if version == 0 || !version.is_multiple_of(CHECKPOINT_INTERVAL) {
            return Ok(());
        }
        let last = self
            .fetch(table.log_folder().join("_last_checkpoint"))
            .await?;
        let last: Last = last
            .and_then(|json| serde_json::from_slice(&json).ok())
            .unwrap_or_default();
        if version.saturating_sub(last.version) * (ACTIONS_PER_COMMIT + actions) >= last.size {
            self.checkpoint(table).await?;
        }
        Ok(())
    }

    /// Data files are not touched, since readers of earlier versions need them.
    async fn clear_superseded(&self, table: &TableName, version: u64) -> Result<()> {
        let Some(end) = version
            .checked_sub(KEPT_STATES)
            .filter(|end| end.is_multiple_of(CLEARING_INTERVAL))
        else {
            return Ok(());
        };
        let versions = (end.saturating_sub(CLEARING_INTERVAL)..end).collect();
        let entries = self.read_entries(table, versions).await?;
        let released = entries.into_iter().flat_map(|entry| entry.released);
        let released = released.filter_map(|path| Path::parse(path).ok());
        let private = table.private_folder();
        self.delete(
            released
                .filter(|path| path.prefix_matches(&private))
                .collect(),
        )
        .await
    }

    /// Writes a classic checkpoint of the latest version, unless it has one.
    pub async fn checkpoint(&self, table: &TableName) -> Result<()> {
        let mut delta = DeltaTable::new(self.log_store(table)?);
        delta.load().await?;
        Ok(create_checkpoint(&delta, None).await?)
    }

    /// Deletes the log entries from before `cutoff` that a checkpoint has made needless.
    pub async fn expire_log(&self, table: &Snapshot, cutoff: DateTime<Utc>) -> Result<()> {
        let Some(latest) = table.version() else {
            return Ok(());
        };
        // The version that was current at the cutoff must stay readable, as well as those after it.
        let log = self.store.list(Some(&table.name.log_folder())).await?;
        let first_recent = log
            .iter()
            .filter(|file| file.last_modified >= cutoff)
            .filter_map(commit_version)
            .min();
        let keep = first_recent.map_or(latest, |version| version.saturating_sub(1));
        cleanup_expired_logs_for(
            keep,
            self.log_store(&table.name)?.as_ref(),
            cutoff.timestamp_millis(),
            None,
        )
        .await?;
        Ok(())
    }
}
