//! A table at one version.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Schema, SchemaRef};
use chrono::{DateTime, Utc};
use deltalake::DeltaTableError;
use deltalake::kernel::engine::arrow_conversion::TryIntoArrow;
use deltalake::kernel::{EagerSnapshot, LogicalFileView, Metadata, Protocol};
use deltalake::logstore::{LogStoreRef, StorageConfig, default_logstore};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ObjectMeta, ObjectStoreExt};
use serde::de::DeserializeOwned;

use crate::state::{self, State};
use crate::{
    DataFile, Error, Lake, Layer, PARTITION_DATE, Result, TableName, lock, statistics, storable,
};

/// A table's files and state, as one commit left them. A table that does not exist has an empty snapshot.
#[derive(Debug)]
pub struct Snapshot {
    pub name: TableName,
    pub schema: SchemaRef,
    pub files: Vec<DataFile>,
    pub(crate) head: Option<Head>,
}

#[derive(Debug)]
pub(crate) struct Head {
    pub version: u64,
    /// Tells this commit from another of the same number, in a lake that was deleted and built again.
    pub commit_file: Option<ObjectMeta>,
    pub metadata: Metadata,
    pub state_id: i64,
    pub state: State,
    /// The state's body as its owner's type. A ledger of thousands of files is too large to parse for every question.
    pub parsed: OnceLock<Arc<dyn Any + Send + Sync>>,
}

impl Snapshot {
    pub fn absent(name: TableName) -> Self {
        Self {
            name,
            schema: Arc::new(Schema::empty()),
            files: Vec::new(),
            head: None,
        }
    }

    pub fn version(&self) -> Option<u64> {
        self.head.as_ref().map(|head| head.version)
    }

    /// False if it does not exist, or is one that the first release left without any.
    pub fn has_columns(&self) -> bool {
        !self.schema.fields().is_empty()
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// When it last changed, compaction aside.
    pub fn changed_at(&self) -> Option<DateTime<Utc>> {
        self.head.as_ref().map(|head| head.state.changed_at)
    }

    /// What the last [`Change`](crate::Change) gave as its state.
    pub fn state<T: DeserializeOwned + Send + Sync + 'static>(&self) -> Result<Option<Arc<T>>> {
        let Some(head) = &self.head else {
            return Ok(None);
        };
        if let Some(parsed) = head
            .parsed
            .get()
            .and_then(|parsed| parsed.clone().downcast().ok())
        {
            return Ok(Some(parsed));
        }
        let damaged =
            |error| Error::Incompatible(format!("the state of {} is damaged: {error}", self.name));
        let parsed: Arc<T> = serde_json::from_str(head.state.body.get()).map_err(damaged)?;
        head.parsed.get_or_init(|| parsed.clone());
        Ok(Some(parsed))
    }

    /// The files besides its own that the table cannot do without.
    pub(crate) fn attachments(&self) -> Vec<String> {
        let Some(head) = &self.head else {
            return Vec::new();
        };
        let mut paths = head.state.attachments.clone();
        paths.push(state::path(&self.name, head.state_id).into());
        paths
    }
}

impl Lake {
    /// The table's latest version.
    pub async fn snapshot(&self, table: &TableName) -> Result<Arc<Snapshot>> {
        let cached = lock(&self.snapshots).get(table).cloned();
        if let Some(cached) = cached
            && self.is_latest(&cached).await?
        {
            return Ok(cached);
        }
        match self.read_snapshot(table).await {
            Ok(snapshot) => Ok(self.remember(snapshot)),
            Err(Error::Storage(cause)) => {
                Err(self.store.fault(format_args!("reading {table}: {cause}")))
            }
            Err(other) => Err(other),
        }
    }

    /// The tables that the lake has a folder for, whatever the project says.
    pub async fn tables(&self) -> Result<Vec<TableName>> {
        let mut tables = Vec::new();
        for layer in Layer::ALL {
            let listing = self
                .store
                .objects()
                .list_with_delimiter(Some(&layer.as_str().into()))
                .await;
            let folders = listing
                .map_err(|error| self.store.fault(error))?
                .common_prefixes;
            tables.extend(
                folders
                    .iter()
                    .filter_map(|folder| Some(TableName::new(layer, folder.filename()?))),
            );
        }
        tables.sort();
        Ok(tables)
    }

    pub(crate) fn remember(&self, snapshot: Snapshot) -> Arc<Snapshot> {
        let snapshot = Arc::new(snapshot);
        lock(&self.snapshots).insert(snapshot.name.clone(), snapshot.clone());
        snapshot
    }

