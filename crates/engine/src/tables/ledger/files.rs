//! A ledger's files and their live drops, with the indexes that spare a run from going through them all.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use chrono::NaiveDate;
use imbl::{OrdMap, OrdSet};
use lakewright_models::{Difference, DropMap, DropSlice, DropSlices, Fingerprint};

use super::entry::{Entry, Readings, StagedDrop, Status};

/// A copy shares all that it has in common with the original, so copying and comparing cost only the difference.
///
/// A drop is live while its rows are in staging. A path has at most one such, unless the source appends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files {
    entries: OrdMap<Arc<str>, Arc<Entry>>,
    drops: DropMap<(Arc<str>, StagedDrop)>,

    // These follow from the two above.
    unusual: OrdMap<Arc<str>, Arc<Entry>>,
    by_path: Index,
    by_hash: Index,
    held: OrdSet<i64>,
    untyped: OrdSet<i64>,
    drops_per_header: BTreeMap<usize, usize>,
    slices: DropSlices,
    rows: u64,
}

/// Drops by a short hash, which others may have too.
type Index = OrdSet<(u64, i64)>;

fn hash_of(path: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(path)
}

/// The paths whose entries differ, and the drops that do.
pub(crate) struct Changed {
    pub paths: BTreeSet<Arc<str>>,
    pub drops: Difference<i64>,
}

impl Files {
    pub fn entry(&self, path: &str) -> Option<&Entry> {
        self.entries.get(path).map(Arc::as_ref)
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.entries.iter().map(|(path, entry)| (&**path, &**entry))
    }

    /// The entries of files that are not loaded, or have retracted rows, in path order.
    pub fn unusual(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.unusual.iter().map(|(path, entry)| (&**path, &**entry))
    }

    pub fn set_entry(&mut self, path: &str, entry: Entry) {
        let (path, entry) = (self.shared(path), Arc::new(entry));
        if entry.status != Status::Loaded || entry.withdrawn.is_some() {
            self.unusual.insert(path.clone(), entry.clone());
        } else {
            self.unusual.remove(&path);
        }
        self.entries.insert(path, entry);
    }

    /// None if the path has no entry.
    pub fn edit_entry<T>(&mut self, path: &str, edit: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        let mut entry = self.entry(path)?.clone();
        let outcome = edit(&mut entry);
        self.set_entry(path, entry);
        Some(outcome)
    }

    pub fn drop(&self, id: i64) -> Option<(&str, &StagedDrop)> {
        self.drops.get(id).map(|(path, drop)| (&**path, drop))
    }

    /// In load order.
    pub fn live(&self) -> impl DoubleEndedIterator<Item = (&str, &StagedDrop)> {
        self.drops
            .within(..)
            .map(|(_, (path, drop))| (&**path, drop))
    }

