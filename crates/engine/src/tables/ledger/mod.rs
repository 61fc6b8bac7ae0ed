//! What became of each landing file of one source. It is the state of the source's staging table.

mod entry;
mod erased;
mod files;
mod paging;

use std::collections::BTreeMap;
use std::sync::Arc;

use lakewright_lake::{DataFile, Snapshot};
use lakewright_models::{Content, Fingerprint, History, Slices};
use lakewright_values::Notations;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use entry::HELD;
pub(crate) use entry::{Entry, Readings, Sighting, StagedDrop, Status, Typing, Withdrawn};
pub use erased::hiding;
pub(crate) use erased::{ERASED, Erased};
pub(crate) use files::Files;

use super::version::TableState;
use crate::Result;

/// Invariant: the staging table holds exactly the rows of the live drops, and `malformed` and `invalid` hold
/// exactly their refusals.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// The highest drop id given out. Ids are never used twice, and give the load order.
    pub last_drop: i64,
    /// Stored in pages. Only format version 1 has them here.
    #[serde(
        default,
        skip_serializing,
        rename = "paths",
        deserialize_with = "paging::version_1"
    )]
    pub files: Files,
    /// Changes whenever `files` does. Nil if there never were any.
    #[serde(default)]
    pub revision: Uuid,
    /// Each distinct list of columns once, since thousands of drops share a few.
    pub headers: Vec<Vec<String>>,
    /// The source's types that every [`Typing`] and `invalid` were worked out under.
    pub types: Fingerprint,
    /// And the revision of the rules for values.
    #[serde(default)]
    pub typed_by: u32,
    /// Quarantine files of records that could not be staged.
    pub malformed: Vec<DataFile>,
    /// Quarantine files of staged rows with a value that is not of its column's type.
    pub invalid: Vec<DataFile>,
    /// Of `staging.<source>` and of `source.<source>`, whose editions are the fingerprints of their content.
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub staged_history: History,
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub typed_history: History<Readings>,
    #[serde(default, skip_serializing_if = "Erased::is_empty")]
    pub erased: Erased,
    /// Of the drops that have lost rows to an erasure, since those may have been all that showed it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub notation_when_whole: BTreeMap<i64, Notations>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renamed_from: Option<FormerSelf>,
}

/// The staging table that a ledger was carried over from, as it then was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerSelf {
    pub name: String,
    pub table_id: Option<String>,
    pub revision: Uuid,
}

impl Ledger {
    pub fn of(staging: &Snapshot) -> Result<Arc<Self>> {
        Ok(staging.paged_state()?.unwrap_or_default())
    }

    /// Whether it has rows that an earlier release typed.
    pub fn is_typed_by_earlier_release(&self) -> bool {
        self.typed_by < lakewright_values::REVISION && self.files.live().next().is_some()
    }

    pub fn header_index(&mut self, columns: Vec<String>) -> usize {
        self.headers
            .iter()
            .position(|known| *known == columns)
            .unwrap_or_else(|| {
                self.headers.push(columns);
                self.headers.len() - 1
            })
    }

    /// The content of `staging.<source>`.
    pub fn staged_content(&self) -> Content {
        Content {
            basis: Fingerprint::default(),
            slices: Slices::Drops(self.files.slices().clone()),
        }
    }

    /// The content of `source.<source>`. A drop's notation follows from its bytes and the types, so needs no stamp.
    pub fn typed_content(&self) -> Content {
        let mut slices = self.files.slices().clone();
        self.files.held().for_each(|drop| slices.set(drop, None));
        Content {
            basis: Fingerprint::of(&(self.types, self.typed_by)),
            slices: Slices::Drops(slices),
        }
    }
}

impl TableState for Ledger {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        let withdrawn = self.files.unusual().flat_map(|(_, entry)| &entry.withdrawn);
        withdrawn
            .flat_map(|kept| kept.rows.iter().chain(&kept.malformed))
            .chain(&self.malformed)
            .chain(&self.invalid)
            .chain(self.staged_history.files())
            .chain(self.typed_history.files())
    }
}
