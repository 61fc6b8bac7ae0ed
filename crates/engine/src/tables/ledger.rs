//! What became of each landing file of one source. It is the state of the source's staging table.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, NaiveDate, Utc};
use lakewright_decode::Detected;
use lakewright_lake::{DataFile, Snapshot};
use lakewright_models::{Content, DropSlice, Fingerprint, History, Slices};
use lakewright_runs::{DropOutcome, Warning};
use lakewright_sql::wording::count;
use lakewright_values::Notation;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::version::TableState;
use crate::Result;

/// Invariant: the staging table holds exactly the rows of the live drops, and `malformed` and `invalid` hold
/// exactly their refusals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// The highest drop id given out. Ids are never used twice, and give the load order.
    pub last_drop: i64,
    pub paths: BTreeMap<String, Entry>,
    /// Each distinct list of columns once, since thousands of drops share a few.
    pub headers: Vec<Vec<String>>,
    /// The source's types that every [`Typing`] and `invalid` were worked out under.
    pub types: Fingerprint,
    /// Quarantine files of records that could not be staged.
    pub malformed: Vec<DataFile>,
    /// Quarantine files of staged rows with a value that is not of its column's type.
    pub invalid: Vec<DataFile>,
    /// Of `staging.<source>` and of `source.<source>`, whose editions are the fingerprints of their content.
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub staged_history: History,
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub typed_history: History<Readings>,
}

pub(crate) type Readings = BTreeMap<i64, Reading>;

/// What it takes to read a drop's staged rows as rows of the typed view.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub notation: Notation,
    pub has_invalid_rows: bool,
    /// Without those.
    pub rows: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The bytes last found at this path, which `status` is about.
    pub latest: Sighting,
    pub status: Status,
    /// The drops whose rows are in staging, oldest first: at most one, unless the source appends.
    pub live: Vec<StagedDrop>,
    /// Kept until it is restored, or a later version takes its place. Under `append` none does.
    pub withdrawn: Option<Withdrawn>,
}

/// One version of a file, as a run found it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub hash: Fingerprint,
    pub bytes: u64,
    pub partition_date: NaiveDate,
    /// Whether the path or the request gave that date.
    pub dated: bool,
    pub recorded_at: DateTime<Utc>,
    pub run_id: Uuid,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    /// The last of the live drops is this version.
    Loaded,
    Duplicate {
        of: String,
    },
    Rejected {
        cause: String,
        /// The source's settings then. Other settings earn another try.
        settings: Fingerprint,
    },
    Retracted {
        /// The file whose retraction took this duplicate with it.
        with: Option<String>,
        before: Box<Status>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StagedDrop {
    pub id: i64,
    pub file: Sighting,
    /// Whether it took the place of an earlier version's rows.
    pub replaced: bool,
    pub rows: u64,
    pub malformed: u64,
    /// An index into [`Ledger::headers`].
    pub header: usize,
    pub detected: Detected,
    /// The source's reading settings then. Under others the file is read again.
    pub read_with: Fingerprint,
    /// None only between loading and the commit.
    pub typing: Option<Typing>,
}

/// How a drop's text reads under the source's types.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Typing {
    pub notation: Notation,
    /// Why none of its rows goes past staging, if its notation is ambiguous.
    pub held: Option<String>,
    pub invalid: u64,
    pub nulled: Vec<Warning>,
    /// The least and the greatest value in some columns of integers, by which a search for keys passes the drop by.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub spans: BTreeMap<String, [i64; 2]>,
}

/// The rows of a retracted file, kept outside every table so that restoring it does not need the landing zone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Withdrawn {
    pub drops: Vec<StagedDrop>,
    pub rows: Vec<DataFile>,
    pub malformed: Vec<DataFile>,
}

impl Ledger {
    pub fn of(staging: &Snapshot) -> Result<Arc<Self>> {
        Ok(staging.state()?.unwrap_or_default())
    }

    pub fn live(&self) -> impl Iterator<Item = (&String, &StagedDrop)> {
        self.paths
            .iter()
            .flat_map(|(path, entry)| entry.live.iter().map(move |drop| (path, drop)))
    }

    pub fn live_ids(&self) -> BTreeSet<i64> {
        self.live().map(|(_, drop)| drop.id).collect()
    }

    /// Of the live drops that are `wanted` and not held back.
    pub fn readings(&self, wanted: impl Fn(i64) -> bool) -> Readings {
        let drops = self.live().filter(|(_, drop)| wanted(drop.id));
        (drops.filter_map(|(_, drop)| Some((drop.id, drop.reading()?)))).collect()
    }

