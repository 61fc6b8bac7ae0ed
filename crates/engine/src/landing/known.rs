//! Remembers the hashes of files that were touched or copied since the ledger last saw them, so that they are read once.
//!
//! The ledger names the version that it saw, but touching a file must commit nothing. So the new version waits in this
//! note for the source's next commit. Losing the note costs one more read of those files.

use std::collections::BTreeMap;

use lakewright_lake::{Store, TableName};
use lakewright_models::Fingerprint;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::LandingFile;
use crate::Result;
use crate::work::note;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct KnownHashes(BTreeMap<String, (String, Fingerprint)>);

impl KnownHashes {
    pub async fn load(lake: &Store, staging: &TableName) -> Result<Self> {
        Ok(note::read(lake, &path(staging)).await?.unwrap_or_default())
    }

    pub fn get(&self, file: &LandingFile) -> Option<Fingerprint> {
        self.0
            .get(&file.path)
            .filter(|(known, _)| *known == file.version())
            .map(|(_, hash)| *hash)
    }

    /// Keeps what is known of `files`, and of those others that are `kept`.
    pub async fn save(
        &self,
        lake: &Store,
        staging: &TableName,
        files: &[LandingFile],
        kept: impl Fn(&str) -> bool,
    ) {
        let mut next = self.clone();
        next.0.retain(|path, _| kept(path));
        let known =
            |file: &LandingFile| Some((file.path.clone(), (file.version().into(), file.hash?)));
        next.0.extend(files.iter().filter_map(known));
        if next != *self
            && let Err(error) = note::write(lake, &path(staging), &next).await
        {
            tracing::warn!(%error, "could not save the landing files' hashes; the next run reads them again");
        }
    }
}

fn path(staging: &TableName) -> Path {
    Path::from_iter([
        "_lakewright",
        "hashes-v1",
        &format!("{}.json", staging.name),
    ])
}
