//! Reads the landing files that discovery asks for, and has what comes of each recorded.

use std::collections::BTreeMap;

use chrono::{TimeDelta, Utc};
use lakewright_models::Fingerprint;
use lakewright_runs::Ingest;

use super::amendment::Amendment;
use super::discover::{self, Action, Settings, Step};
use super::load::{Depth, Hash, Load, Loaded, NewDrop, Unreadable};
use super::record::Recorder;
use crate::Result;
use crate::landing::{KnownHashes, LandingFile};
use crate::tables::ledger::Status;
use crate::work::{Site, Work, cores};

/// A scheduled run takes a local file that changed within this time to be still growing.
const SETTLING_TIME: TimeDelta = TimeDelta::seconds(3);
/// Files up to this size spend their time waiting for the store, so more of them than cores are read at once.
const SMALL_FILE_BYTES: u64 = 1 << 20;
const SMALL_FILES_AT_ONCE: usize = 16;

pub(super) struct Intake<'a> {
    next: &'a mut Amendment,
    site: &'a Site,
    depth: Depth,
    /// Whether files that are still being written are left for the next run, without a word.
    patient: bool,
    settings: Settings,
    unreadable: BTreeMap<String, Unreadable>,
}

impl<'a> Intake<'a> {
    pub fn new(next: &'a mut Amendment, site: &'a Site, depth: Depth, patient: bool) -> Self {
        Self {
            settings: Settings::of(&next.source),
            next,
            site,
            depth,
            patient,
            unreadable: BTreeMap::new(),
        }
    }

    pub async fn ingest(mut self, listing: &[LandingFile], request: &Ingest) -> Result<()> {
        let lake = self.site.draft.lake().store().clone();
        let known = KnownHashes::load(&lake, &self.next.base.name).await;
        let ours = listing
            .iter()
            .filter(|file| self.next.source.matches(&file.path));
        let (mut files, others): (Vec<_>, Vec<_>) = ours
            .map(|file| LandingFile {
                hash: known.get(file),
                ..file.clone()
            })
            .partition(|file| self.is_wanted(file, request));

        let doubtful = discover::needs_hash(&self.next.ledger, &files);
        self.hash_all(doubtful, &mut files).await?;
        let today = Utc::now().date_naive();
        loop {
            files.retain(|file| !self.unreadable.contains_key(&file.path));
            let steps = discover::steps(&self.next.ledger, &files, self.settings, request, today);
            if steps.is_empty() {
                break;
            }
            self.carry_out(steps, &mut files).await?;
        }

        Recorder::new(self.next, self.settings, self.site.control.id).review_duplicates(listing);
        self.next.leaves_a_file = !others.is_empty() || !self.unreadable.is_empty();

        if self.depth == Depth::Rows {
            known
                .save(&lake, &self.next.base.name, &[files, others].concat())
                .await;
        }
        self.unreadable
            .retain(|_, error| !(self.patient && error.has_changed));
        self.next.unreadable = self.unreadable;
        Ok(())
    }

    fn is_wanted(&self, file: &LandingFile, request: &Ingest) -> bool {
        let is_growing = self.patient
            && file.hash.is_none()
            && (Utc::now() - file.modified).abs() < SETTLING_TIME;
        // A duplicate is looked at unasked, since it has to load if a file that was asked for stops being its twin.
        let is_duplicate = self.next.ledger.paths.get(&file.path).is_some_and(|entry| {
            matches!(entry.status, Status::Duplicate { .. }) && Some(entry.latest.hash) == file.hash
        });
        !is_growing
            && (request.paths.is_empty() || request.paths.contains(&file.path) || is_duplicate)
    }

    async fn hash_all(
        &mut self,
        doubtful: Vec<LandingFile>,
        files: &mut [LandingFile],
    ) -> Result<()> {
        let paths: Vec<_> = doubtful.iter().map(|file| file.path.clone()).collect();
        for (path, hash) in paths.into_iter().zip(self.read(Hash, doubtful).await?) {
            match hash {
                Ok(hash) => learn(files, &path, hash),
                Err(error) => drop(self.unreadable.insert(path, error)),
            }
        }
        Ok(())
    }

    /// Does work that reads landing files, and shows it in the run's progress.
    async fn read<W: Work>(&self, work: W, files: Vec<W::Item>) -> Result<Vec<W::Output>> {
        let sizes: Vec<_> = files.iter().map(W::bytes).collect();
        let bytes = sizes.iter().sum::<u64>();
        self.site.control.status().progress.bytes_total += bytes;
        let at_once = if sizes.iter().all(|size| *size <= SMALL_FILE_BYTES) {
            SMALL_FILES_AT_ONCE.max(cores())
        } else {
            cores()
        };
        let outputs = self.site.each(work, files, at_once).await?;
        // Executors do not count as they go.
        if self.site.remote.is_some() {
            self.site.control.status().progress.bytes_done += bytes;
        }
        Ok(outputs)
    }

    async fn carry_out(&mut self, steps: Vec<Step>, files: &mut [LandingFile]) -> Result<()> {
        let (loads, others): (Vec<_>, Vec<_>) = steps
            .into_iter()
            .partition(|step| matches!(step.action, Action::Load | Action::Reread(_)));
        let (mut ids, mut drops) = (Vec::new(), Vec::new());
        for step in &loads {
            let id = if let Action::Reread(id) = step.action {
                id
            } else {
                self.next_id()
            };
            ids.push(id);
            drops.push(NewDrop {
                file: step.file.clone(),
                id,
                date: step.partition_date,
            });
        }
        let load = Load::new(&self.next.source, self.depth, &drops);
        let outcomes = self.read(load, drops).await?;

        let mut recorder = Recorder::new(self.next, self.settings, self.site.control.id);
        for ((step, id), loaded) in loads.into_iter().zip(ids).zip(outcomes) {
            match loaded {
                Ok(Loaded { hash, rows }) => {
                    learn(files, &step.file.path, hash);
                    match rows {
                        Ok(rows) => recorder.accept(&step, hash, id, rows),
                        Err(cause) => recorder.reject(&step, hash, cause),
                    }
                }
                Err(error) => drop(self.unreadable.insert(step.file.path, error)),
            }
        }

        let mut unread = Vec::new();
        for step in others {
            let Some(hash) = step.file.hash else {
                unread.push(step.file);
                continue;
            };
            match &step.action {
                Action::Reject(cause) => recorder.reject(&step, hash, cause.clone()),
                Action::Revert => drop(recorder.record(&step, hash, Status::Loaded)),
                // If its twin did not load after all, the next round loads this one.
                _ => drop(recorder.record_if_duplicate(&step, hash)),
            }
        }
        // Only a file rejected for its path gets here unread. The next round has its hash.
        self.hash_all(unread, files).await
    }

    fn next_id(&mut self) -> i64 {
        self.next.ledger.last_drop += 1;
        self.next.ledger.last_drop
    }
}

/// `files` is in path order.
fn learn(files: &mut [LandingFile], path: &str, hash: Fingerprint) {
    if let Ok(index) = files.binary_search_by(|file| file.path.as_str().cmp(path)) {
        files[index].hash = Some(hash);
    }
}
