//! Keeps a file, or an edit of the types, from taking the place of good rows: `max_invalid` and `min_rows`.

use std::collections::BTreeMap;

use lakewright_models::Fingerprint;
use lakewright_sql::wording::count;
use uuid::Uuid;

use super::amendment::Amendment;
use crate::tables::ledger::{Files, StagedDrop};
use crate::{Error, Result};

/// That none of fewer rows fits can be chance, unless they replace some that did.
const ROWS_BEYOND_DOUBT: u64 = 5;

/// Versions of files that are to be rejected, with the cause.
pub(super) type Barred = BTreeMap<(String, Fingerprint), String>;

#[derive(Clone, Copy, Default)]
struct Tally {
    rows: u64,
    invalid: u64,
}

impl Tally {
    fn of<'a>(drops: impl IntoIterator<Item = &'a StagedDrop>) -> Self {
        let typed = drops.into_iter().filter(|drop| drop.held().is_none());
        typed.fold(Self::default(), |sum, drop| Self {
            rows: sum.rows + drop.rows,
            invalid: sum.invalid + drop.invalid(),
        })
    }

    fn fitting(self) -> u64 {
        self.rows - self.invalid
    }

    /// Says so if too many rows do not fit, given those whose place they take.
    fn excess(self, replaced: Self, max_invalid: Option<f64>) -> Option<String> {
        let (rows, invalid) = (count(self.rows, "row"), self.invalid);
        match max_invalid {
            _ if invalid == 0 => None,
            Some(share) => (invalid as f64 / self.rows as f64 > share)
                .then(|| format!("in {invalid} of {rows} a value does not fit its type, which is more than `max_invalid` allows")),
            None => (self.fitting() == 0 && (replaced.fitting() > 0 || self.rows >= ROWS_BEYOND_DOUBT))
                .then(|| format!("no row fits its types, out of {rows} (`max_invalid = 1` allows that)")),
        }
    }
}

impl Amendment {
    /// Judges the drops that were there before all together, since the edit is one mistake or none.
    pub(super) fn check_new_types(&self, first_faults: &BTreeMap<i64, String>) -> Result<()> {
        if self.ledger.types == self.before.types {
            return Ok(());
        }
        let (then, now) = (&self.before.files, &self.ledger.files);
        let kept = |files| self.kept_drops(files);
        let (before, after) = (
            Tally::of(kept(then).map(|(_, drop)| drop)),
            Tally::of(kept(now).map(|(_, drop)| drop)),
        );
        let excess = after.excess(before, self.source.max_invalid);
        let Some(excess) = excess.filter(|_| after.fitting() < before.fitting()) else {
            return Ok(());
        };
        let example = kept(now)
            .find_map(|(path, drop)| Some(format!(". {path}, {}", first_faults.get(&drop.id)?)));
        Err(Error::Failed(format!(
            "the source's new types were not applied, because under them {excess}{}",
            example.unwrap_or_default()
        )))
    }

    fn kept_drops<'a>(
        &'a self,
        files: &'a Files,
    ) -> impl Iterator<Item = (&'a str, &'a StagedDrop)> {
        let is_kept = |id| self.before.files.drop(id).is_some() && !self.gone.contains(&id);
        files.live().filter(move |(_, drop)| is_kept(drop.id))
    }

    /// Among the files that this run has read.
    pub(super) fn barred_files(&self, run: Uuid, first_faults: &BTreeMap<i64, String>) -> Barred {
        let judge = |path: &String| {
            let drop = self.ledger.files.newest_of(path)?;
            let is_new = self.before.files.drop(drop.id).is_none() || self.gone.contains(&drop.id);
            if !is_new || drop.file.run_id != run {
                return None;
            }
            let replaced = self
                .before
                .files
                .live_of(path)
                .filter(|old| self.gone.contains(&old.id));
            let (rows, least) = (
                drop.rows - drop.invalid(),
                self.source.min_rows.unwrap_or(0),
            );
            let cause = match Tally::of([drop]).excess(Tally::of(replaced), self.source.max_invalid)
            {
                Some(excess) => format!(
                    "{excess}. On {}",
                    first_faults.get(&drop.id).map_or("", String::as_str)
                ),
                None if rows < least => format!(
                    "has {} to load, and `min_rows` is {least}. Upload the whole file, or lower that",
                    count(rows, "row")
                ),
                None => return None,
            };
            Some(((path.clone(), drop.file.hash), cause))
        };
        self.touched.keys().filter_map(judge).collect()
    }
}