    pub fn header_index(&mut self, columns: Vec<String>) -> usize {
        self.headers
            .iter()
            .position(|known| *known == columns)
            .unwrap_or_else(|| {
                self.headers.push(columns);
                self.headers.len() - 1
            })
    }

    /// The content of `staging.<source>`.
    pub fn staged_content(&self) -> Content {
        Content {
            basis: Fingerprint::default(),
            slices: slices(self.live()),
        }
    }

    /// The content of `source.<source>`. A drop's notation follows from its bytes and the types, so needs no stamp.
    pub fn typed_content(&self) -> Content {
        Content {
            basis: self.types,
            slices: slices(self.live().filter(|(_, drop)| drop.held().is_none())),
        }
    }
}

fn slices<'a>(drops: impl Iterator<Item = (&'a String, &'a StagedDrop)>) -> Slices {
    let slice = |(path, drop): (&String, &StagedDrop)| {
        (
            drop.id,
            DropSlice(
                drop.file.partition_date,
                Fingerprint::of(&(path, drop.file.hash, drop.read_with)),
            ),
        )
    };
    Slices::Drops(drops.map(slice).collect())
}

impl TableState for Ledger {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        let withdrawn = self.paths.values().flat_map(|entry| &entry.withdrawn);
        withdrawn
            .flat_map(|kept| kept.rows.iter().chain(&kept.malformed))
            .chain(&self.malformed)
            .chain(&self.invalid)
            .chain(self.staged_history.files())
            .chain(self.typed_history.files())
    }
}

impl Sighting {
    pub fn own_date(&self) -> Option<NaiveDate> {
        self.dated.then_some(self.partition_date)
    }
}

impl Entry {
    pub fn is_retracted(&self) -> bool {
        matches!(self.status, Status::Retracted { .. })
    }

    pub fn withdrawn_drops(&self) -> &[StagedDrop] {
        self.withdrawn.as_ref().map_or(&[], |kept| &kept.drops)
    }

    pub fn outcome(&self) -> DropOutcome {
        match self.status {
            Status::Loaded => self
                .live
                .last()
                .map_or(DropOutcome::Loaded, StagedDrop::outcome),
            Status::Duplicate { .. } => DropOutcome::Duplicate,
            Status::Rejected { .. } => DropOutcome::Rejected,
            Status::Retracted { .. } => DropOutcome::Retracted,
        }
    }

    /// Why the latest version's rows are not in staging, for a person.
    pub fn explanation(&self) -> Option<String> {
        let earlier_rows = if self.live.is_empty() {
            ""
        } else {
            " The rows of its earlier version stay."
        };
        match &self.status {
            Status::Loaded => None,
            Status::Duplicate { of } => Some(format!("has the same bytes as {of}.{earlier_rows}")),
            Status::Rejected { cause, .. } => {
                Some(format!("{}.{earlier_rows}", cause.trim_end_matches('.')))
            }
            Status::Retracted {
                with: Some(twin), ..
            } => Some(format!(
                "was retracted with {twin}, whose duplicate it is.{earlier_rows}"
            )),
            Status::Retracted { with: None, .. } => {
                Some("stays out until it is restored or its bytes change.".into())
            }
        }
    }
}

impl StagedDrop {
    pub fn outcome(&self) -> DropOutcome {
        if self.replaced {
            DropOutcome::Replaced
        } else {
            DropOutcome::Loaded
        }
    }

    pub fn held(&self) -> Option<&str> {
        self.typing.as_ref()?.held.as_deref()
    }

    pub fn reading(&self) -> Option<Reading> {
        let typing = self
            .typing
            .as_ref()
            .filter(|typing| typing.held.is_none())?;
        Some(Reading {
            notation: typing.notation,
            has_invalid_rows: typing.invalid > 0,
            rows: self.rows - typing.invalid,
        })
    }

    pub fn invalid(&self) -> u64 {
        self.typing.as_ref().map_or(0, |typing| typing.invalid)
    }

    /// What a person should know about how it was read.
    pub fn remarks(&self) -> Option<String> {
        let mut remarks = self.detected.notes.clone();
        if let Some(why) = self.held() {
            remarks.push(format!("its rows wait in staging: {why}"));
        }
        if self.invalid() > 0 {
            remarks.push(format!(
                "{} quarantined for a value that does not fit its column's type",
                count(self.invalid(), "row")
            ));
        }
        for Warning { rule, rows } in self.typing.iter().flat_map(|typing| &typing.nulled) {
            remarks.push(format!("{} made null by {rule}", count(*rows, "value")));
        }
        (!remarks.is_empty()).then(|| remarks.join("; "))
    }
}
