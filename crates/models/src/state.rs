//! What is stored with each version of a model's table.

use std::collections::BTreeMap;

use lakewright_lake::DataFile;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::compile::Definition;
use crate::content::{Content, DropSlices, Slices};
use crate::fingerprint::Fingerprint;
use crate::history::{Editions, History, OnlyDrops, Step};

/// What a model's table was built from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModelState {
    pub(crate) definition: Definition,
    pub(crate) inputs: BTreeMap<String, InputState>,
    /// The last run that rebuilt the table for no reason that the above shows. Models downstream must then follow.
    pub(crate) forced_by: Option<Uuid>,
    #[serde(with = "crate::paging")]
    pub(crate) slices: Slices,
    /// To notice when another tool has added or deleted rows.
    pub rows: u64,
    /// Files of `system.quarantine` with the rows that the rules refused.
    pub refused: Vec<DataFile>,
    /// Files of partial aggregates, or of the events of snapshots, in the table's private folder.
    pub partials: Vec<DataFile>,
    /// For some of those by their path, a file with the same states added up over their drops.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub subtotals: BTreeMap<String, DataFile>,
    #[serde(default)]
    pub partials_by: PartialsBy,
    /// The values that its subqueries gave for all rows alike, if those were worked out first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subqueries: Option<Fingerprint>,
    /// The rows at which its files end, if a change to any row is to be cheap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file_rows: Option<u64>,
    /// States of the first release have none.
    #[serde(default)]
    pub(crate) edition: Option<Fingerprint>,
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub history: History,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct InputState {
    /// The Delta version that was read. For the record only: compaction changes it and leaves the rows alone.
    pub version: Option<u64>,
    pub basis: Fingerprint,
    /// Of its slices, if the model needs the input whole.
    pub whole: Option<Fingerprint>,
    #[serde(default)]
    pub edition: Option<Fingerprint>,
}

/// The input by whose drops a table keeps partial states. A rebuild chooses that by the sizes of the inputs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartialsBy {
    /// The one that the model's method names, if any.
    #[default]
    Method,
    Table(String),
    Nothing,
}

/// What a refresh did to a table's rows.
pub enum Change {
    None,
    /// See [`Step`].
    Known {
        files: Vec<DataFile>,
        drops: OnlyDrops,
    },
    Unknown,
}

impl ModelState {
    pub fn content(&self) -> Content {
        Content {
            basis: self.basis(),
            slices: self.slices.clone(),
        }
    }

    pub(crate) fn basis(&self) -> Fingerprint {
        let inputs: Vec<_> = self
            .inputs
            .iter()
            .map(|(name, input)| (name, input.basis, input.whole))
            .collect();
        Fingerprint::of(&(&self.definition, inputs, self.forced_by))
    }

    /// Names the table's rows. Unlike its content, it stays as it is through a refresh that changes none.
    pub fn edition(&self) -> Fingerprint {
        (self.edition).unwrap_or_else(|| self.content().fingerprint())
    }

    pub fn input_names(&self) -> impl Iterator<Item = &String> {
        self.inputs.keys()
    }

    /// The edition of each input that it was built from.
    pub fn editions_read(&self) -> impl Iterator<Item = (&String, Fingerprint)> {
        let inputs = self.inputs.iter();
        inputs.filter_map(|(name, input)| Some((name, input.edition?)))
    }

    /// Enters the change that led from `before` to this state. `read` has the editions that readers are at.
    pub fn record(&mut self, before: Option<&Self>, change: Change, read: &Editions) {
        let Some(from) = before.map(Self::edition) else {
            return;
        };
        match change {
            Change::None => {
                self.edition = Some(from);
                self.history.trim(read);
            }
            Change::Known { files, drops } => {
                self.history.record(Some(Step { from, files, drops }), read);
            }
            Change::Unknown => self.history.record(None, read),
        }
    }

    pub fn drops(&self) -> &DropSlices {
        self.slices.drops()
    }
}
