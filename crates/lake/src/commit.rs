//! The one commit path.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use chrono::Utc;
use deltalake::kernel::transaction::CommitData;
use deltalake::kernel::{Action, Add, Metadata, Remove, Transaction};
use deltalake::protocol::{DeltaOperation, SaveMode};
use object_store::path::Path;
use object_store::{ObjectStoreExt, PutMode};
use serde::Serialize;
use serde_json::json;

use crate::log::{self, Note};
use crate::pages::Entries;
use crate::snapshot::{Head, Parsed};
use crate::state::{self, State};
use crate::{
    DataFile, Error, FORMAT_VERSION, Lake, Paged, Result, Snapshot, TableName, TableWriter, lock,
};

/// Everything that one commit does to a table.
#[derive(Debug)]
pub struct Change<S> {
    /// From [`storable`](crate::storable). Files that stay must be readable as this schema.
    pub schema: SchemaRef,
    pub add: Vec<DataFile>,
    pub remove: Vec<DataFile>,
    /// False for a compaction, which streaming readers then skip.
    pub changes_rows: bool,
    /// Comes back from [`Snapshot::state`] or [`Snapshot::paged_state`].
    pub state: S,
    /// The paths of other files that `state` refers to.
    pub attachments: Vec<String>,
    /// A line for the table's history.
    pub summary: String,
}

#[derive(Debug)]
#[must_use]
pub enum Commit {
    Done(Arc<Snapshot>),
    /// Another writer changed the table since the snapshot. Nothing of this change took effect.
    Conflict,
}

/// The files written towards one commit. It knows them all, so it can remove those that end up unused.
#[derive(Clone, Debug)]
pub struct Draft {
    lake: Lake,
    written: Arc<Mutex<Vec<Path>>>,
}

impl Lake {
    pub fn draft(&self) -> Draft {
        Draft {
            lake: self.clone(),
            written: Arc::default(),
        }
    }
}

impl Draft {
    pub fn lake(&self) -> &Lake {
        &self.lake
    }

    /// A writer of rows of `schema`, into a table's folder or its private folder.
    pub fn writer(&self, folder: Path, schema: SchemaRef) -> TableWriter {
        TableWriter::new(self.clone(), folder, schema)
    }

    pub(crate) fn track(&self, path: Path) {
        lock(&self.written).push(path);
    }

    pub(crate) async fn put(&self, path: Path, bytes: Vec<u8>) -> Result<()> {
        self.track(path.clone());
        let stored = self.lake.store.objects().put(&path, bytes.into()).await;
        stored
            .map(drop)
            .map_err(|error| self.lake.store.fault(error))
    }

    /// Removes what was written and not committed, as far as the store allows. Vacuum takes the rest.
    pub async fn discard(&self) {
        let written = std::mem::take(&mut *lock(&self.written));
        if let Err(error) = self.lake.delete(written).await {
            tracing::debug!(%error, "left unused files for vacuum");
        }
    }

    /// Publishes `change` as the version after `base`, unless that version exists.
    ///
    /// There is no retry on a newer version, because the change was worked out from `base`. After an error the commit
    /// may or may not have happened: take a new snapshot and look.
    pub async fn commit<S: Serialize>(&self, base: &Snapshot, change: Change<S>) -> Result<Commit> {
        let parsed = Parsed::NotYet { pages: Vec::new() };
        self.publish(base, change, Entries::default(), parsed).await
    }

    /// The same, for a state of which only the changes are to be written.
    pub async fn commit_paged<S: Paged>(
        &self,
        base: &Snapshot,
        change: Change<&S>,
    ) -> Result<Commit> {
        let (entries, before) = match &base.head {
            Some(head)
                if !base.is_of_earlier_format()
                    && let Some(before) = base.paged_state::<S>()?
                    && !change.state.disowns(&before) =>
            {
                (head.state.entries.clone(), Some(before))
            }
            _ => Default::default(),
        };
        let entries = entries
            .updated(self, &base.name, before.as_deref(), change.state)
            .await?;
        let parsed = Parsed::As(Arc::new(change.state.clone()));
        self.publish(base, change, entries, parsed).await
    }

