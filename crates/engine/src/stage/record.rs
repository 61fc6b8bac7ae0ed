//! Enters in the ledger what became of each file. No input or output.

use chrono::Utc;
use lakewright_decode::REVISION;
use lakewright_models::Fingerprint;
use uuid::Uuid;

use super::amendment::Amendment;
use super::discover::{Action, Settings, Step};
use super::load::Rows;
use super::report::header_doubts;
use crate::tables::ledger::{Entry, Sighting, StagedDrop, Status};

pub(super) struct Recorder<'a> {
    next: &'a mut Amendment,
    settings: Settings,
    run: Uuid,
}

impl<'a> Recorder<'a> {
    pub fn new(next: &'a mut Amendment, settings: Settings, run: Uuid) -> Self {
        Self {
            next,
            settings,
            run,
        }
    }

    /// Keeps each duplicate pointing at a live twin. One that has none left would have loaded, had it still been there.
    pub fn review_duplicates(&mut self, is_gone: impl Fn(&str) -> bool) {
        let files = self.next.ledger.files.clone();
        for (path, entry) in files.unusual() {
            let Status::Duplicate { of } = &entry.status else {
                continue;
            };
            let status = match files.twin(entry.latest.hash, entry.latest.own_date()) {
                Some(twin) if twin != of => Status::Duplicate { of: twin.into() },
                None if is_gone(path) => {
                    self.next.touched.insert(path.into(), None);
                    Status::Rejected {
                        cause: format!(
                            "was a duplicate of {of}, which has changed, and is gone from the landing zone. Upload it again to load it"
                        ),
                        settings: Fingerprint::default(),
                        by: REVISION,
                    }
                }
                _ => continue,
            };
            self.next
                .ledger
                .files
                .edit_entry(path, |entry| entry.status = status);
        }
    }

    pub fn accept(&mut self, step: &Step, hash: Fingerprint, id: i64, mut rows: Rows) {
        if let Some(cause) = self.next.wreck(&step.file.path, &rows) {
            return self.bar(step, hash, cause);
        }
        let doubts = header_doubts(&self.next.source, &rows.columns);
        rows.detected.notes.extend(doubts);

        let (path, [staged, malformed]) = (&step.file.path, rows.counts());
        let remark = match step.action {
            Action::Reread(_) if self.rechecked(step).is_some() => {
                Some("read again, because this release reads it differently")
            }
            Action::Reread(_) => Some("read again, because the source's settings changed"),
            _ => None,
        };
        let header = self.next.ledger.header_index(rows.columns);
        if step.action == Action::Load {
            self.next.note_drift(path, header);
        }
        if step.action == Action::Load && staged > 0 {
            self.next.note_second_date(path, hash, step.partition_date);
        }
        self.unload(step);
        let is_gone = |drop: &StagedDrop| self.next.gone.contains(&drop.id);
        let was_live = self.next.before.files.newest_of(path).is_some_and(is_gone);
        let drop = StagedDrop {
            id,
            file: self.sighting(step, hash),
            replaced: was_live,
            rows: staged,
            malformed,
            erased: 0,
            header,
            detected: rows.detected.into(),
            read_with: self.settings.reading,
            staged_by: REVISION,
            checked_by: REVISION,
            typing: None,
        };
        self.record(step, hash, Status::Loaded);
        self.next.ledger.files.set_drop(path, drop);
        self.next
            .findings
            .extend(rows.finding.map(|finding| (id, finding)));
        self.next.staged.extend(rows.staged);
        self.next.malformed.extend(rows.malformed);
        self.next.touched.insert(path.clone(), remark);
    }

    /// The drop whose file the step reads again for no other reason than an upgrade.
    fn rechecked(&self, step: &Step) -> Option<&StagedDrop> {
        let Action::Reread(id) = step.action else {
            return None;
        };
        let (_, drop) = self.next.ledger.files.drop(id)?;
        (drop.read_with == self.settings.reading).then_some(drop)
    }

    /// Leaves a drop as it is if this release finds the same table in its file. The new rows are then not needed.
    pub fn record_if_read_alike(&mut self, step: &Step, rows: &Rows) -> bool {
        let is_alike = |drop: &&StagedDrop| {
            [drop.rows, drop.malformed] == rows.counts()
                && self.next.ledger.headers[drop.header] == rows.columns
        };
        let Some(id) = self.rechecked(step).filter(is_alike).map(|drop| drop.id) else {
            return false;
        };
        (self.next.ledger.files).edit_drop(id, |_, drop| drop.checked_by = REVISION);
        true
    }

    pub fn reject(&mut self, step: &Step, hash: Fingerprint, cause: String) {
        self.reject_under(self.settings.acceptance, step, hash, cause);
    }

    pub fn expire(&mut self, step: &Step, hash: Fingerprint) {
        self.record(step, hash, Status::Expired);
        self.next.touched.insert(step.file.path.clone(), None);
    }

    pub fn bar(&mut self, step: &Step, hash: Fingerprint, cause: String) {
        self.reject_under(self.settings.gates, step, hash, cause);
    }

    fn reject_under(
        &mut self,
        settings: Fingerprint,
        step: &Step,
        hash: Fingerprint,
        cause: String,
    ) {
        let path = &step.file.path;
        let status = Status::Rejected {
            cause,
            settings,
            by: REVISION,
        };
        // It was tried again only for an upgrade, and the outcome is no news.
        let is_known = |entry: &Entry| {
            entry.latest.hash == hash
                && matches!(entry.status, Status::Rejected { settings: then, .. } if then == settings)
        };
        if self.next.ledger.files.entry(path).is_some_and(is_known) {
            (self.next.ledger.files).edit_entry(path, |entry| entry.status = status);
        } else {
            self.record(step, hash, status);
            self.next.touched.insert(path.clone(), None);
        }
    }

    pub fn record_if_duplicate(&mut self, step: &Step, hash: Fingerprint) -> bool {
        let own_date = step.dated.then_some(step.partition_date);
        let Some(twin) = self
            .next
            .ledger
            .files
            .twin(hash, own_date)
            .map(String::from)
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
        let (files, path) = (&mut self.next.ledger.files, &step.file.path);
        let replaced = match step.action {
            _ if !self.settings.appends => {
                files.edit_entry(path, |entry| entry.withdrawn = None);
                files.live_of(path).map(|drop| drop.id).collect()
            }
            Action::Reread(id) => vec![id],
            _ => Vec::new(),
        };
        for id in &replaced {
            files.remove_drop(*id);
        }
        self.next.gone.extend(&replaced);
        !replaced.is_empty()
    }

    pub fn record(&mut self, step: &Step, hash: Fingerprint, status: Status) {
        let (latest, path) = (self.sighting(step, hash), &step.file.path);
        let files = &mut self.next.ledger.files;
        let entry = Entry {
            latest,
            status,
            stamp: Some(step.file.stamp()),
            moved_to: files.entry(path).and_then(|entry| entry.moved_to),
            withdrawn: files.entry(path).and_then(|entry| entry.withdrawn.clone()),
        };
        files.set_entry(path, entry);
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
