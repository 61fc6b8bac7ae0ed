//! A map by drop number. Those rise one by one, which would leave each node of a plain tree half empty.

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;

use crate::content::Difference;

const BLOCK_BITS: u32 = 6;

/// A copy shares its blocks with the original, so copying and comparing cost only the difference.
#[derive(Clone, Debug, PartialEq)]
pub struct DropMap<V>(OrdMap<i64, Block<V>>);

/// The entries of 64 neighbouring numbers, by their last bits. Never empty.
#[derive(Clone, Debug)]
struct Block<V>(Arc<Vec<(u8, V)>>);

impl<V: PartialEq> PartialEq for Block<V> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl<V> Default for DropMap<V> {
    fn default() -> Self {
        Self(OrdMap::new())
    }
}

impl<V> Block<V> {
    fn find(&self, drop: i64) -> Result<usize, usize> {
        self.0
            .binary_search_by_key(&last_bits(drop), |(bits, _)| *bits)
    }

    fn entries(&self, block: i64) -> impl DoubleEndedIterator<Item = (i64, &V)> {
        self.0
            .iter()
            .map(move |(bits, value)| (block << BLOCK_BITS | i64::from(*bits), value))
    }
}

fn last_bits(drop: i64) -> u8 {
    (drop & ((1 << BLOCK_BITS) - 1)) as u8
}

impl<V: Clone + PartialEq> DropMap<V> {
    pub fn get(&self, drop: i64) -> Option<&V> {
        let block = self.0.get(&(drop >> BLOCK_BITS))?;
        Some(&block.0[block.find(drop).ok()?].1)
    }

    pub fn insert(&mut self, drop: i64, value: V) -> Option<V> {
        let block = self
            .0
            .entry(drop >> BLOCK_BITS)
            .or_insert_with(|| Block(Arc::default()));
        match (block.find(drop), Arc::make_mut(&mut block.0)) {
            (Ok(index), entries) => return Some(std::mem::replace(&mut entries[index].1, value)),
            (Err(index), entries) => entries.insert(index, (last_bits(drop), value)),
        }
        None
    }

    pub fn remove(&mut self, drop: i64) -> Option<V> {
        let key = drop >> BLOCK_BITS;
        let index = self.0.get(&key)?.find(drop).ok()?;
        let entries = Arc::make_mut(&mut self.0.get_mut(&key)?.0);
        let (_, value) = entries.remove(index);
        if entries.is_empty() {
            self.0.remove(&key);
        } else if entries.len() * 4 < entries.capacity() {
            entries.shrink_to_fit();
        }
        Some(value)
    }

    pub fn within(
        &self,
        drops: impl RangeBounds<i64>,
    ) -> impl DoubleEndedIterator<Item = (i64, &V)> {
        let block = |bound: Bound<&i64>| match bound {
            Bound::Included(drop) | Bound::Excluded(drop) => Bound::Included(drop >> BLOCK_BITS),
            Bound::Unbounded => Bound::Unbounded,
        };
        let blocks = self
            .0
            .range((block(drops.start_bound()), block(drops.end_bound())));
        let entries = blocks.flat_map(|(key, block)| block.entries(*key));
        entries.filter(move |(drop, _)| drops.contains(drop))
    }

    pub fn since(&self, old: &Self) -> Difference<i64> {
        let (mut stale, mut fresh) = (Vec::new(), Vec::new());
        for item in old.0.diff(&self.0) {
            let (key, then, now) = match item {
                DiffItem::Add(key, block) => (key, None, Some(block)),
                DiffItem::Remove(key, block) => (key, Some(block), None),
                DiffItem::Update { old, new } => (new.0, Some(old.1), Some(new.1)),
            };
            for (drops, own, other) in [(&mut stale, then, now), (&mut fresh, now, then)] {
                let is_shared = |drop, value: &V| {
                    other.is_some_and(|other| {
                        other.find(drop).is_ok_and(|at| other.0[at].1 == *value)
                    })
                };
                let entries = own.into_iter().flat_map(|block| block.entries(*key));
                drops.extend(
                    entries
                        .filter(|(drop, value)| !is_shared(*drop, value))
                        .map(|(drop, _)| drop),
                );
            }
        }
        Difference {
            stale: stale.into_iter().collect(),
            fresh: fresh.into_iter().collect(),
        }
    }
}