    pub(crate) async fn publish<S: Serialize>(
        &self,
        base: &Snapshot,
        change: Change<S>,
        entries: Entries,
        parsed: Parsed,
    ) -> Result<Commit> {
        let table = &base.name;
        base.check_allows(&change)?;
        if change.schema.fields().is_empty() {
            return Err(Error::Data(format!(
                "{table} would have no columns, and no reader could open it"
            )));
        }
        let version = base.version().map_or(0, |version| version + 1);
        let state_id = state::new_id(version);
        let pages: Vec<_> = entries.paths(table).map(String::from).collect();
        let state = State {
            format_version: FORMAT_VERSION,
            changed_at: base
                .changed_at()
                .filter(|_| !change.changes_rows)
                .unwrap_or_else(Utc::now),
            attachments: change.attachments.clone(),
            body: serde_json::value::to_raw_value(&change.state)?,
            entries,
        };
        let metadata = self.lake.metadata(base, &change.schema)?;
        let attached: HashSet<&str> = change
            .attachments
            .iter()
            .chain(&pages)
            .map(String::as_str)
            .collect();
        let entry = log_entry(base, &change, &attached, &metadata, state_id)?;

        let state_path = state::path(table, state_id);
        self.put(state_path.clone(), serde_json::to_vec(&state)?)
            .await?;

        // While the outcome is unknown nothing may be discarded, so the draft forgets its files for now.
        let mut written = std::mem::take(&mut *lock(&self.written));
        lock(&self.lake.snapshots).propose(table, state_id, &parsed);
        let won = self.lake.claim_version(table, version, entry).await?;
        if won {
            let used: HashSet<&str> = change
                .add
                .iter()
                .map(|file| file.path.as_str())
                .chain(attached)
                .collect();
            written.retain(|path| !used.contains(path.as_ref()) && *path != state_path);
        }
        *lock(&self.written) = written;
        self.discard().await;
        if !won {
            return Ok(Commit::Conflict);
        }

        // The commit stands, whatever happens from here on.
        let commit_file = self
            .lake
            .commit_meta(table, version)
            .await
            .unwrap_or_default();

        let removed: HashSet<&str> = change
            .remove
            .iter()
            .chain(&change.add)
            .map(|file| file.path.as_str())
            .collect();
        let mut files: Vec<_> = base
            .files
            .iter()
            .filter(|file| !removed.contains(file.path.as_str()))
            .cloned()
            .collect();
        let actions = change.add.len() + change.remove.len();
        files.extend(change.add);
        let head = Head {
            version,
            commit_file,
            metadata,
            state_id,
            state,
            parsed: Mutex::new(parsed),
        };
        let snapshot = lock(&self.lake.snapshots).insert(Snapshot {
            name: table.clone(),
            schema: change.schema,
            files,
            overwrite: None,
            alien: None,
            head: Some(head),
        });
        self.lake.after_commit(table, version, actions).await;
        Ok(Commit::Done(snapshot))
    }
}

impl Lake {
    /// Whether `entry` is now the table's commit `version`.
    async fn claim_version(&self, table: &TableName, version: u64, entry: Bytes) -> Result<bool> {
        let (objects, path) = (self.store.objects(), table.commit_file(version));
        let Err(error) = objects
            .put_opts(&path, entry.clone().into(), PutMode::Create.into())
            .await
        else {
            return Ok(true);
        };
        // A reply can be lost, and a retried request can collide with its own first try. The entry holds a random
        // state id, so its bytes tell whose commit is there.
        let found = async { objects.get(&path).await?.bytes().await }.await;
        found
            .map(|found| found == entry)
            .map_err(|_| self.store.fault(error))
    }
}

fn log_entry<S>(
    base: &Snapshot,
    change: &Change<S>,
    attached: &HashSet<&str>,
    metadata: &Metadata,
    state_id: i64,
) -> Result<Bytes> {
    let now = Utc::now().timestamp_millis();
    let folder = format!("{}/", base.name.folder());
    let relative = |file: &DataFile| match file.path.strip_prefix(&folder) {
        Some(path) => Ok(path.to_owned()),
        None => Err(Error::Data(format!(
            "{} is not a file of {}",
            file.path, base.name
        ))),
    };
    let partition_values = |metadata: &Metadata, file: &DataFile| {
        let value = file.partition_date.map(|date| date.to_string());
        HashMap::from_iter(
            metadata
                .partition_columns()
                .first()
                .map(|column| (column.clone(), value)),
        )
    };

    let before = base.head.as_ref().map(|head| &head.metadata);
    let mut actions = Vec::new();
    if base.head.is_none() {
        actions.push(Action::Protocol(serde_json::from_value(
            json!({"minReaderVersion": 1, "minWriterVersion": 2}),
        )?));
    }
    if before != Some(metadata) {
        actions.push(Action::Metadata(metadata.clone()));
    }
    for file in &change.remove {
        actions.push(Action::Remove(Remove {
            path: relative(file)?,
            data_change: change.changes_rows,
            deletion_timestamp: Some(now),
            extended_file_metadata: Some(true),
            partition_values: before.map(|before| partition_values(before, file)),
            size: Some(file.bytes.cast_signed()),
            ..Remove::default()
        }));
    }
    for file in &change.add {
        actions.push(Action::Add(Add {
            path: relative(file)?,
            partition_values: partition_values(metadata, file),
            size: file.bytes.cast_signed(),
            modification_time: now,
            data_change: change.changes_rows,
            stats: file.statistics.clone(),
            ..Add::default()
        }));
    }

    let operation = if change.changes_rows {
        let mode = if change.remove.is_empty() {
            SaveMode::Append
        } else {
            SaveMode::Overwrite
        };
        DeltaOperation::Write {
            mode,
            partition_by: None,
            predicate: None,
        }
    } else {
        DeltaOperation::Optimize {
            predicate: None,
            target_size: crate::writer::FILE_BYTES as i64,
        }
    };
    let released = base
        .attachments()
        .into_iter()
        .filter(|path| !attached.contains(path.as_str()))
        .collect();
    let note = serde_json::to_value(Note {
        summary: change.summary.clone(),
        released,
    })?;
    // No `lastUpdated`, so that no retention setting can expire the transaction.
    let transaction = Transaction {
        app_id: state::APPLICATION_ID.into(),
        version: state_id,
        last_updated: None,
    };
    let commit = CommitData::new(
        actions,
        operation,
        HashMap::from([(log::NOTE_KEY.into(), note)]),
        vec![transaction],
    );
    commit
        .get_bytes()
        .map_err(|error| Error::Data(error.to_string()))
}
