//! Enters in the ledger what became of each file. No input or output.

use chrono::Utc;
use lakewright_models::Fingerprint;
use uuid::Uuid;

use super::amendment::Amendment;
use super::discover::{Action, Settings, Step, Twins};
use super::load::Rows;
use super::report::header_doubts;
use crate::landing::LandingFile;
use crate::tables::ledger::{Entry, Sighting, StagedDrop, Status};

/// Invariant: `twins` are the live drops of the amendment's ledger.
pub(super) struct Recorder<'a> {
    next: &'a mut Amendment,
    settings: Settings,
    run: Uuid,
    twins: Twins,
}

impl<'a> Recorder<'a> {
    pub fn new(next: &'a mut Amendment, settings: Settings, run: Uuid) -> Self {
        Self {
            twins: Twins::of(&next.ledger),
            next,
            settings,
            run,
        }
    }

    /// Keeps each duplicate pointing at a live twin. One that has none left would have loaded, had it still been there.
    pub fn review_duplicates(&mut self, listing: &[LandingFile]) {
        for (path, entry) in &mut self.next.ledger.paths {
            let Status::Duplicate { of } = &mut entry.status else {
                continue;
            };
            if let Some(twin) = self.twins.find(entry.latest.hash, entry.latest.own_date()) {
                of.clone_from(twin);
            } else if listing
                .binary_search_by(|file| file.path.cmp(path))
                .is_err()
            {
                let cause = format!(
                    "was a duplicate of {of}, which has changed, and is gone from the landing zone. Upload it again to load it"
                );
                entry.status = Status::Rejected {
                    cause,
                    settings: Fingerprint::default(),
                };
                self.next.touched.insert(path.clone(), None);
            }
        }
    }

    pub fn accept(&mut self, step: &Step, hash: Fingerprint, id: i64, mut rows: Rows) {
        if step.action == Action::Load && self.record_if_duplicate(step, hash) {
            return;
        }
        let doubts = header_doubts(&self.next.source, &rows.columns);
        rows.detected.notes.extend(doubts);

        let path = &step.file.path;
        self.unload(step);
        let was_live = self.next.before.paths.get(path).is_some_and(|entry| {
            entry
                .live
                .iter()
                .any(|drop| self.next.gone.contains(&drop.id))
        });
        let drop = StagedDrop {
            id,
            file: self.sighting(step, hash),
            replaced: was_live,
            rows: rows.staged.iter().map(|file| file.rows).sum(),
            malformed: rows.malformed.iter().map(|file| file.rows).sum(),
            header: self.next.ledger.header_index(rows.columns),
            detected: rows.detected,
            read_with: self.settings.reading,
            typing: None,
        };
        self.record(step, hash, Status::Loaded).live.push(drop);
        self.twins.add(hash, path, step.partition_date);
        self.next
            .findings
            .extend(rows.finding.map(|finding| (id, finding)));
        self.next.staged.extend(rows.staged);
        self.next.malformed.extend(rows.malformed);
        let remark = (step.action != Action::Load)
            .then_some("read again, because the source's settings changed");
        self.next.touched.insert(path.clone(), remark);
    }

    pub fn reject(&mut self, step: &Step, hash: Fingerprint, cause: String) {
        self.record(
            step,
            hash,
            Status::Rejected {
                cause,
                settings: self.settings.acceptance,
            },
        );
        self.next.touched.insert(step.file.path.clone(), None);
    }

    pub fn record_if_duplicate(&mut self, step: &Step, hash: Fingerprint) -> bool {
        let Some(twin) = self
            .twins
            .find(hash, step.dated.then_some(step.partition_date))
            .cloned()
        else {
            return false;
        };
        let remark = self
            .unload(step)
            .then_some("the rows of its earlier version left");
        self.record(step, hash, Status::Duplicate { of: twin });
        self.next.touched.insert(step.file.path.clone(), remark);
        true
    }

    /// Takes out the drops that this version of the file replaces, and says whether there were any.
    fn unload(&mut self, step: &Step) -> bool {
        let Some(entry) = self.next.ledger.paths.get_mut(&step.file.path) else {
            return false;
        };
        if !self.settings.appends {
            entry.withdrawn = None;
        }
        let is_replaced = |drop: &mut StagedDrop| {
            !self.settings.appends || step.action == Action::Reread(drop.id)
        };
        let replaced: Vec<_> = entry.live.extract_if(.., is_replaced).collect();
        for drop in &replaced {
            self.next.gone.insert(drop.id);
            self.twins.remove(drop.file.hash, &step.file.path);
        }
        !replaced.is_empty()
    }

    pub fn record(&mut self, step: &Step, hash: Fingerprint, status: Status) -> &mut Entry {
        let latest = self.sighting(step, hash);
        let paths = &mut self.next.ledger.paths;
        let earlier = paths.remove(&step.file.path);
        let (live, withdrawn) = earlier
            .map(|entry| (entry.live, entry.withdrawn))
            .unwrap_or_default();
        paths.entry(step.file.path.clone()).or_insert(Entry {
            latest,
            status,
            live,
            withdrawn,
        })
    }

    fn sighting(&self, step: &Step, hash: Fingerprint) -> Sighting {
        let Step {
            partition_date,
            dated,
            ..
        } = *step;
        Sighting {
            hash,
            bytes: step.file.bytes,
            partition_date,
            dated,
            recorded_at: Utc::now(),
            run_id: self.run,
        }
    }
}
