//! Numbers the distinct values of a column in the order in which they come.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;

const FIRST_SLOTS: usize = 256;
/// So sparse that a look-up nearly always ends at its first slot, and its branch is predicted.
const SLOTS_PER_KEY: usize = 8;
/// The content of a slot that has no key.
const VACANT: u16 = u16::MAX;

/// An open-addressed table from 64-bit tags to keys. A number or a short text is its own tag, so that finding it
/// takes one multiplication and one comparison.
pub(super) struct Interner {
    /// Only keys, so that a sparse table still fits the cache.
    slots: Vec<u16>,
    /// In the order of their keys.
    tags: Vec<u64>,
    /// Random, so that no file can be made to collide.
    hasher: RandomState,
}

impl Default for Interner {
    fn default() -> Self {
        Self {
            slots: vec![VACANT; FIRST_SLOTS],
            tags: Vec::new(),
            hasher: RandomState::default(),
        }
    }
}

impl Interner {
    /// The caller must stop before it has more values than this.
    pub const CAPACITY: usize = VACANT as usize;

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.slots.as_slice()) + size_of_val(self.tags.as_slice())
    }

    /// A tag for a value that is too long to be its own.
    #[inline]
    pub fn digest(&self, value: impl Hash) -> u64 {
        self.hasher.hash_one(value)
    }

    /// Fills `keys` for as long as the tags are of known values, and returns how far it got. This is the loop that
    /// nearly every value of a lake goes through, so it has nothing else to do.
    #[inline(never)]
    pub fn find_known(&self, tags: impl Iterator<Item = u64>, keys: &mut [u16]) -> usize {
        let mut found = 0;
        for tag in tags {
            let (Some(key), Some(known)) = (keys.get_mut(found), self.find(tag, |_| true)) else {
                break;
            };
            *key = known;
            found += 1;
        }
        found
    }

    /// The key that has this tag and that `is_same` confirms.
    #[inline(always)]
    pub fn find(&self, tag: u64, is_same: impl Fn(u16) -> bool) -> Option<u16> {
        let mask = self.slots.len() - 1;
        let mut index = self.hasher.hash_one(tag) as usize;
        loop {
            let key = self.slots[index & mask];
            // `VACANT` is past the end of the tags.
            if *self.tags.get(usize::from(key))? == tag && is_same(key) {
                return Some(key);
            }
            index = index.wrapping_add(1);
        }
    }

    /// Gives the next key to a value that `find` did not know.
    pub fn add(&mut self, tag: u64) -> u16 {
        assert!(
            self.len() < Self::CAPACITY,
            "the caller keeps within CAPACITY"
        );
        let key = self.len() as u16;
        self.tags.push(tag);
        if self.len() * SLOTS_PER_KEY > self.slots.len() {
            self.slots = vec![VACANT; self.slots.len() * 2];
            // Common values tend to come first, and so get the slots that they hash to.
            (0..key).for_each(|earlier| self.place(earlier));
        }
        self.place(key);
        key
    }

    fn place(&mut self, key: u16) {
        let mask = self.slots.len() - 1;
        let mut index = self.hasher.hash_one(self.tags[usize::from(key)]) as usize & mask;
        while self.slots[index] != VACANT {
            index = (index + 1) & mask;
        }
        self.slots[index] = key;
    }
}
