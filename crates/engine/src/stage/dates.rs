//! What a file's date decides after it has loaded: moving it to another, and letting it expire.

use std::collections::BTreeSet;

use arrow::array::RecordBatch;
use chrono::{NaiveDate, Utc};
use lakewright_lake::{PARTITION_DATE, date_column};
use lakewright_models::Fingerprint;
use lakewright_project::OnChange;
use lakewright_sql::wording::count;

use super::amendment::Amendment;
use crate::Result;
use crate::tables::ledger::{Entry, StagedDrop, Status};
use crate::tables::rewrite::with_column;
use crate::work::Site;

impl Amendment {
    /// Moves the file's newest version, and its duplicates, which would otherwise load under the old date.
    pub(super) async fn redate(&mut self, site: &Site, path: &str, date: NaiveDate) -> Result<()> {
        let Some(drop) = self.ledger.files.newest_of(path).cloned() else {
            return Ok(());
        };
        let before = drop.file.partition_date;
        if before == date {
            self.notices
                .push(format!("{path} has the date {date} already"));
            return Ok(());
        }
        let dated = |rows: RecordBatch| {
            with_column(
                &rows,
                PARTITION_DATE,
                date_column(Some(date), rows.num_rows()),
            )
        };
        self.restage(site, &BTreeSet::from([drop.id]), dated)
            .await?;
        let (files, lasts) = (
            &mut self.ledger.files,
            self.source.on_change == OnChange::Replace,
        );
        for path in files
            .copies_of(&drop)
            .iter()
            .map(String::as_str)
            .chain([path])
        {
            files.edit_entry(path, |entry| {
                entry.moved_to = (lasts || entry.is_duplicate()).then_some(date);
                if entry.latest.hash == drop.file.hash {
                    (entry.latest.partition_date, entry.latest.dated) = (date, true);
                }
            });
        }
        files.edit_drop(drop.id, |_, drop| {
            (drop.file.partition_date, drop.file.dated) = (date, true)
        });
        self.reason = Some(format!("{path} moved from {before} to {date}"));
        Ok(())
    }

    /// For a file that is about to load.
    pub(super) fn note_second_date(&mut self, path: &str, hash: Fingerprint, date: NaiveDate) {
        const MOST: usize = 20;
        let files = &self.ledger.files;
        if self.notices.len() < MOST
            && let Some(twin) = files.twin(hash, None)
            && let Some(drop) = files.live_of(twin).find(|drop| drop.file.hash == hash)
        {
            self.notices.push(format!(
                "{path} has the same bytes as {twin}, so those rows are now under both {} and {date}. If the file was \
                 moved, retract one of the two. `lakewright redate` moves a file's rows",
                drop.file.partition_date
            ));
        }
    }

    /// Lets go of all that is older than the source's `keep`.
    pub(super) fn expire(&mut self) {
        let Some(oldest) = self.source.oldest_date(Utc::now().date_naive()) else {
            return;
        };
        let is_old = |drop: &StagedDrop| drop.file.partition_date < oldest;
        let (before, files) = (&self.before.files, &mut self.ledger.files);
        let has_any = before
            .slices()
            .first_date()
            .is_some_and(|first| first < oldest);
        for (path, drop) in before
            .live()
            .take_while(|_| has_any)
            .filter(|(_, drop)| is_old(drop))
        {
            let is_latest = |entry: &Entry| {
                entry.status == Status::Loaded && files.newest_of(path) == Some(drop)
            };
            let own = files
                .entry(path)
                .is_some_and(is_latest)
                .then(|| path.to_owned());
            // A duplicate would load in its place.
            for path in files.copies_of(drop).into_iter().chain(own) {
                files.edit_entry(&path, |entry| {
                    (entry.status, entry.latest.partition_date) =
                        (Status::Expired, drop.file.partition_date);
                });
                self.touched.insert(path, None);
            }
            files.remove_drop(drop.id);
            self.gone.insert(drop.id);
            self.reason = Some(format!("{} expired", count(self.gone.len(), "drop")));
        }
        for (path, entry) in before.unusual() {
            if entry.withdrawn.is_some() && entry.withdrawn_drops().iter().all(is_old) {
                files.edit_entry(path, |entry| {
                    entry.withdrawn = None;
                    if let Status::Retracted { before, .. } = &mut entry.status {
                        **before = Status::Expired;
                    }
                });
            }
        }
    }
}
