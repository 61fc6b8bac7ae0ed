//! Reads the landing files that discovery asks for, and has what comes of each recorded.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::{TimeDelta, Utc};
use lakewright_decode::is_numbered;
use lakewright_models::Fingerprint;
use lakewright_runs::Ingest;

use super::amendment::Amendment;
use super::discover::{self, Action, Settings, Step};
use super::gates::Barred;
use super::load::{Depth, Hash, Load, Loaded, NewDrop, Unreadable};
use super::record::Recorder;
use super::spans;
use crate::Result;
use crate::landing::{KnownHashes, LandingFile, Listing};
use crate::tables::ledger::{Entry, Status};
use crate::work::{Site, Work, cores};

/// A scheduled run takes a local file that changed within this time to be still growing.
const SETTLING_TIME: TimeDelta = TimeDelta::seconds(3);
/// Files up to this size spend their time waiting for the store, so more of them than cores are read at once.
const SMALL_FILE_BYTES: u64 = 1 << 20;
const SMALL_FILES_AT_ONCE: usize = 16;
const LACKS_HEADER: &str = "starts with data, while the source's other files have a header; add the header, or set \
    `skip_lines = 0` if the first line is one";

pub(super) struct Intake<'a> {
    next: &'a mut Amendment,
    site: &'a Site,
    depth: Depth,
    /// Whether files that are still being written are left for the next run, without a word.
    patient: bool,
    settings: Settings,
    barred: &'a Barred,
    unreadable: BTreeMap<String, Unreadable>,
    /// The files that were found outside the listing.
    present: HashSet<String>,
    leaves_a_file: bool,
}

impl<'a> Intake<'a> {
    pub fn new(
        next: &'a mut Amendment,
        site: &'a Site,
        depth: Depth,
        patient: bool,
        barred: &'a Barred,
    ) -> Self {
        let mut settings = Settings::of(&next.source);
        if depth == Depth::Headers {
            // Only the rows can show whether this release reads a file differently, and it seldom does.
            settings.revision = 0;
        }
        Self {
            settings,
            next,
            site,
            depth,
            patient,
            barred,
            unreadable: BTreeMap::new(),
            present: HashSet::new(),
            leaves_a_file: false,
        }
    }

    pub async fn ingest(mut self, listing: &Listing, request: &Ingest) -> Result<()> {
        let (source, ledger) = (&self.next.source, &self.next.ledger.files);
        let unsettled = listing.files.iter().filter_map(|file| {
            let hash = source
                .matches(&file.path)
                .then(|| discover::known_hash(ledger, file))?;
            let is_settled = discover::loaded_as(ledger, &file.path, hash, self.settings).is_some();
            (!is_settled).then(|| LandingFile {
                hash,
                ..file.clone()
            })
        });
        let mut files = self.identify(unsettled.collect()).await?;
        self.take_in(&mut files, request).await?;

        // Only a drop that leaves can leave a duplicate without its twin.
        if listing.is_whole || !self.next.gone.is_empty() {
            let mut looked_at = BTreeSet::from_iter(request.paths.iter().cloned());
            while !listing.is_whole
                && let Some(orphans) = self.find_orphans(&mut looked_at).await?
            {
                files.extend(orphans);
                files.sort_by(|a, b| a.path.cmp(&b.path));
                self.take_in(&mut files, request).await?;
            }
            let is_gone = |path: &str| listing.get(path).is_none() && !self.present.contains(path);
            Recorder::new(self.next, self.settings, self.site.control.id)
                .review_duplicates(is_gone);
        }

        self.next.leaves_a_file = self.leaves_a_file || !self.unreadable.is_empty();
        let ledger = &self.next.ledger.files;
        files.retain(|file| {
            let is_latest = |entry: &Entry| Some(entry.latest.hash) == file.hash;
            ledger.entry(&file.path).is_some_and(is_latest)
                && discover::known_hash(ledger, file).is_none()
        });
        self.next.touches = files;
        self.unreadable
            .retain(|_, error| !(self.patient && error.has_changed));
        self.next.unreadable = self.unreadable;
        Ok(())
    }

    /// Gives a hash to each file that needs one before anything can be decided, and leaves out those that are growing.
    async fn identify(&mut self, mut files: Vec<LandingFile>) -> Result<Vec<LandingFile>> {
        let (before, lake) = (self.next.before.clone(), self.site.draft.lake().store());
        let is_doubtful = |file: &LandingFile| {
            file.hash.is_none() && discover::may_be_unchanged(&before.files, file)
        };
        if self.next.known.is_none() && files.iter().any(is_doubtful) {
            self.next.known = Some(KnownHashes::load(lake, &self.next.base.name).await?);
        }
        for file in &mut files {
            file.hash = file.hash.or_else(|| self.next.known.as_ref()?.get(file));
        }
        let is_growing = |file: &mut LandingFile| {
            self.patient
                && file.hash.is_none()
                && (Utc::now() - file.modified).abs() < SETTLING_TIME
        };
        self.leaves_a_file |= files.extract_if(.., is_growing).count() > 0;

        let shared = match self.depth {
            Depth::Headers => discover::shared_sizes(&before.files, &files),
            Depth::Rows => HashSet::new(),
        };
        let doubtful = (files.iter()).filter(|file| {
            is_doubtful(file) || (file.hash.is_none() && shared.contains(&file.bytes))
        });
        self.hash_all(doubtful.cloned().collect(), &mut files)
            .await?;
        Ok(files)
    }

