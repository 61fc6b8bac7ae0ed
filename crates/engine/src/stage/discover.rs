//! Decides what to do about each landing file. A pure function of the listing, the ledger and the request.

use std::collections::{HashMap, HashSet};

use chrono::NaiveDate;
use lakewright_decode::ReadOptions;
use lakewright_models::Fingerprint;
use lakewright_project::{OnChange, Source};
use lakewright_runs::Ingest;

use crate::landing::{LandingFile, date_in_path};
use crate::tables::ledger::{Entry, Ledger, Status};

/// The parts of a source's settings that decide whether a file needs another look.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    /// What bears on a file's staged rows.
    pub reading: Fingerprint,
    /// What bears on whether it is rejected.
    pub acceptance: Fingerprint,
    pub appends: bool,
}

impl Settings {
    pub fn of(source: &Source) -> Self {
        // Declaring one more column must not send every file through again, though it can hint at a header.
        let mut reading = ReadOptions {
            aliases: Vec::new(),
            ..source.read.clone()
        };
        if reading.header {
            reading.declared_columns.clear();
        }
        Self {
            reading: Fingerprint::of(&reading),
            acceptance: Fingerprint::of(&(&source.read, &source.columns)),
            appends: source.on_change == OnChange::Append,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub file: LandingFile,
    pub partition_date: NaiveDate,
    /// Whether the path or the request gave that date.
    pub dated: bool,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Action {
    Load,
    /// The live drop with this id has these bytes, but was read under other settings.
    Reread(i64),
    /// After a version that did not load, the file is back to the bytes of its live drop.
    Revert,
    Duplicate,
    Reject(String),
}

/// The live drops by their content.
pub(super) struct Twins {
    by_hash: HashMap<Fingerprint, Vec<(String, NaiveDate)>>,
}

impl Twins {
    pub fn of(ledger: &Ledger) -> Self {
        let mut twins = Self {
            by_hash: HashMap::new(),
        };
        for (path, drop) in ledger.live() {
            twins.add(drop.file.hash, path, drop.file.partition_date);
        }
        twins
    }

    pub fn add(&mut self, hash: Fingerprint, path: &str, date: NaiveDate) {
        self.by_hash
            .entry(hash)
            .or_default()
            .push((path.to_owned(), date));
    }

    pub fn remove(&mut self, hash: Fingerprint, path: &str) {
        self.by_hash
            .entry(hash)
            .or_default()
            .retain(|(twin, _)| twin != path);
    }

    /// The path of a drop that these bytes would repeat. Given a date of their own, they repeat only a drop of that date.
    pub fn find(&self, hash: Fingerprint, own_date: Option<NaiveDate>) -> Option<&String> {
        let mut drops = self.by_hash.get(&hash)?.iter();
        drops
            .find(|(_, date)| own_date.is_none_or(|own| own == *date))
            .map(|(path, _)| path)
    }
}

/// The files whose hash is needed before deciding: those that could repeat another, going by their size.
/// Any other file is certain to be new, and is hashed while it loads.
pub(super) fn needs_hash(ledger: &Ledger, files: &[LandingFile]) -> Vec<LandingFile> {
    let mut sizes = HashMap::<u64, usize>::new();
    let recorded = ledger
        .paths
        .values()
        .map(|entry| &entry.latest)
        .chain(ledger.live().map(|(_, drop)| &drop.file));
    for size in recorded
        .map(|version| version.bytes)
        .chain(files.iter().map(|file| file.bytes))
    {
        *sizes.entry(size).or_default() += 1;
    }
    files
        .iter()
        .filter(|file| file.hash.is_none() && sizes[&file.bytes] > 1)
        .cloned()
        .collect()
}

/// Carrying out these steps can call for more, as when a duplicate's twin is replaced. Ask until there are none.
pub(super) fn steps(
    ledger: &Ledger,
    files: &[LandingFile],
    settings: Settings,
    request: &Ingest,
    today: NaiveDate,
) -> Vec<Step> {
    let mut twins = Twins::of(ledger);
    let is_rejected = |entry: &&Entry| matches!(entry.status, Status::Rejected { .. });
    let rejected: HashSet<_> = ledger
        .paths
        .values()
        .filter(is_rejected)
        .map(|entry| entry.latest.hash)
        .collect();

    let mut steps = Vec::new();
    for file in files {
        let entry = ledger.paths.get(&file.path);
        let Some(step) = step(file, entry, &twins, settings, request, today) else {
            continue;
        };
        // Later copies wait for this one, unless such bytes were rejected before, when they would wait in vain.
        if let Some(hash) = file
            .hash
            .filter(|hash| step.action == Action::Load && !rejected.contains(hash))
        {
            twins.add(hash, &file.path, step.partition_date);
        }
        steps.push(step);
    }
    steps
}

fn step(
    file: &LandingFile,
    entry: Option<&Entry>,
    twins: &Twins,
    settings: Settings,
    request: &Ingest,
    today: NaiveDate,
) -> Option<Step> {
    let unchanged = entry.filter(|entry| Some(entry.latest.hash) == file.hash);
    match unchanged.map(|entry| &entry.status) {
        Some(Status::Retracted { .. }) => return None,
        Some(Status::Rejected { settings: then, .. }) if *then == settings.acceptance => {
            return None;
        }
        _ => {}
    }
    let step = |partition_date, dated, action| {
        Some(Step {
            file: file.clone(),
            partition_date,
            dated,
            action,
        })
    };

    if let Some(entry) = entry
        && let Some(drop) = entry
            .live
            .last()
            .filter(|drop| Some(drop.file.hash) == file.hash)
    {
        let action = match entry.status {
            _ if drop.read_with != settings.reading => Action::Reread(drop.id),
            Status::Loaded => return None,
            _ => Action::Revert,
        };
        return step(drop.file.partition_date, drop.file.dated, action);
    }

    let in_path = match date_in_path(&file.path) {
        Ok(date) => date,
        Err(cause) => return step(today, false, Action::Reject(cause)),
    };
    // A daily job that always passes a date must not thereby load every old duplicate: the request has to name it.
    let known_duplicate =
        unchanged.is_some_and(|entry| matches!(entry.status, Status::Duplicate { .. }));
    let requested = request
        .partition_date
        .filter(|_| !known_duplicate || request.paths.contains(&file.path));
    let own_date = in_path
        .or(requested)
        .or(unchanged.and_then(|entry| entry.latest.own_date()));
    let partition_date = own_date
        .or_else(|| inherited_date(entry?, unchanged.is_some(), settings))
        .unwrap_or(today);

    match file.hash.and_then(|hash| twins.find(hash, own_date)) {
        Some(_) if known_duplicate => None,
        Some(_) => step(partition_date, own_date.is_some(), Action::Duplicate),
        None => step(partition_date, own_date.is_some(), Action::Load),
    }
}

/// A correction belongs to the date of what it corrects, and a file that had to wait to the date it came.
fn inherited_date(entry: &Entry, same_bytes: bool, settings: Settings) -> Option<NaiveDate> {
    if same_bytes {
        return Some(entry.latest.partition_date);
    }
    if settings.appends {
        return None;
    }
    let earlier = entry
        .live
        .last()
        .or_else(|| entry.withdrawn.as_ref()?.drops.last());
    earlier
        .map(|drop| drop.file.partition_date)
        .or(entry.latest.own_date())
}
