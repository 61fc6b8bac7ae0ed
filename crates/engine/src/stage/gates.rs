//! Keeps a file, or an edit of the types, from taking the place of good rows: `max_invalid` and `min_rows`.

use std::collections::BTreeMap;

use lakewright_models::Fingerprint;
use lakewright_project::OnChange;
use lakewright_sql::wording::count;
use uuid::Uuid;

use super::amendment::Amendment;
use super::load::Rows;
use crate::tables::ledger::{Files, StagedDrop, Status};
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

    /// Says so if too many rows do not fit, given whether they take the place of some that did.
    fn excess(self, replaces_rows: bool, max_invalid: Option<f64>) -> Option<String> {
        let (rows, invalid) = (count(self.rows, "row"), self.invalid);
        match max_invalid {
            _ if invalid == 0 => None,
            Some(share) => (invalid as f64 / self.rows as f64 > share)
                .then(|| format!("in {invalid} of {rows} a value does not fit its type, which is more than `max_invalid` allows")),
            None => (self.fitting() == 0 && (replaces_rows || self.rows >= ROWS_BEYOND_DOUBT))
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
        let [before, after] = [then, now].map(|files| Tally::of(kept(files).map(|(_, drop)| drop)));
        let on_hold = || {
            let why = kept(now).find_map(|(path, drop)| Some((path, drop.held()?)));
            why.filter(|_| after.fitting() == 0)
                .map(|(path, why)| format!("no row would go on. {path}: {why}"))
        };
        let excess = after
            .excess(before.fitting() > 0, self.source.max_invalid)
            .map(|excess| {
                let example = kept(now).find_map(|(path, drop)| {
                    Some(format!(". {path}, {}", first_faults.get(&drop.id)?))
                });
                excess + &example.unwrap_or_default()
            });
        // The rows of a file that was held are seen for the first time.
        let released = || {
            let mut released = kept(now).filter(|(_, drop)| self.was_held(drop.id));
            released.find_map(|(path, drop)| {
                Some(format!(
                    "{path} is stopped: {}",
                    self.fault_of(drop, drop.replaced, first_faults)?
                ))
            })
        };
        let loss = excess
            .or_else(on_hold)
            .filter(|_| after.fitting() < before.fitting());
        match loss.or_else(released) {
            Some(why) => Err(Error::Failed(format!(
                "the source's new types were not applied, because under them {why}"
            ))),
            None => Ok(()),
        }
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
        let files = &self.ledger.files;
        let judge = |path: &String| {
            let replaced = self
                .before
                .files
                .live_of(path)
                .filter(|old| self.gone.contains(&old.id));
            let replaces_rows = Tally::of(replaced).fitting() > 0;
            let entry = files
                .entry(path)
                .filter(|entry| entry.latest.run_id == run)?;
            let drop = match &entry.status {
                Status::Loaded => files
                    .newest_of(path)
                    .filter(|drop| drop.file.run_id == run)?,
                // Its twin's rows are all that it brings.
                Status::Duplicate { of } if replaces_rows => files.newest_of(of)?,
                _ => return None,
            };
            Some((
                (path.clone(), entry.latest.hash),
                self.fault_of(drop, replaces_rows, first_faults)?,
            ))
        };
        self.touched.keys().filter_map(judge).collect()
    }

    fn fault_of(
        &self,
        drop: &StagedDrop,
        replaces_rows: bool,
        first_faults: &BTreeMap<i64, String>,
    ) -> Option<String> {
        let (rows, least) = (
            drop.rows - drop.invalid(),
            self.source.min_rows.unwrap_or(0),
        );
        let example = first_faults
            .get(&drop.id)
            .map(|fault| format!(". On {fault}"));
        match Tally::of([drop]).excess(replaces_rows, self.source.max_invalid) {
            Some(excess) => Some(excess + &example.unwrap_or_default()),
            None => (rows < least).then(|| {
                format!("has {} to load, and `min_rows` is {least}. Upload the whole file, or lower that", count(rows, "row"))
            }),
        }
    }

    /// Why a version that has nothing but malformed records, too few for `max_malformed`, must not replace rows.
    pub(super) fn wreck(&self, path: &str, rows: &Rows) -> Option<String> {
        let has_rows = self
            .ledger
            .files
            .newest_of(path)
            .is_some_and(|drop| drop.rows > 0);
        let is_guarded =
            self.source.on_change == OnChange::Replace && self.source.max_invalid != Some(1.0);
        let (line, why) = rows
            .damage
            .first
            .as_ref()
            .filter(|_| rows.counts()[0] == 0 && has_rows && is_guarded)?;
        Some(format!(
            "every record is malformed (`max_invalid = 1` allows that). On line {line}: {why}"
        ))
    }
}
