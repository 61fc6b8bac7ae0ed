//! Tables without columns. The first release could commit one, and deltalake will not list the files of one. They are
//! read here, so that the next commit can put the table right.

use std::collections::HashSet;

use deltalake::kernel::Action;
use object_store::ObjectStoreExt;

use crate::{DataFile, Lake, Result, TableName, state};

impl Lake {
    /// The files of that version, and the id of its state. The commit that took the columns away replaced every file,
    /// so the log before it does not matter.
    pub(crate) async fn replay_columnless(
        &self,
        table: &TableName,
        version: u64,
    ) -> Result<(Vec<DataFile>, Option<i64>)> {
        let (mut files, mut removed, mut state_id) = (Vec::new(), HashSet::new(), None);
        for version in (0..=version).rev() {
            let entry = self
                .store
                .objects()
                .get(&table.commit_file(version))
                .await?;
            let mut set_the_schema = false;
            for action in serde_json::Deserializer::from_slice(&entry.bytes().await?).into_iter() {
                match action? {
                    Action::Metadata(_) => set_the_schema = true,
                    Action::Remove(file) => drop(removed.insert(file.path)),
                    Action::Add(file) if !removed.contains(&file.path) => files.push(DataFile {
                        path: format!("{}/{}", table.folder(), file.path),
                        bytes: file.size.cast_unsigned(),
                        rows: 0,
                        partition_date: None,
                        drops: None,
                        statistics: None,
                    }),
                    Action::Txn(ours) if ours.app_id == state::APPLICATION_ID => {
                        state_id = state_id.or(Some(ours.version));
                    }
                    _ => {}
                }
            }
            if set_the_schema {
                break;
            }
        }
        Ok((files, state_id))
    }
}
