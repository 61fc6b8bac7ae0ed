//! How a model's state is stored: its slices in pages, and only their kind with the rest.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use lakewright_lake::Paged;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::content::{DateSlices, Difference, DropSlice, Slices};
use crate::fingerprint::Fingerprint;
use crate::state::ModelState;

/// The maps have entries only in format version 1.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Whole,
    Dates(BTreeMap<NaiveDate, Fingerprint>),
    Drops(BTreeMap<i64, DropSlice>),
}

pub(crate) fn serialize<S: Serializer>(slices: &Slices, serializer: S) -> Result<S::Ok, S::Error> {
    let kind = match slices {
        Slices::Whole => Kind::Whole,
        Slices::Dates(_) => Kind::Dates(BTreeMap::new()),
        Slices::Drops(_) => Kind::Drops(BTreeMap::new()),
    };
    kind.serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Slices, D::Error> {
    Ok(match Kind::deserialize(deserializer)? {
        Kind::Whole => Slices::Whole,
        Kind::Dates(dates) => Slices::Dates(dates.into_iter().collect()),
        Kind::Drops(drops) => Slices::Drops(drops.into_iter().collect()),
    })
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SliceKey {
    Drop(i64),
    Date(NaiveDate),
}

/// Not those that follow from drops.
fn own_dates(slices: &Slices) -> DateSlices {
    match slices {
        Slices::Dates(dates) => dates.clone(),
        Slices::Whole | Slices::Drops(_) => DateSlices::new(),
    }
}

impl Paged for ModelState {
    type Key = SliceKey;
    type Value = DropSlice;

    fn changed_keys(&self, before: Option<&Self>) -> Vec<SliceKey> {
        let before = before.map_or(&Slices::Whole, |before| &before.slices);
        let drops = self.slices.drops().since(before.drops()).all();
        let dates = Difference::between(&own_dates(before), &own_dates(&self.slices)).all();
        let drops = drops.into_iter().map(SliceKey::Drop);
        drops.chain(dates.into_iter().map(SliceKey::Date)).collect()
    }

    fn get(&self, key: &SliceKey) -> Option<DropSlice> {
        match key {
            SliceKey::Drop(drop) => self.slices.drops().get(*drop),
            SliceKey::Date(date) => Some(DropSlice(*date, *own_dates(&self.slices).get(date)?)),
        }
    }

    fn set(&mut self, key: SliceKey, slice: Option<DropSlice>) {
        match (&mut self.slices, key, slice) {
            (Slices::Drops(drops), SliceKey::Drop(drop), slice) => drops.set(drop, slice),
            (Slices::Dates(dates), SliceKey::Date(date), Some(slice)) => {
                _ = dates.insert(date, slice.1)
            }
            (Slices::Dates(dates), SliceKey::Date(date), None) => _ = dates.remove(&date),
            // From when the model was sliced another way.
            _ => {}
        }
    }
}