    /// In load order.
    pub fn live_of(&self, path: &str) -> impl DoubleEndedIterator<Item = &StagedDrop> + use<'_> {
        let (hash, path) = (hash_of(path), self.shared(path));
        let drops = self.indexed(&self.by_path, hash);
        drops.filter_map(move |(own, drop)| (own == &*path).then_some(drop))
    }

    fn indexed<'a>(
        &'a self,
        index: &'a Index,
        hash: u64,
    ) -> impl DoubleEndedIterator<Item = (&'a str, &'a StagedDrop)> {
        let ids = index.range((hash, i64::MIN)..=(hash, i64::MAX));
        ids.filter_map(|(_, id)| self.drop(*id))
    }

    pub fn newest_of(&self, path: &str) -> Option<&StagedDrop> {
        self.live_of(path).next_back()
    }

    /// Takes the place of the drop with its id, if there is one.
    pub fn set_drop(&mut self, path: &str, mut drop: StagedDrop) {
        let (path, id, file) = (self.shared(path), drop.id, &drop.file);
        self.remove_drop(id);
        if let Some((_, (_, neighbour))) = self.drops.within(..id).next_back()
            && neighbour.detected == drop.detected
        {
            drop.detected = neighbour.detected.clone();
        }
        let stamp = match drop.staged_by {
            0 => Fingerprint::of(&(&path, file.hash, drop.read_with)),
            revision => Fingerprint::of(&(&path, file.hash, drop.read_with, revision)),
        };
        let stamp = match drop.erased {
            0 => stamp,
            rows => Fingerprint::of(&(stamp, rows)),
        };
        self.slices
            .set(id, Some(DropSlice(file.partition_date, stamp)));
        self.by_path.insert((hash_of(&path), id));
        self.by_hash.insert((file.hash.short(), id));
        self.held.extend(drop.held().map(|_| id));
        self.untyped.extend(drop.typing.is_none().then_some(id));
        *self.drops_per_header.entry(drop.header).or_default() += 1;
        self.rows += drop.rows;
        self.drops.insert(id, (path, drop));
    }

    pub fn remove_drop(&mut self, id: i64) -> Option<(Arc<str>, StagedDrop)> {
        let (path, drop) = self.drops.remove(id)?;
        self.slices.set(id, None);
        self.by_path.remove(&(hash_of(&path), id));
        self.by_hash.remove(&(drop.file.hash.short(), id));
        self.held.remove(&id);
        self.untyped.remove(&id);
        *self.drops_per_header.entry(drop.header).or_default() -= 1;
        self.rows -= drop.rows;
        Some((path, drop))
    }

    pub fn edit_drop(&mut self, id: i64, edit: impl FnOnce(&str, &mut StagedDrop)) {
        if let Some((path, mut drop)) = self.remove_drop(id) {
            edit(&path, &mut drop);
            self.set_drop(&path, drop);
        }
    }

    /// The path of a live drop that these bytes would repeat. Given a date of their own, they repeat only one of that date.
    pub fn twin(&self, hash: Fingerprint, own_date: Option<NaiveDate>) -> Option<&str> {
        self.indexed(&self.by_hash, hash.short())
            .filter(|(_, drop)| drop.file.hash == hash)
            .find(|(_, drop)| own_date.is_none_or(|own| own == drop.file.partition_date))
            .map(|(path, _)| path)
    }

    /// The paths that are duplicates of the drop, whether or not it is still live.
    pub fn copies_of(&self, drop: &StagedDrop) -> Vec<String> {
        let is_copy = |(_, Entry { latest, status, .. }): &(&str, &Entry)| {
            matches!(status, Status::Duplicate { .. })
                && latest.hash == drop.file.hash
                && latest
                    .own_date()
                    .is_none_or(|date| date == drop.file.partition_date)
        };
        self.unusual()
            .filter(is_copy)
            .map(|(path, _)| path.into())
            .collect()
    }

    /// The duplicates that have no twin any more.
    pub fn orphans(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.unusual().filter(|(_, entry)| {
            entry.is_duplicate()
                && self
                    .twin(entry.latest.hash, entry.latest.own_date())
                    .is_none()
        })
    }

    /// Of those of `drops` that are live and not held back.
    pub fn readings(&self, drops: impl IntoIterator<Item = i64>) -> Readings {
        let reading = |id| Some((id, self.drop(id)?.1.reading()?));
        drops.into_iter().filter_map(reading).collect()
    }

    pub fn all_readings(&self) -> Readings {
        let reading = |(_, drop): (_, &StagedDrop)| Some((drop.id, drop.reading()?));
        self.live().filter_map(reading).collect()
    }

    /// The dates that lack the rows of a file, which was rejected or is held.
    pub fn incomplete_dates(&self) -> Vec<NaiveDate> {
        let is_missing = |(path, entry): &(&str, &Entry)| {
            matches!(entry.status, Status::Rejected { .. }) && self.newest_of(path).is_none()
        };
        let rejected = self
            .unusual()
            .filter(is_missing)
            .map(|(_, entry)| &entry.latest);
        let held = self.held().filter_map(|id| Some(&self.drop(id)?.1.file));
        let dates: BTreeSet<_> = rejected
            .chain(held)
            .map(|file| file.partition_date)
            .collect();
        dates.into_iter().collect()
    }

    pub fn held(&self) -> impl Iterator<Item = i64> {
        self.held.iter().copied()
    }

    pub fn untyped(&self) -> impl Iterator<Item = &StagedDrop> {
        self.untyped.iter().filter_map(|id| Some(self.drop(*id)?.1))
    }

    /// Those that some live drop has.
    pub fn headers(&self) -> impl Iterator<Item = usize> {
        let headers = self.drops_per_header.iter();
        headers.filter_map(|(header, drops)| (*drops > 0).then_some(*header))
    }

    /// Of all live drops.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// One for each live drop.
    pub fn slices(&self) -> &DropSlices {
        &self.slices
    }

    pub fn since(&self, before: &Self) -> Changed {
        Changed {
            paths: Difference::between(&before.entries, &self.entries).all(),
            drops: self.drops.since(&before.drops),
        }
    }

    fn shared(&self, path: &str) -> Arc<str> {
        let known = self.entries.get_key_value(path);
        known.map_or_else(|| path.into(), |(path, _)| path.clone())
    }
}

impl PartialEq for Files {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries && self.drops == other.drops
    }
}
