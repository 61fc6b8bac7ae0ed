//! Tells that a table is still as it was, without reading its log or its state.

use object_store::ObjectMeta;
use serde::{Deserialize, Serialize};

use crate::{Lake, Result, Snapshot, TableName, state};

/// One version of a table in one copy of a lake. It is small, and can be stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bookmark {
    pub table: TableName,
    pub version: u64,
    state_id: i64,
    /// The ETags of the version's log entry and state file.
    e_tags: [String; 2],
}

impl Bookmark {
    pub fn is_of(&self, snapshot: &Snapshot) -> bool {
        let head = snapshot.head.as_ref();
        snapshot.name == self.table && head.is_some_and(|head| head.state_id == self.state_id)
    }
}

impl Lake {
    /// None if the table does not exist, or the store gives no ETags.
    pub async fn bookmark(&self, snapshot: &Snapshot) -> Result<Option<Bookmark>> {
        let Some(head) = &snapshot.head else {
            return Ok(None);
        };
        let state_file = self
            .store
            .find(&state::path(&snapshot.name, head.state_id))
            .await?;
        let e_tags = e_tags(head.commit_file.clone(), state_file);
        Ok(e_tags.map(|e_tags| Bookmark {
            table: snapshot.name.clone(),
            version: head.version,
            state_id: head.state_id,
            e_tags,
        }))
    }

    /// Whether that version is the table's latest, and its files have not been touched.
    pub async fn is_at(&self, bookmark: &Bookmark) -> Result<bool> {
        let Bookmark { table, version, .. } = bookmark;
        let state_file = state::path(table, bookmark.state_id);
        let (commit_file, state_file, next) = futures::try_join!(
            self.commit_meta(table, *version),
            self.store.find(&state_file),
            self.commit_meta(table, version.saturating_add(1))
        )?;
        Ok(next.is_none() && e_tags(commit_file, state_file).as_ref() == Some(&bookmark.e_tags))
    }
}

fn e_tags(commit_file: Option<ObjectMeta>, state_file: Option<ObjectMeta>) -> Option<[String; 2]> {
    Some([commit_file?.e_tag?, state_file?.e_tag?])
}
