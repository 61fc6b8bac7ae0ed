//! Remembers the content hash of each landing file's current version, so that an idle run opens none of them.
//!
//! It is kept outside the ledger because touching a file must commit nothing. Losing the note costs one more read of
//! the landing zone.

use std::collections::BTreeMap;

use lakewright_lake::{Store, TableName};
use lakewright_models::Fingerprint;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::LandingFile;
use crate::work::note;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct KnownHashes(BTreeMap<String, (String, Fingerprint)>);

impl KnownHashes {
    pub async fn load(lake: &Store, staging: &TableName) -> Self {
        note::read(lake, &path(staging)).await.unwrap_or_default()
    }

    pub fn get(&self, file: &LandingFile) -> Option<Fingerprint> {
        self.0
            .get(&file.path)
            .filter(|(known, _)| *known == version(file))
            .map(|(_, hash)| *hash)
    }

    /// Keeps what is known of `files`, which is the source's whole listing, and forgets the rest.
    pub async fn save(&self, lake: &Store, staging: &TableName, files: &[LandingFile]) {
        let next = Self(
            files
                .iter()
                .filter_map(|file| Some((file.path.clone(), (version(file), file.hash?))))
                .collect(),
        );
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

fn version(file: &LandingFile) -> String {
    match &file.e_tag {
        Some(e_tag) => e_tag.clone(),
        None => format!("{}-{}", file.modified.timestamp_micros(), file.bytes),
    }
}
