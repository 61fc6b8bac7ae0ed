//! Retracting a file, and restoring it.

use std::collections::BTreeSet;

use chrono::Utc;

use super::amendment::Amendment;
use super::report::RESTORED;
use crate::Result;
use crate::tables::ledger::{StagedDrop, Status, Withdrawn};
use crate::tables::rewrite::Destination;
use crate::tables::{quarantine, staging};
use crate::work::Site;

impl Amendment {
    /// Withdraws the file's rows, and its duplicates with it, or the next run would load one in its place.
    pub(super) async fn retract(&mut self, site: &Site, path: &str) -> Result<()> {
        let files = &self.ledger.files;
        let Some(entry) = files.entry(path) else {
            return Ok(());
        };
        let drops: Vec<_> = files.live_of(path).cloned().collect();
        // One that went with its twin may still have earlier versions in staging.
        if entry.is_retracted() && drops.is_empty() {
            site.control.notice(format!("{path} is retracted already"));
            return Ok(());
        }
        let ids: BTreeSet<_> = drops.iter().map(|drop| drop.id).collect();
        let hashes: Vec<_> = drops.iter().map(|drop| drop.file.hash).collect();

        let [rows, malformed] = self.aside(&drops);
        let rows = rows.copy(site, &self.base.files, &ids).await?;
        let malformed = malformed.copy(site, &self.before.malformed, &ids).await?;
        let files = &mut self.ledger.files;
        files.edit_entry(path, |entry| {
            let kept = entry.withdrawn.get_or_insert_default();
            kept.drops.extend(drops);
            kept.rows.extend(rows);
            kept.malformed.extend(malformed);
        });
        for id in &ids {
            files.remove_drop(*id);
        }
        self.gone.extend(&ids);

        let orphans = files
            .orphans()
            .filter(|(other, entry)| *other != path && hashes.contains(&entry.latest.hash));
        let paths: Vec<_> = orphans
            .map(|(other, _)| other)
            .chain([path])
            .map(String::from)
            .collect();
        for other in paths {
            files.edit_entry(&other, |entry| {
                let with = (other != path).then(|| path.to_owned());
                let before = match &entry.status {
                    Status::Retracted { before, .. } => before.clone(),
                    status => Box::new(status.clone()),
                };
                entry.status = Status::Retracted { with, before };
                (entry.latest.recorded_at, entry.latest.run_id) = (Utc::now(), site.control.id);
            });
            self.touched.insert(other, None);
        }
        Ok(())
    }

    /// Puts the file, and the duplicates that went with it, back as they were: same rows, date and load order.
    pub(super) async fn restore(&mut self, site: &Site, path: &str) -> Result<()> {
        let (files, earlier) = (&mut self.ledger.files, &self.before.files);
        let Some(entry) = files
            .entry(path)
            .filter(|entry| entry.is_retracted() || !entry.withdrawn_drops().is_empty())
        else {
            site.control.notice(format!(
                "{path} is not retracted, so there is nothing to restore"
            ));
            return Ok(());
        };
        let hashes: Vec<_> = entry
            .withdrawn_drops()
            .iter()
            .map(|drop| drop.file.hash)
            .collect();
        for (other, entry) in earlier.unusual() {
            if let Status::Retracted { with, before } = &entry.status
                && (other == path
                    || (with.as_deref() == Some(path) && hashes.contains(&entry.latest.hash)))
            {
                files.edit_entry(other, |entry| {
                    entry.status = (**before).clone();
                    (entry.latest.recorded_at, entry.latest.run_id) = (Utc::now(), site.control.id);
                });
                self.touched.insert(other.into(), Some(RESTORED));
            }
        }

        let Some(Withdrawn {
            drops,
            rows,
            malformed,
        }) = files
            .edit_entry(path, |entry| entry.withdrawn.take())
            .flatten()
            .map(|kept| *kept)
        else {
            return Ok(());
        };
        self.touched.insert(path.to_owned(), Some(RESTORED));
        let mut columns = Vec::new();
        let mut ids = BTreeSet::new();
        for drop in drops {
            // The same bytes may have been loaded under another name meanwhile.
            if let Some(twin) = earlier.twin(drop.file.hash, drop.file.own_date()) {
                files.edit_entry(path, |entry| {
                    if entry.status == Status::Loaded && entry.latest.hash == drop.file.hash {
                        entry.status = Status::Duplicate { of: twin.into() };
                    }
                });
                continue;
            }
            ids.insert(drop.id);
            columns.extend(self.ledger.headers[drop.header].iter().cloned());
            files.set_drop(
                path,
                StagedDrop {
                    typing: None,
                    replaced: false,
                    ..drop
                },
            );
        }
        columns.sort();
        columns.dedup();

        let staging = Destination::new(self.base.name.folder(), staging::schema(&columns));
        self.staged.extend(staging.copy(site, &rows, &ids).await?);
        self.malformed.extend(
            quarantine::destination()
                .copy(site, &malformed, &ids)
                .await?,
        );
        Ok(())
    }
}
