//! Carries out what discovery decides, on a copy of the ledger. Nothing counts until that copy is published.

mod reports;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{TimeDelta, Utc};
use lakewright_lake::{DataFile, Snapshot};
use lakewright_project::{Location, Source};
use lakewright_runs::{Ingest, RunRequest, Trigger};
use serde::{Deserialize, Serialize};

use super::discover::{self, Action, Settings, Step, Twins};
use super::ledger::Sighting;
use super::load::{Hash, Load, Loaded, NewDrop, Rows, Unreadable};
use super::survey::Finding;
use super::{Entry, Ledger, StagedDrop, Status};
use crate::fingerprint::Fingerprint;
use crate::landing::{KnownHashes, LandingFile};
use crate::site::{Site, Work};
use crate::tasks::cores;
use crate::{Engine, Result};

/// A scheduled run takes a local file that changed within this time to be still growing.
const SETTLING_TIME: TimeDelta = TimeDelta::seconds(3);
/// Files up to this size spend their time waiting for the store, so more of them than cores are read at once.
const SMALL_FILE_BYTES: u64 = 1 << 20;
const SMALL_FILES_AT_ONCE: usize = 16;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Depth {
    /// For a preview: opens files to learn their columns, and writes nothing.
    Headers,
    Rows,
}

/// One source's next version, in the making.
pub(crate) struct Intake {
    pub(super) site: Site,
    pub(super) source: Source,
    depth: Depth,
    pub(super) base: Arc<Snapshot>,
    pub(super) before: Arc<Ledger>,
    pub ledger: Ledger,
    /// The drops whose rows leave the files of `base`.
    pub(super) gone: BTreeSet<i64>,
    pub(super) staged: Vec<DataFile>,
    pub(super) malformed: Vec<DataFile>,
    /// For the drops whose notation was settled while they were staged.
    pub(super) findings: BTreeMap<i64, Finding>,
    /// The paths acted on, each with a remark of the occasion.
    pub(super) touched: BTreeMap<String, Option<&'static str>>,
    unreadable: BTreeMap<String, Unreadable>,
    settings: Settings,
    /// Whether files that are still being written are left for the next run, without a word.
    patient: bool,
    /// Whether a file of the source was not looked at, or could not be read.
    pub leaves_a_file: bool,
}

impl Intake {
    pub fn new(
        engine: &Engine,
        source: &Source,
        base: Arc<Snapshot>,
        site: Site,
        depth: Depth,
    ) -> Result<Self> {
        let before = Ledger::of(&base)?;
        Ok(Self {
            source: source.clone(),
            depth,
            base,
            ledger: Ledger::clone(&before),
            before,
            gone: BTreeSet::new(),
            staged: Vec::new(),
            malformed: Vec::new(),
            findings: BTreeMap::new(),
            touched: BTreeMap::new(),
            unreadable: BTreeMap::new(),
            settings: Settings::of(source),
            patient: site.control.trigger == Trigger::Cron
                && matches!(engine.project.landing, Location::Folder(_)),
            leaves_a_file: true,
            site,
        })
    }

    /// Does the source's share of the request.
    pub async fn follow(&mut self, request: &RunRequest, listing: &[LandingFile]) -> Result<()> {
        match request {
            RunRequest::Ingest(ingest)
                if ingest.sources.is_empty() || ingest.sources.contains(&self.source.name) =>
            {
                self.ingest(listing, ingest).await
            }
            RunRequest::Ingest(_) => Ok(()),
            RunRequest::Retract { path } => self.retract(path).await,
            RunRequest::Restore { path } if self.ledger.paths.contains_key(path) => {
                self.restore(path).await?;
                // A restored duplicate may have no twin left, and must then load. Newer bytes wait for the next run.
                match self.ledger.paths[path].status {
                    Status::Duplicate { .. } if self.ledger.paths[path].live.is_empty() => {
                        self.ingest(
                            listing,
                            &Ingest {
                                paths: vec![path.clone()],
                                ..Ingest::default()
                            },
                        )
                        .await
                    }
                    _ => Ok(()),
                }
            }
            RunRequest::Restore { .. } => Ok(()),
        }
    }

    async fn ingest(&mut self, listing: &[LandingFile], request: &Ingest) -> Result<()> {
        let lake = self.site.draft.lake().store().clone();
        let known = KnownHashes::load(&lake, &self.base.name).await;
        let ours = listing
            .iter()
            .filter(|file| self.source.matches(&file.path));
        let (mut files, others): (Vec<_>, Vec<_>) = ours
            .map(|file| LandingFile {
                hash: known.get(file),
                ..file.clone()
            })
            .partition(|file| self.is_wanted(file, request));

        let doubtful = discover::needs_hash(&self.ledger, &files);
        self.hash_all(doubtful, &mut files).await?;
        let today = Utc::now().date_naive();
        loop {
            files.retain(|file| !self.unreadable.contains_key(&file.path));
            let steps = discover::steps(&self.ledger, &files, self.settings, request, today);
            if steps.is_empty() {
                break;
            }
            self.carry_out(steps, &mut files).await?;
        }

        self.review_duplicates(listing);
        self.leaves_a_file = !others.is_empty() || !self.unreadable.is_empty();

        if self.depth == Depth::Rows {
            known
                .save(&lake, &self.base.name, &[files, others].concat())
                .await;
        }
        Ok(())
    }

    fn is_wanted(&self, file: &LandingFile, request: &Ingest) -> bool {
        let is_growing = self.patient
            && file.hash.is_none()
            && (Utc::now() - file.modified).abs() < SETTLING_TIME;
        // A duplicate is looked at unasked, since it has to load if a file that was asked for stops being its twin.
        let is_duplicate = self.ledger.paths.get(&file.path).is_some_and(|entry| {
            matches!(entry.status, Status::Duplicate { .. }) && Some(entry.latest.hash) == file.hash
        });
        !is_growing
            && (request.paths.is_empty() || request.paths.contains(&file.path) || is_duplicate)
    }

