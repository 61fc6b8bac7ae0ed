//! Decides what to do about each landing file. A pure function of the listing, the ledger and the request.

use std::collections::{HashMap, HashSet};

use chrono::{NaiveDate, Utc};
use lakewright_decode::{REVISION, ReadOptions};
use lakewright_models::Fingerprint;
use lakewright_project::{OnChange, Source};
use lakewright_runs::Ingest;

use crate::landing::{LandingFile, date_in_path};
use crate::tables::ledger::{Entry, Files, StagedDrop, Status};
use crate::tables::view::View;

/// The parts of a source's settings that decide whether a file needs another look.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    /// What bears on a file's staged rows.
    pub reading: Fingerprint,
    /// What bears on whether it is rejected.
    pub acceptance: Fingerprint,
    /// And on whether it is rejected for its typed rows.
    pub gates: Fingerprint,
    pub appends: bool,
    /// A file of an earlier date is not loaded.
    pub oldest: Option<NaiveDate>,
    /// Rejected and delimited files that no decoder since this revision has read are read again.
    pub revision: u32,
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
            gates: Fingerprint::of(&(
                (
                    &source.read,
                    View::fingerprint(source),
                    lakewright_values::REVISION,
                ),
                (source.max_invalid, source.min_rows),
            )),
            revision: REVISION,
            oldest: source.oldest_date(Utc::now().date_naive()),
            appends: source.on_change == OnChange::Append,
        }
    }

    /// Whether reading its file now would give the rows that the drop has.
    fn would_give(self, drop: &StagedDrop) -> bool {
        drop.read_with == self.reading
            && (drop.checked_by >= self.revision || drop.detected.format != "csv")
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
    /// The live drop with this id has these bytes, but was read under other settings, or by an earlier release.
    Reread(i64),
    /// After a version that did not load, the file is back to the bytes of its live drop.
    Revert,
    Duplicate,
    Expire,
    Reject(String),
}

/// The hash of this very version, if the ledger has seen it.
pub(super) fn known_hash(ledger: &Files, file: &LandingFile) -> Option<Fingerprint> {
    let entry = ledger.entry(&file.path)?;
    (entry.stamp == Some(file.stamp())).then_some(entry.latest.hash)
}

/// The drop that has the rows of a file with this hash, read under these settings.
pub(super) fn loaded_as<'a>(
    ledger: &'a Files,
    path: &str,
    hash: Option<Fingerprint>,
    settings: Settings,
) -> Option<&'a StagedDrop> {
    ledger
        .entry(path)
        .filter(|entry| entry.status == Status::Loaded)?;
    (ledger.newest_of(path))
        .filter(|drop| Some(drop.file.hash) == hash && settings.would_give(drop))
}

/// Whether it may have bytes that its own path has had, going by its size. Any other file is hashed while it loads.
pub(super) fn may_be_unchanged(ledger: &Files, file: &LandingFile) -> bool {
    let latest = ledger.entry(&file.path).map(|entry| &entry.latest);
    let live = ledger.newest_of(&file.path).map(|drop| &drop.file);
    latest
        .into_iter()
        .chain(live)
        .any(|version| version.bytes == file.bytes)
}

/// The sizes that more than one file has. A preview loads nothing, so it has to hash those files to find duplicates.
pub(super) fn shared_sizes(ledger: &Files, files: &[LandingFile]) -> HashSet<u64> {
    let live = ledger.live().map(|(_, drop)| drop.file.bytes);
    let sizes = live.chain(files.iter().map(|file| file.bytes));
    let mut seen = HashSet::new();
    sizes.filter(|size| !seen.insert(*size)).collect()
}

