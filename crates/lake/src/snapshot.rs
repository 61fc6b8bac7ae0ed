//! A table at one version.

use std::any::Any;
use std::io;
use std::sync::{Arc, Mutex};

use arrow::datatypes::{Schema, SchemaRef};
use bytes::Bytes;
use chrono::{DateTime, Utc};
use deltalake::DeltaTableError;
use deltalake::kernel::engine::arrow_conversion::TryIntoArrow;
use deltalake::kernel::{EagerSnapshot, LogicalFileView, Metadata, Protocol};
use deltalake::logstore::{LogStoreRef, StorageConfig, default_logstore};
use object_store::ObjectMeta;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use serde::de::DeserializeOwned;

use crate::state::{self, State};
use crate::{
    DataFile, Error, FORMAT_VERSION, Lake, Layer, Overwrite, PARTITION_DATE, Paged, Result,
    TableName, lock, statistics, storable,
};

/// A table's files and state, as one commit left them. A table that does not exist has an empty snapshot.
#[derive(Debug)]
pub struct Snapshot {
    pub name: TableName,
    pub schema: SchemaRef,
    pub files: Vec<DataFile>,
    /// Another tool's change to its rows, which its state knows nothing of.
    pub overwrite: Option<Overwrite>,
    /// Why its rows can be neither read nor written.
    pub(crate) alien: Option<String>,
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
    pub parsed: Mutex<Parsed>,
}

/// A ledger of thousands of files is too large to parse for every question, or for one that does not need it.
#[derive(Clone, Debug)]
pub(crate) enum Parsed {
    NotYet { pages: Vec<Bytes> },
    As(Arc<dyn Any + Send + Sync>),
}

impl Snapshot {
    pub fn absent(name: TableName) -> Self {
        Self {
            name,
            schema: Arc::new(Schema::empty()),
            files: Vec::new(),
            overwrite: None,
            alien: None,
            head: None,
        }
    }

    pub fn version(&self) -> Option<u64> {
        self.head.as_ref().map(|head| head.version)
    }

    /// Tells it from an earlier table of the same name.
    pub fn id(&self) -> Option<&str> {
        self.head.as_ref().map(|head| head.metadata.id())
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

    /// Whether its state is stored in an earlier format, which its next commit leaves behind.
    pub fn is_of_earlier_format(&self) -> bool {
        (self.head.as_ref()).is_some_and(|head| head.state.format_version < FORMAT_VERSION)
    }

    /// The state that [`Draft::commit`](crate::Draft::commit) was last given.
    pub fn state<T: DeserializeOwned + Send + Sync + 'static>(&self) -> Result<Option<Arc<T>>> {
        let Some(Head { state, .. }) = &self.head else {
            return Ok(None);
        };
        match state.entries.is_empty() {
            true => serde_json::from_str(state.body.get()).map_err(|error| self.damaged(error)),
            false => Err(self.damaged("it has pages, where none are expected")),
        }
    }

    /// The state that [`Draft::commit_paged`](crate::Draft::commit_paged) was last given.
    pub fn paged_state<T: Paged>(&self) -> Result<Option<Arc<T>>> {
        let Some(Head { state, parsed, .. }) = &self.head else {
            return Ok(None);
        };
        let mut parsed = lock(parsed);
        let parse = |pages| {
            let mut whole: T = serde_json::from_str(state.body.get())?;
            state.entries.read_into(&mut whole, pages)?;
            Ok::<_, io::Error>(Arc::new(whole))
        };
        let whole = match &*parsed {
            Parsed::NotYet { pages } => parse(pages).map_err(|error| self.damaged(error))?,
            Parsed::As(whole) => {
                (whole.clone().downcast()).map_err(|_| self.damaged("it is of another kind"))?
            }
        };
        *parsed = Parsed::As(whole.clone());
        Ok(Some(whole))
    }

