//! How a ledger's files are stored. Drops stand apart from their path, which has thousands if the source appends.

use std::collections::BTreeMap;
use std::sync::Arc;

use lakewright_lake::Paged;
use serde::{Deserialize, Deserializer, Serialize};

use super::{Entry, Files, Ledger, Sighting, StagedDrop, Status, Withdrawn};

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Key {
    Path(Arc<str>),
    Drop(i64),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Value {
    Entry(Entry),
    Drop(String, StagedDrop),
}

impl Paged for Ledger {
    type Key = Key;
    type Value = Value;

    fn changed_keys(&self, before: Option<&Self>) -> Vec<Key> {
        let changed = match before {
            Some(before) => self.files.since(&before.files),
            None => self.files.since(&Files::default()),
        };
        let drops = changed.drops.all().into_iter().map(Key::Drop);
        changed
            .paths
            .into_iter()
            .map(Key::Path)
            .chain(drops)
            .collect()
    }

    fn disowns(&self, before: &Self) -> bool {
        self.erased != before.erased
    }

    fn get(&self, key: &Key) -> Option<Value> {
        match key {
            Key::Path(path) => self.files.entry(path).cloned().map(Value::Entry),
            Key::Drop(id) => {
                (self.files.drop(*id)).map(|(path, drop)| Value::Drop(path.into(), drop.clone()))
            }
        }
    }

    fn set(&mut self, key: Key, value: Option<Value>) {
        match (key, value) {
            (Key::Path(path), Some(Value::Entry(entry))) => self.files.set_entry(&path, entry),
            (Key::Drop(_), Some(Value::Drop(path, drop))) => self.files.set_drop(&path, drop),
            (Key::Drop(id), _) => drop(self.files.remove_drop(id)),
            // No path ever leaves a ledger.
            (Key::Path(_), _) => {}
        }
    }
}

pub(super) fn version_1<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Files, D::Error> {
    #[derive(Deserialize)]
    struct File {
        latest: Sighting,
        status: Status,
        live: Vec<StagedDrop>,
        withdrawn: Option<Box<Withdrawn>>,
    }

    let mut files = Files::default();
    for (path, file) in BTreeMap::<String, File>::deserialize(deserializer)? {
        let entry = Entry {
            latest: file.latest,
            status: file.status,
            stamp: None,
            moved_to: None,
            withdrawn: file.withdrawn,
        };
        files.set_entry(&path, entry);
        for drop in file.live {
            files.set_drop(&path, drop);
        }
    }
    Ok(files)
}