/// Carrying out these steps can call for more, as when a duplicate's twin is replaced. Ask until there are none.
pub(super) fn steps(
    ledger: &Files,
    files: &[LandingFile],
    settings: Settings,
    request: &Ingest,
    today: NaiveDate,
) -> Vec<Step> {
    let is_rejected = |entry: &&Entry| matches!(entry.status, Status::Rejected { .. });
    let entries = ledger.unusual().map(|(_, entry)| entry);
    let rejected: HashSet<_> = entries
        .filter(is_rejected)
        .map(|entry| entry.latest.hash)
        .collect();

    let (mut steps, mut loading) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    for file in files {
        let has_twin = |hash, own_date: Option<NaiveDate>| {
            let mut dates = loading.get(&hash).into_iter().flatten();
            ledger.twin(hash, own_date).is_some()
                || dates.any(|date| own_date.is_none_or(|own| own == *date))
        };
        let Some(step) = step(file, ledger, has_twin, settings, request, today) else {
            continue;
        };
        // Later copies wait for this one, unless such bytes were rejected before, when they would wait in vain.
        if let Some(hash) = file
            .hash
            .filter(|hash| step.action == Action::Load && !rejected.contains(hash))
        {
            loading.entry(hash).or_default().push(step.partition_date);
        }
        steps.push(step);
    }
    steps
}

fn step(
    file: &LandingFile,
    ledger: &Files,
    has_twin: impl Fn(Fingerprint, Option<NaiveDate>) -> bool,
    settings: Settings,
    request: &Ingest,
    today: NaiveDate,
) -> Option<Step> {
    let (entry, live) = (ledger.entry(&file.path), ledger.newest_of(&file.path));
    let unchanged = entry.filter(|entry| Some(entry.latest.hash) == file.hash);
    match unchanged.map(|entry| &entry.status) {
        Some(Status::Retracted { .. }) => return None,
        Some(Status::Rejected {
            settings: then, by, ..
        }) if [settings.acceptance, settings.gates].contains(then) && *by >= settings.revision => {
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
        && let Some(drop) = live.filter(|drop| Some(drop.file.hash) == file.hash)
    {
        let action = match entry.status {
            _ if !settings.would_give(drop) => Action::Reread(drop.id),
            Status::Loaded => return None,
            _ => Action::Revert,
        };
        return step(drop.file.partition_date, drop.file.dated, action);
    }

    let in_path = match date_in_path(&file.path) {
        Ok(date) => date.map(|date| entry.and_then(|entry| entry.moved_to).unwrap_or(date)),
        Err(cause) => return step(today, false, Action::Reject(cause)),
    };
    // A daily job that always passes a date must not thereby load every old duplicate or expired file: the request has to name it.
    let known_duplicate = unchanged.is_some_and(Entry::is_duplicate);
    let has_expired = unchanged.is_some_and(|entry| entry.status == Status::Expired);
    let requested = request
        .partition_date
        .filter(|_| !(known_duplicate || has_expired) || request.paths.contains(&file.path));
    let own_date = in_path
        .or(requested)
        .or(unchanged.and_then(|entry| entry.latest.own_date()));
    let partition_date = own_date
        .or_else(|| inherited_date(entry?, live, unchanged.is_some(), settings))
        .unwrap_or(today);

    match file.hash.is_some_and(|hash| has_twin(hash, own_date)) {
        _ if Some(partition_date) < settings.oldest => {
            step(partition_date, own_date.is_some(), Action::Expire).filter(|_| !has_expired)
        }
        true if known_duplicate => None,
        true => step(partition_date, own_date.is_some(), Action::Duplicate),
        false => step(partition_date, own_date.is_some(), Action::Load),
    }
}

/// A correction belongs to the date of what it corrects, and a file that had to wait to the date it came.
fn inherited_date(
    entry: &Entry,
    live: Option<&StagedDrop>,
    same_bytes: bool,
    settings: Settings,
) -> Option<NaiveDate> {
    if same_bytes {
        return Some(entry.latest.partition_date);
    }
    if settings.appends {
        return None;
    }
    let earlier = live.or_else(|| entry.withdrawn_drops().last());
    earlier
        .map(|drop| drop.file.partition_date)
        .or(entry.latest.own_date())
}
