//! What a table's latest refreshes changed, kept for as long as a model that reads it has not caught up.
//!
//! An *edition* names a table's rows. A model notes the edition of each input that it was built from, and is rebuilt if
//! the input's history does not reach back to that one. So lost history costs time, and never correctness.

use std::collections::{BTreeSet, HashSet};

use lakewright_lake::DataFile;
use serde::{Deserialize, Serialize};

use crate::fingerprint::Fingerprint;

/// Bounds what a model that fails for long makes its inputs keep.
const MOST_STEPS: usize = 32;

/// The editions of one table that its readers were built from.
pub type Editions = HashSet<Fingerprint>;

/// The drops whose rows count, in files that may hold others too. None if all rows do.
pub type OnlyDrops = Option<BTreeSet<i64>>;

/// Oldest first. Each step leads to the edition that the next starts from, and the last to the table as it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct History<D = OnlyDrops>(Vec<Step<D>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step<D = OnlyDrops> {
    pub from: Fingerprint,
    /// They have every row that left and every row that came, and may have some that stayed.
    pub files: Vec<DataFile>,
    pub drops: D,
}

impl<D> Default for History<D> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<D> History<D> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The editions that it reaches back to.
    pub fn starts(&self) -> Vec<Fingerprint> {
        self.0.iter().map(|step| step.from).collect()
    }

    pub fn since(&self, edition: Fingerprint) -> Option<&[Step<D>]> {
        let first = self.0.iter().rposition(|step| step.from == edition)?;
        Some(&self.0[first..])
    }

    pub fn files(&self) -> impl Iterator<Item = &DataFile> {
        self.0.iter().flat_map(|step| &step.files)
    }

    /// Whether a reader would be served by a step that starts `from` the present edition.
    pub fn is_wanted(&self, from: Fingerprint, read: &Editions) -> bool {
        read.contains(&from) || self.0.iter().any(|step| read.contains(&step.from))
    }

    /// Notes that the rows changed. None says that it is not known how.
    pub fn record(&mut self, step: Option<Step<D>>, read: &Editions) {
        let Some(mut step) = step else {
            return self.0.clear();
        };
        step.files = (step.files.into_iter().map(DataFile::without_statistics)).collect();
        self.0.push(step);
        self.0.drain(..self.0.len().saturating_sub(MOST_STEPS));
        self.trim(read);
    }

    /// Forgets the steps that no reader needs.
    pub fn trim(&mut self, read: &Editions) {
        let needed = read.iter().filter_map(|edition| self.since(*edition));
        let needed = needed.map(<[_]>::len).max().unwrap_or(0);
        self.0.drain(..self.0.len() - needed);
    }
}