    /// That state without what its pages hold, which spares parsing those. It may have them nonetheless.
    pub fn unpaged_state<T: Paged>(&self) -> Result<Option<Arc<T>>> {
        match &self.head {
            Some(head) if matches!(*lock(&head.parsed), Parsed::NotYet { .. }) => {
                serde_json::from_str(head.state.body.get()).map_err(|error| self.damaged(error))
            }
            _ => self.paged_state(),
        }
    }

    fn damaged(&self, why: impl std::fmt::Display) -> Error {
        Error::Incompatible(format!("the state of {} is damaged: {why}", self.name))
    }

    /// The files besides its own that the table cannot do without.
    pub(crate) fn attachments(&self) -> Vec<String> {
        let Some(head) = &self.head else {
            return Vec::new();
        };
        let mut paths = head.state.attachments.clone();
        paths.push(state::path(&self.name, head.state_id).into());
        paths.extend(head.state.entries.paths(&self.name).map(String::from));
        paths
    }
}

impl Lake {
    /// The table's latest version.
    pub async fn snapshot(&self, table: &TableName) -> Result<Arc<Snapshot>> {
        let snapshot = self.snapshot_of_any(table).await?;
        snapshot.check_is_ours().map(|()| snapshot)
    }

    /// The same, even of a table that fails [`Snapshot::check_is_ours`]. Only its state is then of use.
    pub async fn snapshot_of_any(&self, table: &TableName) -> Result<Arc<Snapshot>> {
        let cached = lock(&self.snapshots).get(table);
        if let Some(cached) = &cached
            && self.is_latest(cached).await?
        {
            return Ok(cached.clone());
        }
        match self.read_snapshot(table).await {
            Ok(snapshot) => Ok(lock(&self.snapshots).replace(cached, snapshot)),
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
            tables.extend(self.tables_of(layer).await?);
        }
        tables.sort();
        Ok(tables)
    }

    pub async fn has_tables(&self) -> Result<bool> {
        for layer in Layer::ALL {
            if !self.tables_of(layer).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn tables_of(&self, layer: Layer) -> Result<Vec<TableName>> {
        let listing = self
            .store
            .objects()
            .list_with_delimiter(Some(&layer.as_str().into()))
            .await;
        let folders = listing
            .map_err(|error| self.store.fault(error))?
            .common_prefixes;
        let table = |folder: &Path| Some(TableName::new(layer, folder.filename()?));
        Ok(folders.iter().filter_map(table).collect())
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
        self.store.find(&table.commit_file(version)).await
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
        let alien = |why: &str| format!("the Delta table at {} {why}", self.location(table));
        let Some(state_id) = found.state_id else {
            let why = "was not made by Lakewright, which will not overwrite it. Move it, or use another name";
            return Ok(Snapshot {
                alien: Some(alien(why)),
                ..Snapshot::absent(table.clone())
            });
        };
        let is_raised =
            found.protocol.min_reader_version() > 1 || found.protocol.min_writer_version() > 2;
        let alien = is_raised.then(|| {
            alien("was raised above protocol 1/2 by another tool. Put its folder back from a backup, or delete it to build it anew")
        });
        found
            .files
            .sort_by(|a, b| (a.drops, &a.path).cmp(&(b.drops, &b.path)));
        let version = found.version;
        let ((state, pages), commit_file) = match futures::try_join!(
            self.read_state(table, state_id),
            self.commit_meta(table, version)
        ) {
            // Superseded state is soon cleared.
            Err(Error::Incompatible(_))
                if self.commit_meta(table, version + 1).await?.is_some() =>
            {
                return Err(Error::Storage("it changed while it was being read".into()));
            }
            read => read?,
        };
        let head = Head {
            version,
            commit_file,
            metadata: found.metadata,
            state_id,
            state,
            parsed: Mutex::new(Parsed::NotYet { pages }),
        };
        Ok(Snapshot {
            name: table.clone(),
            schema: storable(&found.schema)?,
            overwrite: self
                .overwrite(table, state::version_of(state_id), version, &found.files)
                .await?,
            files: found.files,
            alien,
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

pub(crate) fn data_file(table: &TableName, file: &LogicalFileView) -> DataFile {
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
