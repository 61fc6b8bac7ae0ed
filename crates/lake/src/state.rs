//! The state that is published with each commit.
//!
//! It is a JSON file in the table's private folder, named by the version of a Delta `txn` action. Of all that a
//! commit can carry, only `txn` outlasts checkpoints, log expiry and other tools' compaction.

use bytes::Bytes;
use chrono::{DateTime, Utc};
use futures::future::try_join_all;
use object_store::path::Path;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::pages::Entries;
use crate::{Error, Lake, Result, TableName};

/// The version of everything that Lakewright keeps in a lake besides plain Delta.
pub const FORMAT_VERSION: u32 = 2;

pub(crate) const APPLICATION_ID: &str = "lakewright";

/// The table version in the high half keeps ids rising, as `txn` expects. The random half keeps racing writers apart.
pub(crate) fn new_id(version: u64) -> i64 {
    ((version << 32) | u64::from(uuid::Uuid::new_v4().as_fields().0)).cast_signed()
}

/// The table version whose commit named this state.
pub(crate) fn version_of(id: i64) -> u64 {
    id.cast_unsigned() >> 32
}

pub(crate) fn path(table: &TableName, id: i64) -> Path {
    table.private_folder().join(format!("state-{id:016x}.json"))
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct State {
    pub format_version: u32,
    /// When the last commit that was not a compaction was made.
    pub changed_at: DateTime<Utc>,
    /// Files besides the table's own that `body` refers to, which vacuum must keep.
    pub attachments: Vec<String>,
    pub body: Box<RawValue>,
    /// Format version 1 has these in `body`.
    #[serde(default, skip_serializing_if = "Entries::is_empty")]
    pub entries: Entries,
}

impl Lake {
    /// With the bytes of its pages.
    pub(crate) async fn read_state(
        &self,
        table: &TableName,
        id: i64,
    ) -> Result<(State, Vec<Bytes>)> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }

        let path = path(table, id);
        let damaged = |path: &Path, why: &dyn std::fmt::Display| {
            Error::Incompatible(format!(
                "the state of {table}, {}/{path}, {why}. Restore it from a backup, or delete the table's folder to build \
                 the table anew",
                self.store
            ))
        };
        let fetch = |path: Path| async move {
            let found = self.fetch(path.clone()).await?;
            found.ok_or_else(|| damaged(&path, &"is missing"))
        };
        let bytes = fetch(path.clone()).await?;
        let unreadable = |error| damaged(&path, &format_args!("cannot be read ({error})"));
        let Versioned { format_version } = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if format_version > FORMAT_VERSION {
            return Err(Error::Incompatible(format!(
                "{table} was written by a newer Lakewright, in format version {format_version}; this one reads up to \
                 version {FORMAT_VERSION}. Upgrade Lakewright"
            )));
        }
        let state: State = serde_json::from_slice(&bytes).map_err(unreadable)?;
        let pages = try_join_all(state.entries.paths(table).map(fetch)).await?;
        Ok((state, pages))
    }
}
