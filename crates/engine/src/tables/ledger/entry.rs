//! What a ledger says about one file, and about one drop.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, NaiveDate, Utc};
use lakewright_decode::Detected;
use lakewright_lake::DataFile;
use lakewright_models::Fingerprint;
use lakewright_runs::{DropOutcome, Warning};
use lakewright_sql::wording::count;
use lakewright_values::Notations;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// What the message about a held file says.
pub const HELD: &str = "its rows wait in staging";

pub(crate) type Readings = BTreeMap<i64, Reading>;

/// What it takes to read a drop's staged rows as rows of the typed view.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub notation: Notations,
    pub has_invalid_rows: bool,
    /// Without those.
    pub rows: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The bytes last found at this path, which `status` is about.
    pub latest: Sighting,
    pub status: Status,
    /// The stamp of a version of the file that has those bytes, which spares reading it again.
    #[serde(default)]
    pub stamp: Option<Fingerprint>,
    /// The date that `redate` gave it, in place of the one in its path.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub moved_to: Option<NaiveDate>,
    /// Kept until it is restored, or a later version takes its place. Under `append` none does.
    pub withdrawn: Option<Box<Withdrawn>>,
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
        /// So does a later revision of the decoder.
        #[serde(default)]
        by: u32,
    },
    Expired,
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
    /// The rows that its file has besides.
    #[serde(default)]
    pub erased: u64,
    /// An index into the ledger's `headers`.
    pub header: usize,
    pub detected: Arc<Detected>,
    /// The source's reading settings then. Under others the file is read again.
    pub read_with: Fingerprint,
    /// The decoder's revision that staged these rows, and the latest that was found to give the same.
    #[serde(default)]
    pub staged_by: u32,
    #[serde(default)]
    pub checked_by: u32,
    /// None only between loading and the commit.
    pub typing: Option<Typing>,
}

/// How a drop's text reads under the source's types.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Typing {
    pub notation: Notations,
    /// Why none of its rows goes past staging, if its notation is ambiguous.
    pub held: Option<String>,
    pub invalid: u64,
    pub nulled: Vec<Warning>,
    /// For each of the view's columns of integers, bounds on its values, by which a search for keys passes the drop by.
    #[serde(default)]
    pub bounds: Box<[[i64; 2]]>,
}

/// The rows of a retracted file, kept outside every table so that restoring it does not need the landing zone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Withdrawn {
    pub drops: Vec<StagedDrop>,
    pub rows: Vec<DataFile>,
    pub malformed: Vec<DataFile>,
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

    pub fn is_duplicate(&self) -> bool {
        matches!(self.status, Status::Duplicate { .. })
    }

    /// Whether it replaced another is for its drop to say.
    pub fn outcome(&self) -> DropOutcome {
        match self.status {
            Status::Loaded => DropOutcome::Loaded,
            Status::Duplicate { .. } => DropOutcome::Duplicate,
            Status::Rejected { .. } => DropOutcome::Rejected,
            Status::Expired => DropOutcome::Expired,
            Status::Retracted { .. } => DropOutcome::Retracted,
        }
    }

    /// Why the latest version's rows are not in staging, for a person.
    pub fn explanation(&self, has_live_drops: bool) -> Option<String> {
        let earlier_rows = match has_live_drops {
            true => " The rows of its earlier version stay.",
            false => "",
        };
        match &self.status {
            Status::Loaded => None,
            Status::Expired => Some(format!(
                "its date is older than the source's `keep`.{earlier_rows}"
            )),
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

    /// Where in the archive its file goes.
    pub fn shelf(&self) -> String {
        format!(
            "{}/{}",
            self.file.recorded_at.date_naive(),
            self.file.run_id
        )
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
            notation: typing.notation.clone(),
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
        let exceptions = Vec::from_iter(
            self.typing
                .iter()
                .flat_map(|typing| typing.notation.exceptions()),
        );
        if !exceptions.is_empty() {
            remarks.push(format!("unlike other columns, {}", exceptions.join(", ")));
        }
        if let Some(why) = self.held() {
            remarks.push(format!("{HELD}: {why}"));
        }
        if self.erased > 0 {
            remarks.push(format!("{} erased", count(self.erased, "row")));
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
