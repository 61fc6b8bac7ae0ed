//! How much of a file is malformed, and whether that is too much.

use serde::{Deserialize, Serialize};

use crate::{Chunk, Error, rule};

/// A file is never rejected for this many malformed records, however short it is.
const TOLERATED_MALFORMED: u64 = 10;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Damage {
    records: u64,
    damaged: u64,
    /// The line of the first record that is malformed, and no mere total or remark, with its fault.
    pub first: Option<(u64, String)>,
}

impl Damage {
    pub(crate) fn count(&mut self, chunk: &Chunk) {
        self.records += (chunk.lines.len() + chunk.malformed.len()) as u64;
        for record in (chunk.malformed.iter()).filter(|record| rule::marks_damage(record.rule)) {
            self.damaged += 1;
            (self.first).get_or_insert_with(|| (record.line, record.message.clone()));
        }
    }

    /// Adds that of a later span of the same file.
    pub fn add(&mut self, later: Self) {
        self.records += later.records;
        self.damaged += later.damaged;
        self.first = self.first.take().or(later.first);
    }

    /// For a whole file.
    pub fn check(&self, max_malformed: f64) -> Result<(), Error> {
        let Self {
            damaged, records, ..
        } = *self;
        match &self.first {
            Some((line, message))
                if damaged > TOLERATED_MALFORMED
                    && damaged as f64 / records as f64 > max_malformed =>
            {
                Err(Error::rejected(format!(
                    "{damaged} of {records} records are malformed, which is over `max_malformed` \
                     ({max_malformed}); the first is on line {line}: {message}"
                )))
            }
            _ => Ok(()),
        }
    }
}