    /// Keeps each duplicate pointing at a live twin. One that has none left would have loaded, had it still been there.
    fn review_duplicates(&mut self, listing: &[LandingFile]) {
        let twins = Twins::of(&self.ledger);
        for (path, entry) in &mut self.ledger.paths {
            let Status::Duplicate { of } = &mut entry.status else {
                continue;
            };
            if let Some(twin) = twins.find(entry.latest.hash, entry.latest.own_date()) {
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
                self.touched.insert(path.clone(), None);
            }
        }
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
        let load = Load::new(&self.source, self.depth, &drops);
        let outcomes = self.read(load, drops).await?;

        let mut twins = Twins::of(&self.ledger);
        for ((step, id), loaded) in loads.into_iter().zip(ids).zip(outcomes) {
            match loaded {
                Ok(Loaded { hash, rows }) => {
                    learn(files, &step.file.path, hash);
                    match rows {
                        Ok(rows) => self.accept(&step, hash, id, rows, &mut twins),
                        Err(cause) => self.reject(&step, hash, cause),
                    }
                }
                Err(error) => drop(self.unreadable.insert(step.file.path, error)),
            }
        }

        for step in others {
            let Some(hash) = step.file.hash else {
                // Only a file rejected for its path gets here unread. The next round has its hash.
                self.hash_all(vec![step.file], files).await?;
                continue;
            };
            match &step.action {
                Action::Reject(cause) => self.reject(&step, hash, cause.clone()),
                Action::Revert => drop(self.record(&step, hash, Status::Loaded)),
                // If its twin did not load after all, the next round loads this one.
                _ => drop(self.record_if_duplicate(&step, hash, &mut twins)),
            }
        }
        Ok(())
    }

    fn next_id(&mut self) -> i64 {
        self.ledger.last_drop += 1;
        self.ledger.last_drop
    }

    fn accept(
        &mut self,
        step: &Step,
        hash: Fingerprint,
        id: i64,
        mut rows: Rows,
        twins: &mut Twins,
    ) {
        if step.action == Action::Load && self.record_if_duplicate(step, hash, twins) {
            return;
        }
        let doubts = reports::header_doubts(&self.source, &rows.columns);
        rows.detected.notes.extend(doubts);

        let path = &step.file.path;
        self.unload(step, twins);
        let was_live = self
            .before
            .paths
            .get(path)
            .is_some_and(|entry| entry.live.iter().any(|drop| self.gone.contains(&drop.id)));
        let drop = StagedDrop {
            id,
            file: self.sighting(step, hash),
            replaced: was_live,
            rows: rows.staged.iter().map(|file| file.rows).sum(),
            malformed: rows.malformed.iter().map(|file| file.rows).sum(),
            header: self.ledger.header_index(rows.columns),
            detected: rows.detected,
            read_with: self.settings.reading,
            typing: None,
        };
        self.record(step, hash, Status::Loaded).live.push(drop);
        twins.add(hash, path, step.partition_date);
        self.findings
            .extend(rows.finding.map(|finding| (id, finding)));
        self.staged.extend(rows.staged);
        self.malformed.extend(rows.malformed);
        let remark = (step.action != Action::Load)
            .then_some("read again, because the source's settings changed");
        self.touched.insert(path.clone(), remark);
    }

    fn reject(&mut self, step: &Step, hash: Fingerprint, cause: String) {
        self.record(
            step,
            hash,
            Status::Rejected {
                cause,
                settings: self.settings.acceptance,
            },
        );
        self.touched.insert(step.file.path.clone(), None);
    }

    fn record_if_duplicate(&mut self, step: &Step, hash: Fingerprint, twins: &mut Twins) -> bool {
        let Some(twin) = twins
            .find(hash, step.dated.then_some(step.partition_date))
            .cloned()
        else {
            return false;
        };
        let remark = self
            .unload(step, twins)
            .then_some("the rows of its earlier version left");
        self.record(step, hash, Status::Duplicate { of: twin });
        self.touched.insert(step.file.path.clone(), remark);
        true
    }

    /// Takes out the drops that this version of the file replaces, and says whether there were any.
    fn unload(&mut self, step: &Step, twins: &mut Twins) -> bool {
        let Some(entry) = self.ledger.paths.get_mut(&step.file.path) else {
            return false;
        };
        let is_replaced = |drop: &mut StagedDrop| {
            !self.settings.appends || step.action == Action::Reread(drop.id)
        };
        let replaced: Vec<_> = entry.live.extract_if(.., is_replaced).collect();
        for drop in &replaced {
            self.gone.insert(drop.id);
            twins.remove(drop.file.hash, &step.file.path);
        }
        !replaced.is_empty()
    }

    fn record(&mut self, step: &Step, hash: Fingerprint, status: Status) -> &mut Entry {
        let latest = self.sighting(step, hash);
        let live = self
            .ledger
            .paths
            .remove(&step.file.path)
            .map(|entry| entry.live)
            .unwrap_or_default();
        self.ledger
            .paths
            .entry(step.file.path.clone())
            .or_insert(Entry {
                latest,
                status,
                live,
                withdrawn: None,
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
            run_id: self.site.control.id,
        }
    }
}

/// `files` is in path order.
fn learn(files: &mut [LandingFile], path: &str, hash: Fingerprint) {
    if let Ok(index) = files.binary_search_by(|file| file.path.as_str().cmp(path)) {
        files[index].hash = Some(hash);
    }
}
