//! What a table holds, described so that a reader can tell which part of it changed.
//!
//! Every table is a pure function of the project and the live drops, so its content can be named by a fingerprint of
//! those, without looking at a row. A model stores the description that it was built to; comparing that with the one
//! it should have now gives its work. No history is consulted, so compaction, log expiry and crashes cannot mislead it.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::fingerprint::Fingerprint;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Content {
    /// Covers everything that bears on all rows alike. When it changes, any row may have.
    pub basis: Fingerprint,
    pub slices: Slices,
}

/// The parts that can change on their own, each with a stamp that changes when it does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Slices {
    Whole,
    Dates(BTreeMap<NaiveDate, Fingerprint>),
    Drops(BTreeMap<i64, DropSlice>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DropSlice(pub NaiveDate, pub Fingerprint);

impl Slices {
    pub fn drops(&self) -> &BTreeMap<i64, DropSlice> {
        static NONE: BTreeMap<i64, DropSlice> = BTreeMap::new();
        match self {
            Self::Drops(drops) => drops,
            Self::Whole | Self::Dates(_) => &NONE,
        }
    }

    pub fn dates(&self) -> BTreeMap<NaiveDate, Fingerprint> {
        if let Self::Dates(dates) = self {
            return dates.clone();
        }
        let mut stamps = BTreeMap::<_, Vec<_>>::new();
        for (id, DropSlice(date, stamp)) in self.drops() {
            stamps.entry(*date).or_default().push((id, stamp));
        }
        stamps
            .into_iter()
            .map(|(date, stamps)| (date, Fingerprint::of(&stamps)))
            .collect()
    }
}

/// The slices to take out and those to compute. One that changed is in both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Difference<K: Ord> {
    pub stale: BTreeSet<K>,
    pub fresh: BTreeSet<K>,
}

impl<K: Ord + Copy> Difference<K> {
    pub fn between<V: PartialEq>(old: &BTreeMap<K, V>, new: &BTreeMap<K, V>) -> Self {
        let only_in = |these: &BTreeMap<K, V>, those: &BTreeMap<K, V>| {
            these
                .iter()
                .filter(|(key, stamp)| those.get(key) != Some(stamp))
                .map(|(key, _)| *key)
                .collect()
        };
        Self {
            stale: only_in(old, new),
            fresh: only_in(new, old),
        }
    }

    pub fn all(&self) -> BTreeSet<K> {
        &self.stale | &self.fresh
    }
}
