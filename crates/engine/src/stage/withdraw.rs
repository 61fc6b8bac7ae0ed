//! Retracting a file, and restoring it.

use std::collections::BTreeSet;
use std::mem;

use chrono::Utc;

use super::amendment::Amendment;
use super::discover::Twins;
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
        if matches!(entry.status, Status::Retracted { .. }) {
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
        entry.withdrawn = Some(Withdrawn {
            drops,
            rows,
            malformed,
        });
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
                entry.status = Status::Retracted {
                    with,
                    before: Box::new(entry.status.clone()),
                };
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
            .filter(|entry| matches!(entry.status, Status::Retracted { .. }))
        else {
            site.control.notice(format!(
                "{path} is not retracted, so there is nothing to restore"
            ));
            return Ok(());
        };
        let hashes: Vec<_> = entry
            .withdrawn
            .iter()
            .flat_map(|kept| &kept.drops)
            .map(|drop| drop.file.hash)
            .collect();
        for (other, entry) in &mut self.ledger.paths {
            if let Status::Retracted { with, before } = &entry.status
                && (other == path
                    || (with.as_deref() == Some(path) && hashes.contains(&entry.latest.hash)))
            {
                entry.status = (**before).clone();
                (entry.latest.recorded_at, entry.latest.run_id) = (Utc::now(), site.control.id);
                self.touched.insert(other.clone(), Some("restored"));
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
        columns.sort();
        columns.dedup();

        let staging = Destination {
            folder: self.base.name.folder(),
            schema: staging::schema(&columns),
        };
        self.staged.extend(staging.copy(site, &rows, &ids).await?);
        self.malformed.extend(
            quarantine::destination()
                .copy(site, &malformed, &ids)
                .await?,
        );
        Ok(())
    }
}
