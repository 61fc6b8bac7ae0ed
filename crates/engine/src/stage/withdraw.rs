//! Retracting a file, and restoring it.

use std::collections::BTreeSet;
use std::mem;

use chrono::Utc;

use super::amendment::Amendment;
use super::discover::Twins;
use super::report::RESTORED;
use crate::Result;
use crate::tables::ledger::{StagedDrop, Status, Withdrawn};
use crate::tables::rewrite::Destination;
use crate::tables::{quarantine, staging};
use crate::work::Site;

impl Amendment {
    /// Withdraws the file's rows, and its duplicates with it, or the next run would load one in its place.
    pub(super) async fn retract(&mut self, site: &Site, path: &str) -> Result<()> {
        let Some(entry) = self.ledger.paths.get_mut(path) else {
            return Ok(());
        };
        // One that went with its twin may still have earlier versions in staging.
        if entry.is_retracted() && entry.live.is_empty() {
            site.control.notice(format!("{path} is retracted already"));
            return Ok(());
        }
        let drops = mem::take(&mut entry.live);
        let ids: BTreeSet<_> = drops.iter().map(|drop| drop.id).collect();
        let hashes: Vec<_> = drops.iter().map(|drop| drop.file.hash).collect();

        let aside = |to: Destination| Destination {
            folder: self.base.name.private_folder().join("retracted"),
            ..to
        };
        let rows = aside(Destination::table(&self.base))
            .copy(site, &self.base.files, &ids)
            .await?;
        let malformed = aside(quarantine::destination())
            .copy(site, &self.before.malformed, &ids)
            .await?;
        let kept = entry.withdrawn.get_or_insert_default();
        kept.drops.extend(drops);
        kept.rows.extend(rows);
        kept.malformed.extend(malformed);
        self.gone.extend(&ids);

        let twins = Twins::of(&self.ledger);
        for (other, entry) in &mut self.ledger.paths {
            let lost_its_twin = matches!(entry.status, Status::Duplicate { .. })
                && hashes.contains(&entry.latest.hash)
                && twins
                    .find(entry.latest.hash, entry.latest.own_date())
                    .is_none();
            if other == path || lost_its_twin {
                let with = (other != path).then(|| path.to_owned());
                let before = match &entry.status {
                    Status::Retracted { before, .. } => before.clone(),
                    status => Box::new(status.clone()),
                };
                entry.status = Status::Retracted { with, before };
                (entry.latest.recorded_at, entry.latest.run_id) = (Utc::now(), site.control.id);
                self.touched.insert(other.clone(), None);
            }
        }
        Ok(())
    }

    /// Puts the file, and the duplicates that went with it, back as they were: same rows, date and load order.
    pub(super) async fn restore(&mut self, site: &Site, path: &str) -> Result<()> {
        let Some(entry) = self
            .ledger
            .paths
            .get(path)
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
        for (other, entry) in &mut self.ledger.paths {
            if let Status::Retracted { with, before } = &entry.status
                && (other == path
                    || (with.as_deref() == Some(path) && hashes.contains(&entry.latest.hash)))
            {
                entry.status = (**before).clone();
                (entry.latest.recorded_at, entry.latest.run_id) = (Utc::now(), site.control.id);
                self.touched.insert(other.clone(), Some(RESTORED));
            }
        }

        let twins = Twins::of(&self.ledger);
        let Some(entry) = self.ledger.paths.get_mut(path) else {
            return Ok(());
        };
        let Some(Withdrawn {
            drops,
            rows,
            malformed,
        }) = entry.withdrawn.take()
        else {
            return Ok(());
        };
        self.touched.insert(path.to_owned(), Some(RESTORED));
        let mut columns = Vec::new();
        let mut ids = BTreeSet::new();
        for drop in drops {
            // The same bytes may have been loaded under another name meanwhile.
            if let Some(twin) = twins.find(drop.file.hash, drop.file.own_date()) {
                if entry.status == Status::Loaded && entry.latest.hash == drop.file.hash {
                    entry.status = Status::Duplicate { of: twin.clone() };
                }
                continue;
            }
            ids.insert(drop.id);
            columns.extend(self.ledger.headers[drop.header].iter().cloned());
            entry.live.push(StagedDrop {
                typing: None,
                replaced: false,
                ..drop
            });
        }
        // Versions that came after the retraction stay the newer ones.
        entry.live.sort_by_key(|drop| drop.id);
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
