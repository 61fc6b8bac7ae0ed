//! What a table holds, described so that a reader can tell which part of it changed.
//!
//! Every table is a pure function of the project and the live drops, so its content can be named by a fingerprint of
//! those, without looking at a row. A model stores the description that it was built to; comparing that with the one
//! it should have now gives its work. No history is consulted, so compaction, log expiry and crashes cannot mislead it.
//!
//! The maps here share what they have in common with their copies, so copying and comparing cost only the difference.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::sync::LazyLock;

use chrono::NaiveDate;
use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use serde::{Deserialize, Serialize};

use crate::drop_map::DropMap;
use crate::fingerprint::Fingerprint;

#[derive(Clone, Debug, PartialEq)]
pub struct Content {
    /// Covers everything that bears on all rows alike. When it changes, any row may have.
    pub basis: Fingerprint,
    pub slices: Slices,
}

impl Content {
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(&(self.basis, self.slices.fingerprint()))
    }
}

/// The parts that can change on their own, each with a stamp that changes when it does.
#[derive(Clone, Debug, PartialEq)]
pub enum Slices {
    Whole,
    Dates(DateSlices),
    Drops(DropSlices),
}

pub type DateSlices = OrdMap<NaiveDate, Fingerprint>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DropSlices {
    drops: DropMap<DropSlice>,
    /// For each date, a sum over its drops.
    dates: DateSlices,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DropSlice(pub NaiveDate, pub Fingerprint);

impl Slices {
    pub fn drops(&self) -> &DropSlices {
        static NONE: LazyLock<DropSlices> = LazyLock::new(DropSlices::default);
        match self {
            Self::Drops(drops) => drops,
            Self::Whole | Self::Dates(_) => &NONE,
        }
    }

    pub fn dates(&self) -> &DateSlices {
        match self {
            Self::Dates(dates) => dates,
            Self::Whole | Self::Drops(_) => &self.drops().dates,
        }
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(&Vec::from_iter(self.dates()))
    }
}

impl DropSlices {
    pub fn get(&self, drop: i64) -> Option<DropSlice> {
        self.drops.get(drop).copied()
    }

    pub fn set(&mut self, drop: i64, slice: Option<DropSlice>) {
        if self.get(drop) == slice {
            return;
        }
        let before = match slice {
            Some(slice) => self.drops.insert(drop, slice),
            None => self.drops.remove(drop),
        };
        // Odd, so that no bit of the stamp is lost, and the drop's own, so that the load order counts.
        let weight = 2 * i128::from(drop) + 1;
        for (slice, times) in [(before, -weight), (slice, weight)] {
            let Some(DropSlice(date, stamp)) = slice else {
                continue;
            };
            let sum = self.dates.entry(date).or_default();
            *sum = sum.plus(times, stamp);
            if *sum == Fingerprint::default() {
                self.dates.remove(&date);
            }
        }
    }

    pub fn within(&self, drops: impl RangeBounds<i64>) -> impl Iterator<Item = (i64, DropSlice)> {
        self.drops.within(drops).map(|(drop, slice)| (drop, *slice))
    }

    pub fn first_date(&self) -> Option<NaiveDate> {
        self.dates.keys().next().copied()
    }

    pub fn of_dates(&self, dates: &BTreeSet<NaiveDate>) -> BTreeSet<i64> {
        let drops = self
            .within(..)
            .filter(|(_, slice)| dates.contains(&slice.0));
        drops.map(|(drop, _)| drop).collect()
    }

    /// What has changed since `old`.
    pub fn since(&self, old: &Self) -> Difference<i64> {
        self.drops.since(&old.drops)
    }

    /// These drops, with each stamp made to cover that of its date in `dates`. It shares what it can with `like`.
    pub(crate) fn joined(&self, dates: &BTreeMap<NaiveDate, Fingerprint>, like: &Self) -> Self {
        let (mut joined, mut earlier) = (like.clone(), like.within(..).peekable());
        for (drop, DropSlice(date, stamp)) in self.within(..) {
            while let Some((gone, _)) = earlier.next_if(|(other, _)| *other < drop) {
                joined.set(gone, None);
            }
            let slice = DropSlice(
                date,
                stamp.plus(1, dates.get(&date).copied().unwrap_or_default()),
            );
            if earlier.next_if(|(other, _)| *other == drop) != Some((drop, slice)) {
                joined.set(drop, Some(slice));
            }
        }
        earlier.for_each(|(gone, _)| joined.set(gone, None));
        joined
    }
}

impl FromIterator<(i64, DropSlice)> for DropSlices {
    fn from_iter<I: IntoIterator<Item = (i64, DropSlice)>>(slices: I) -> Self {
        let mut all = Self::default();
        for (drop, slice) in slices {
            all.set(drop, Some(slice));
        }
        all
    }
}

/// The slices to take out and those to compute. One that changed is in both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Difference<K: Ord> {
    pub stale: BTreeSet<K>,
    pub fresh: BTreeSet<K>,
}

