//! Weighs following a change against a rebuild, from sizes that are known before the work.
//!
//! The unit is reading one row. The weights are estimates; the benchmark `shop-shares` shows how well they choose.

use std::ops::Add;

use lakewright_lake::DataFile;
use lakewright_sql::wording::count;

use super::{Followed, Stop};

const OPENING_A_FILE: f64 = 2_000.0;
/// Reading a row's key alone.
const KEY_SHARE: f64 = 0.5;
/// Joining, grouping or sorting a row.
const COMPUTING: f64 = 3.0;
const WRITING: f64 = 3.0;
/// Carrying a changed row's key through the plan. Unlike a rebuild's work, this is done by one core.
const INDEXING: f64 = 20.0;
/// Writing a row, comparing it with the stored one and logging both, mostly by one core too.
const REPLACING: f64 = 30.0;
/// Reading a stored row twice, to compare and to copy it, and writing it again. This is on the low side, since a
/// large model that is rebuilt cannot tell the models behind it what changed.
const COPYING: f64 = 5.0;
/// What may be spent on finding the keys, as a share of a rebuild. It is lost if a rebuild follows.
const SEARCH_SHARE: f64 = 0.25;
/// Work below this takes too little time to be worth weighing.
const TRIFLE: f64 = 100_000.0;
/// What one row of keys may take in memory, with its index and its copies.
const KEY_BYTES: u64 = 512;

/// Some files, and the rows in them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Size {
    pub rows: u64,
    pub files: u64,
}

impl Size {
    pub fn of<'a>(files: impl IntoIterator<Item = &'a DataFile>) -> Self {
        let size = |file: &DataFile| Self {
            rows: file.rows,
            files: 1,
        };
        files.into_iter().map(size).fold(Self::default(), Self::add)
    }

    fn reading(self) -> f64 {
        self.rows as f64 + self.files as f64 * OPENING_A_FILE
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            files: self.files + other.files,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Budget {
    /// What a rebuild reads, and writes.
    inputs: Size,
    stored: Size,
    most_keys: u64,
    /// False if the change is to be followed at any cost.
    is_binding: bool,
    spent: f64,
}

impl Budget {
    pub fn new(inputs: Size, stored: Size, memory_limit: u64, is_binding: bool) -> Self {
        Self {
            inputs,
            stored,
            most_keys: memory_limit / KEY_BYTES,
            is_binding,
            spent: 0.0,
        }
    }

    fn rebuild(&self) -> f64 {
        let computing = self.inputs.rows as f64 * COMPUTING;
        self.inputs.reading() + computing + self.stored.reading() * WRITING
    }

    fn allows(&self, cost: f64, share: f64) -> bool {
        !self.is_binding || cost <= (self.rebuild() * share).max(TRIFLE)
    }

    /// Accounts for the rows that left and came in the inputs, each of which is indexed as a key.
    pub fn spend_on_change(&mut self, change: Size) -> Followed<()> {
        self.spent += change.reading() + change.rows as f64 * INDEXING;
        self.hold(change.rows)?;
        match self.allows(self.spent, SEARCH_SHARE) {
            true => Ok(()),
            false => Err(Stop::Dearer(format!(
                "{} left or came",
                count(change.rows, "row")
            ))),
        }
    }

    /// Accounts for reading the key of each of some stored rows.
    pub fn spend_on_keys(&mut self, stored: Size) -> Followed<()> {
        self.spend_share(stored, KEY_SHARE)
    }

    /// Accounts for reading rows to find keys.
    pub(super) fn spend(&mut self, read: Size) -> Followed<()> {
        self.spend_share(read, 1.0)
    }

    /// Nothing is spent where it is refused.
    fn spend_share(&mut self, read: Size, share: f64) -> Followed<()> {
        let spent = self.spent + read.reading() * share;
        if !self.allows(spent, SEARCH_SHARE) {
            let rows = count(read.rows, "row");
            return Err(Stop::Dearer(format!(
                "finding what it touches means reading {rows}"
            )));
        }
        self.spent = spent;
        Ok(())
    }

    /// Whether to read `lead` once more, for keys that may spare reading `other`.
    pub(super) fn is_worth_a_look(&self, lead: Size, other: Size) -> bool {
        let pays = other.reading() >= 2.0 * lead.reading();
        !self.is_binding || (pays && self.allows(self.spent + lead.reading(), SEARCH_SHARE))
    }

    /// Keys are kept in memory, where a rebuild can spill.
    pub(super) fn hold(&self, keys: u64) -> Followed<()> {
        match keys <= self.most_keys {
            true => Ok(()),
            false => Err(Stop::Dearer(format!(
                "it touches more than {}",
                count(self.most_keys, "key")
            ))),
        }
    }

    /// Whether to go on, when that reads `read` and replaces `stale` stored rows, which are in the files of `holding`.
    pub fn check_rest(&self, read: Size, stale: u64, holding: Size) -> Followed<()> {
        let share = stale as f64 / self.stored.rows.max(1) as f64;
        let computed = (self.inputs.rows as f64 * share).min(read.rows as f64);
        let cost = read.reading()
            + computed * COMPUTING
            + stale as f64 * REPLACING
            + holding.reading() * COPYING;
        match self.allows(cost, 1.0) {
            true => Ok(()),
            false => Err(Stop::Dearer(format!(
                "it touches {stale} of {}, in {}",
                count(self.stored.rows, "stored row"),
                count(holding.files, "file")
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For the latest row by key, where `changed` keys are in files of `holding` rows in all.
    fn follows(rows: u64, changed: u64, holding: u64) -> bool {
        let size = |rows: u64| Size {
            rows,
            files: rows.div_ceil(1 << 16),
        };
        let mut budget = Budget::new(size(rows + changed), size(rows), 1 << 31, true);
        (budget.spend_on_change(size(changed)))
            .and_then(|()| budget.spend_on_keys(size(holding)))
            .and_then(|()| budget.check_rest(size(holding + changed), changed, size(holding)))
            .is_ok()
    }

    #[test]
    fn a_hundredth_of_the_keys_is_followed_and_a_fifth_is_not() {
        assert!(follows(2_000_000, 20_000, 65_000));
        assert!(!follows(2_000_000, 400_000, 400_000));
    }

    #[test]
    fn a_few_keys_are_followed_even_if_they_are_in_every_file() {
        assert!(follows(500_000, 50, 500_000));
        assert!(!follows(500_000, 30_000, 500_000));
    }
}
