//! What a refresh reads of each input, and which of the stored rows it replaces.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;

use crate::analysis::method::Method;
use crate::compile::Compiled;
use crate::content::{Difference, DropSlices};
use crate::fingerprint::Fingerprint;
use crate::state::ModelState;

#[derive(Debug, PartialEq)]
pub enum Work {
    Nothing,
    Everything,
    Drops {
        drops: Difference<i64>,
        /// The dates that those drops have, or had.
        dates: BTreeSet<NaiveDate>,
    },
    Dates(Difference<NaiveDate>),
    /// What these inputs have changed since these editions. Which rows that comes to shows only in their rows, so
    /// [`Work::reads`] and [`Work::replaces`] say all.
    Changes(BTreeMap<String, Fingerprint>),
}

/// The part of an input that a refresh reads.
#[derive(Debug, PartialEq)]
pub enum Part {
    All,
    Drops(BTreeSet<i64>),
    Dates(BTreeSet<NaiveDate>),
}

/// The stored rows that make way for those that a refresh computes.
#[derive(Debug, PartialEq)]
pub enum Replaced {
    Nothing,
    Everything,
    Dates(BTreeSet<NaiveDate>),
    Drops {
        stale: BTreeSet<i64>,
        /// Every drop that the table has rows of.
        held: DropSlices,
    },
}

impl Work {
    pub fn reads(&self, model: &Compiled, input: &str) -> Part {
        match (self, &model.method) {
            _ if !model.method.follows(input) => Part::All,
            (
                Self::Drops { drops, .. },
                Method::PerDrop { driver, .. } | Method::PartialAggregates { driver, .. },
            ) if driver == input => Part::Drops(drops.fresh.clone()),
            (Self::Drops { dates, .. }, _) => Part::Dates(dates.clone()),
            (Self::Dates(dates), _) => Part::Dates(dates.fresh.clone()),
            (Self::Everything | Self::Nothing | Self::Changes(_), _) => Part::All,
        }
    }

    pub fn replaces(&self, model: &Compiled, before: Option<&ModelState>) -> Replaced {
        match (self, &model.method) {
            (Self::Nothing, _) => Replaced::Nothing,
            (Self::Dates(dates), _) => Replaced::Dates(dates.all()),
            (Self::Drops { dates, .. }, Method::PartialAggregates { by_date: true, .. }) => {
                Replaced::Dates(dates.clone())
            }
            (Self::Drops { drops, .. }, Method::PerDrop { .. }) => Replaced::Drops {
                stale: drops.stale.clone(),
                held: before.map(ModelState::drops).cloned().unwrap_or_default(),
            },
            (Self::Everything | Self::Drops { .. } | Self::Changes(_), _) => Replaced::Everything,
        }
    }
}