impl<K: Ord + Clone> Difference<K> {
    pub fn between<V: PartialEq>(old: &OrdMap<K, V>, new: &OrdMap<K, V>) -> Self {
        let (mut stale, mut fresh) = (Vec::new(), Vec::new());
        for item in old.diff(new) {
            match item {
                DiffItem::Add(key, _) => fresh.push(key.clone()),
                DiffItem::Remove(key, _) => stale.push(key.clone()),
                DiffItem::Update { new: (key, _), .. } => {
                    stale.push(key.clone());
                    fresh.push(key.clone());
                }
            }
        }
        Self {
            stale: stale.into_iter().collect(),
            fresh: fresh.into_iter().collect(),
        }
    }

    pub fn all(&self) -> BTreeSet<K> {
        &self.stale | &self.fresh
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A difference that imbl passed over as shared would be a file that no model takes in.
    #[test]
    fn edited_copies_differ_as_plain_maps_do() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut versions = vec![(DropSlices::default(), BTreeMap::new())];
        for round in 0..400_usize {
            let (mut slices, mut plain) =
                versions[rng.usize(round.saturating_sub(3)..=round)].clone();
            for _ in 0..if round % 50 == 0 {
                2_000
            } else {
                rng.usize(..20)
            } {
                let date = NaiveDate::from_ymd_opt(2024, 1, rng.u32(1..9)).unwrap();
                let (drop, slice) = (
                    rng.i64(0..3_000),
                    DropSlice(date, Fingerprint::of(&rng.u8(..2))),
                );
                let slice = rng.bool().then_some(slice);
                slices.set(drop, slice);
                match slice {
                    Some(slice) => plain.insert(drop, slice),
                    None => plain.remove(&drop),
                };
            }
            let (old, old_plain) = &versions[rng.usize(round.saturating_sub(5)..=round)];
            let only_in = |these: &BTreeMap<i64, DropSlice>, those: &BTreeMap<i64, DropSlice>| {
                let own = these
                    .iter()
                    .filter(|(drop, slice)| those.get(drop) != Some(slice));
                own.map(|(drop, _)| *drop).collect()
            };
            let (stale, fresh) = (only_in(old_plain, &plain), only_in(&plain, old_plain));
            assert_eq!(slices.since(old), Difference { stale, fresh });
            let span = rng.i64(-5..1_500)..rng.i64(1_500..3_100);
            assert!(
                slices
                    .within(span.clone())
                    .eq(plain.range(span).map(|(drop, slice)| (*drop, *slice)))
            );
            if round % 20 == 0 {
                assert_eq!(slices, plain.clone().into_iter().collect());
                assert_eq!(slices.joined(&BTreeMap::new(), old), slices);
            }
            versions.push((slices, plain));
        }
    }
}