    async fn is_latest(&self, snapshot: &Snapshot) -> Result<bool> {
        let Some(Head {
            version,
            commit_file: Some(known),
            ..
        }) = &snapshot.head
        else {
            return Ok(false);
        };
        let (same, next) = futures::try_join!(
            self.commit_meta(&snapshot.name, *version),
            self.commit_meta(&snapshot.name, version + 1)
        )?;
        Ok(next.is_none() && same.as_ref() == Some(known))
    }

    pub(crate) async fn commit_meta(
        &self,
        table: &TableName,
        version: u64,
    ) -> Result<Option<ObjectMeta>> {
        self.meta(&table.commit_file(version)).await
    }

    pub(crate) async fn meta(&self, file: &Path) -> Result<Option<ObjectMeta>> {
        match self.store.objects().head(file).await {
            Ok(meta) => Ok(Some(meta)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.store.fault(error)),
        }
    }

    pub(crate) fn log_store(&self, table: &TableName) -> Result<LogStoreRef> {
        // deltalake wants a URL, but only passes its path to our store, so one scheme serves every kind of lake.
        let url = url::Url::parse(&format!("memory:///{}/", table.folder()))
            .map_err(|error| Error::Data(error.to_string()))?;
        let root = self.store.objects().clone();
        Ok(default_logstore(
            Arc::new(PrefixStore::new(root.clone(), table.folder())),
            root,
            &url,
            &StorageConfig::default(),
        ))
    }

    async fn read_snapshot(&self, table: &TableName) -> Result<Snapshot> {
        let log = self.log_store(table)?;
        let mut found = match EagerSnapshot::try_new(log.as_ref(), None).await {
            Ok(delta) => Found {
                version: delta.version(),
                metadata: delta.metadata().clone(),
                protocol: delta.protocol().clone(),
                schema: delta.schema().as_ref().try_into_arrow()?,
                files: delta
                    .log_data()
                    .iter()
                    .map(|file| data_file(table, &file))
                    .collect(),
                state_id: delta
                    .transaction_version(log.as_ref(), state::APPLICATION_ID)
                    .await?,
            },
            Err(DeltaTableError::NotATable(_)) => return Ok(Snapshot::absent(table.clone())),
            Err(error @ DeltaTableError::KernelError(_)) => {
                let delta = deltalake::kernel::Snapshot::try_new(log.as_ref(), None).await?;
                if delta.schema().num_fields() > 0 {
                    return Err(error.into());
                }
                let (files, state_id) = self.replay_columnless(table, delta.version()).await?;
                Found {
                    version: delta.version(),
                    metadata: delta.metadata().clone(),
                    protocol: delta.protocol().clone(),
                    schema: Schema::empty(),
                    files,
                    state_id,
                }
            }
            Err(error) => return Err(error.into()),
        };
        let foreign = |why: &str| {
            Error::Foreign(format!("the Delta table at {} {why}", self.location(table)))
        };
        let Some(state_id) = found.state_id else {
            return Err(foreign(
                "was not made by Lakewright, which will not overwrite it. Move it, or use another name",
            ));
        };
        if found.protocol.min_reader_version() > 1 || found.protocol.min_writer_version() > 2 {
            return Err(foreign(
                "was raised above protocol 1/2 by another tool. Restore it, or delete it to build it anew",
            ));
        }
        found
            .files
            .sort_by(|a, b| (a.drops, &a.path).cmp(&(b.drops, &b.path)));
        let version = found.version;
        let (state, commit_file) = futures::try_join!(
            self.read_state(table, state_id),
            self.commit_meta(table, version)
        )?;
        let head = Head {
            version,
            commit_file,
            metadata: found.metadata,
            state_id,
            state,
            parsed: OnceLock::new(),
        };
        Ok(Snapshot {
            name: table.clone(),
            schema: storable(&found.schema)?,
            files: found.files,
            head: Some(head),
        })
    }
}

/// What a table's log says.
struct Found {
    version: u64,
    metadata: Metadata,
    protocol: Protocol,
    schema: Schema,
    files: Vec<DataFile>,
    state_id: Option<i64>,
}

fn data_file(table: &TableName, file: &LogicalFileView) -> DataFile {
    let date = file.partition_values_map().remove(PARTITION_DATE).flatten();
    let statistics = file.stats();
    DataFile {
        path: format!("{}/{}", table.folder(), file.path()),
        bytes: file.size().cast_unsigned(),
        rows: file.num_records().unwrap_or_default() as u64,
        partition_date: date.and_then(|date| date.parse().ok()),
        drops: statistics.as_deref().and_then(statistics::drop_range),
        statistics,
    }
}
