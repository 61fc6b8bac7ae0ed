//! Stores, snapshots, the one commit path and maintenance. The only crate that names `deltalake`.
//!
//! To change a table: take its [`Snapshot`], write files through a [`Draft`], then [`Draft::commit`] them against
//! that snapshot. The commit also publishes the caller's own state, so a table's rows and the record of how they
//! came to be can never disagree. If anyone else committed first, nothing changes and the caller starts over.

mod annotate;
mod bookmark;
mod bounds;
mod cache;
mod cloud;
mod columnless;
mod commit;
mod encode;
mod error;
mod folder;
mod foreign;
mod log;
mod metadata;
mod pages;
mod reader;
mod removal;
mod schema;
mod scratch;
mod snapshot;
mod state;
mod statistics;
mod store;
mod table;
mod vacuum;
mod writer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub use bookmark::Bookmark;
pub use bounds::Bounds;
pub use commit::{Change, Commit, Draft};
pub use encode::{Encodings, Observer};
pub use error::{Error, Result};
pub use foreign::Overwrite;
pub use log::LogEntry;
pub use metadata::Descriptions;
pub use pages::Paged;
pub use reader::FileReader;
pub use removal::{ARCHIVE, is_half_removed};
pub use schema::{
    DROP, LINE, LINEAGE, PARTITION_DATE, SOURCE_FILE, conform, date_column, is_lineage,
    partition_index, storable,
};
pub use snapshot::Snapshot;
pub use state::FORMAT_VERSION;
pub use store::Store;
pub use table::{DataFile, DropRange, Layer, TableName};
pub use vacuum::Swept;
pub use writer::TableWriter;

/// The Delta tables under one root. Clones share a cache of snapshots.
#[derive(Clone, Debug)]
pub struct Lake {
    store: Store,
    encodings: Encodings,
    descriptions: Arc<HashMap<TableName, Descriptions>>,
    snapshots: Arc<Mutex<cache::Cache>>,
}

impl Lake {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            encodings: Encodings::default(),
            descriptions: Arc::default(),
            snapshots: Arc::default(),
        }
    }

    pub fn with_encodings(self, encodings: Encodings) -> Self {
        Self { encodings, ..self }
    }

    /// Every commit to one of these tables brings its descriptions up to date.
    pub fn with_descriptions(self, descriptions: HashMap<TableName, Descriptions>) -> Self {
        Self {
            descriptions: descriptions.into(),
            ..self
        }
    }

    /// Shares the other's snapshots if it is the same lake, so that a process holds a large ledger only once.
    pub fn with_snapshots_of(mut self, other: &Self) -> Self {
        if self.store.location == other.store.location {
            self.snapshots = other.snapshots.clone();
        }
        self
    }

    pub fn encodings(&self) -> Encodings {
        self.encodings
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Where another Delta reader finds the table.
    pub fn location(&self, table: &TableName) -> String {
        format!("{}/{}", self.store, table.folder())
    }
}

/// Locks a mutex whose contents stay valid even if a holder panicked.
fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