    async fn take_in(&mut self, files: &mut Vec<LandingFile>, request: &Ingest) -> Result<()> {
        let today = Utc::now().date_naive();
        loop {
            files.retain(|file| !self.unreadable.contains_key(&file.path));
            let steps = discover::steps(
                &self.next.ledger.files,
                files,
                self.settings,
                request,
                today,
            );
            if steps.is_empty() {
                return Ok(());
            }
            self.carry_out(steps, files).await?;
        }
    }

    /// A duplicate has to load, unasked, if a file that was asked for stops being its twin. None if there is no such left.
    async fn find_orphans(
        &mut self,
        looked_at: &mut BTreeSet<String>,
    ) -> Result<Option<Vec<LandingFile>>> {
        let orphans = self
            .next
            .ledger
            .files
            .orphans()
            .map(|(path, _)| path.to_owned());
        let paths: Vec<_> = orphans
            .filter(|path| looked_at.insert(path.clone()))
            .collect();
        if paths.is_empty() {
            return Ok(None);
        }
        let mut files = Listing::take(&self.site.landing, &paths).await?.files;
        for file in &mut files {
            self.present.insert(file.path.clone());
            file.hash = discover::known_hash(&self.next.ledger.files, file);
        }
        files.retain(|file| self.next.source.matches(&file.path));
        let mut files = self.identify(files).await?;
        // Other bytes under its path wait for a run that asks for them.
        files.retain(|file| {
            self.next
                .ledger
                .files
                .entry(&file.path)
                .map(|entry| entry.latest.hash)
                == file.hash
        });
        Ok(Some(files))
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
            // One more than fit, which works while another waits for the store at its start and its end.
            cores() + 1
        };
        let outputs = self.site.each(work, files, at_once).await?;
        // Executors do not count as they go.
        if self.site.remote.is_some() {
            self.site.control.status().progress.bytes_done += bytes;
        }
        Ok(outputs)
    }

    async fn load(&self, drops: Vec<NewDrop>) -> Result<Vec<Result<Loaded, Unreadable>>> {
        let load = Load::new(&self.next.source, self.depth, &drops);
        let shared = spans::load_large(self.site, &load, &drops).await?;
        let others = drops
            .into_iter()
            .zip(&shared)
            .filter(|(_, loaded)| loaded.is_none());
        let mut others = self
            .read(load, others.map(|(drop, _)| drop).collect())
            .await?
            .into_iter();
        Ok((shared
            .into_iter()
            .filter_map(|loaded| loaded.map(Ok).or_else(|| others.next())))
        .collect())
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
                span: None,
            });
        }
        let outcomes = self.load(drops).await?;

        let read = outcomes.iter().flatten().flat_map(|loaded| &loaded.rows);
        let mut headers = self
            .next
            .ledger
            .headers
            .iter()
            .chain(read.map(|rows| &rows.columns));
        let expects_header =
            self.next.source.columns.is_empty() && headers.any(|names| !is_numbered(names));

        let mut recorder = Recorder::new(self.next, self.settings, self.site.control.id);
        for ((step, id), loaded) in loads.into_iter().zip(ids).zip(outcomes) {
            match loaded {
                Ok(Loaded { hash, rows }) => {
                    learn(files, &step.file.path, hash);
                    match rows {
                        _ if let Some(cause) = self.barred.get(&(step.file.path.clone(), hash)) => {
                            recorder.bar(&step, hash, cause.clone())
                        }
                        _ if step.action == Action::Load
                            && recorder.record_if_duplicate(&step, hash) => {}
                        Ok(rows) if rows.lacks_header && expects_header => {
                            recorder.reject(&step, hash, LACKS_HEADER.into())
                        }
                        Ok(rows) if recorder.record_if_read_alike(&step, &rows) => {}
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
                Action::Duplicate
                    if let Some(cause) = self.barred.get(&(step.file.path.clone(), hash)) =>
                {
                    recorder.bar(&step, hash, cause.clone())
                }
                Action::Expire => recorder.expire(&step, hash),
                Action::Revert => recorder.record(&step, hash, Status::Loaded),
                // If its twin did not load after all, the next round loads this one.
                _ => drop(recorder.record_if_duplicate(&step, hash)),
            }
        }
        // Only a file rejected for its path, or expired, gets here unread. The next round has its hash.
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
