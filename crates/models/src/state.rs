//! What is stored with each version of a model's table.

use std::collections::{BTreeMap, BTreeSet};

use lakewright_lake::DataFile;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::compile::Definition;
use crate::content::{Content, Slices};
use crate::fingerprint::Fingerprint;

/// What a model's table was built from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModelState {
    pub(crate) definition: Definition,
    pub(crate) inputs: BTreeMap<String, InputState>,
    /// The last run that rebuilt the table for no reason that the above shows. Models downstream must then follow.
    pub(crate) forced_by: Option<Uuid>,
    pub(crate) slices: Slices,
    /// To notice when another tool has added or deleted rows.
    pub rows: u64,
    /// Files of `system.quarantine` with the rows that the rules refused.
    pub refused: Vec<DataFile>,
    /// Files of partial aggregates, in the table's private folder.
    pub partials: Vec<DataFile>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InputState {
    /// The Delta version that was read. For the record only: compaction changes it and leaves the rows alone.
    pub version: Option<u64>,
    pub basis: Fingerprint,
    /// Of its slices, if the model needs the input whole.
    pub whole: Option<Fingerprint>,
}

impl ModelState {
    pub fn content(&self) -> Content {
        let inputs: Vec<_> = self
            .inputs
            .iter()
            .map(|(name, input)| (name, input.basis, input.whole))
            .collect();
        Content {
            basis: Fingerprint::of(&(&self.definition, inputs, self.forced_by)),
            slices: self.slices.clone(),
        }
    }

    pub(crate) fn drops(&self) -> BTreeSet<i64> {
        self.slices.drops().keys().copied().collect()
    }
}
