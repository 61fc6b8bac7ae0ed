//! What a run was asked to do, and what came of it. These types are the JSON that users script against.

use std::collections::HashMap;

use chrono::{DateTime, NaiveDate, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

/// Declares an enum whose JSON name, SQL value and printed name are one and the same word.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($(#[$doc])* $variant,)+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)+ }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

named_enum! {
    RunStatus {
        Queued = "queued",
        Running = "running",
        /// Quarantined rows are normal, and leave a run `succeeded`.
        Succeeded = "succeeded",
        /// A file was rejected or held back, or a table failed; the rest went on.
        Partial = "partial",
        Failed = "failed",
        Cancelled = "cancelled",
    }
}

named_enum! {
    Trigger {
        Http = "http",
        Cron = "cron",
        Event = "event",
        Cli = "cli",
    }
}

named_enum! {
    DropOutcome {
        Loaded = "loaded",
        Replaced = "replaced",
        Duplicate = "duplicate",
        Retracted = "retracted",
        Rejected = "rejected",
        /// Its date is older than the source's `keep`.
        Expired = "expired",
        /// The store failed while the file was read. Nothing is recorded, so the next run tries again.
        Failed = "failed",
    }
}

named_enum! {
    TableStatus {
        Succeeded = "succeeded",
        /// The table keeps its last good version.
        Failed = "failed",
        /// An input failed, so the table was left as it was.
        Skipped = "skipped",
    }
}

named_enum! {
    /// How much of a table a refresh computed again.
    Strategy {
        PerDrop = "per_drop",
        PartialAggregates = "partial_aggregates",
        PerPartition = "per_partition",
        PerKey = "per_key",
        PerSnapshot = "per_snapshot",
        Full = "full",
        Unchanged = "unchanged",
    }
}

named_enum! {
    AlarmKind {
        /// The run database cannot be written, so no run can be queued or started.
        ScheduleStopped = "schedule_stopped",
        /// The landing zone or the lake failed the last run.
        StoreFailed = "store_failed",
        /// Something else did, such as the project's files.
        RunFailed = "run_failed",
        TableFailed = "table_failed",
        /// Its subject is the source.
        FileRejected = "file_rejected",
        /// Likewise.
        FileHeld = "file_held",
        FileUnreadable = "file_unreadable",
        SourceStale = "source_stale",
        FileUnmatched = "file_unmatched",
        MaintenanceFailed = "maintenance_failed",
    }
}

/// The job of one run. Equal requests merge while they are queued.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum RunRequest {
    Ingest(Ingest),
    Retract {
        path: String,
    },
    Restore {
        path: String,
    },
    /// Carries the rows and the ledger of a source over to the name that the project now has for it.
    Rename {
        old: String,
        new: String,
    },
    /// Removes a table that the project no longer has.
    Drop {
        table: String,
    },
    Redate {
        path: String,
        date: NaiveDate,
    },
    Erase {
        source: String,
        column: String,
        #[serde(skip)]
        value: Unrecorded,
    },
}

/// Text that is neither stored nor logged. It is empty in a request that was read back.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Unrecorded(pub String);

impl std::fmt::Debug for Unrecorded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

impl RunRequest {
    pub(crate) fn corrected_path(&self) -> Option<&str> {
        match self {
            Self::Retract { path } | Self::Restore { path } | Self::Redate { path, .. } => {
                Some(path)
            }
            Self::Ingest(_) | Self::Rename { .. } | Self::Drop { .. } | Self::Erase { .. } => None,
        }
    }

    /// None unless it is an ingest that leaves some tables out.
    pub fn selective(&self) -> Option<&Ingest> {
        let Self::Ingest(ingest) = self else {
            return None;
        };
        (!ingest.select.is_empty() || !ingest.exclude.is_empty()).then_some(ingest)
    }
}

/// In a few words, as on the command line.
impl std::fmt::Display for RunRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ingest(ingest) if ingest.full_refresh => write!(f, "full refresh"),
            Self::Ingest(ingest) => write!(f, "ingest {}", ingest.sources.join(", ")),
            Self::Retract { path } => write!(f, "retract {path}"),
            Self::Restore { path } => write!(f, "restore {path}"),
            Self::Rename { old, new } => write!(f, "rename {old} to {new}"),
            Self::Drop { table } => write!(f, "drop {table}"),
            Self::Redate { path, date } => write!(f, "redate {path} to {date}"),
            Self::Erase { source, column, .. } => write!(f, "erase from {source} by {column}"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Ingest {
    /// Look for files of these sources only. Empty means all of them.
    pub sources: Vec<String>,
    /// Look at these files only, given relative to the landing zone. Empty means all of them.
    pub paths: Vec<String>,
    /// The process date of files that have none in their path.
    pub partition_date: Option<NaiveDate>,
    /// Rebuild models from staging, whether or not their inputs changed.
    pub full_refresh: bool,
    /// Update these tables only. `+name` adds what a table is built from, and `name+` what is built from it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub select: Vec<String>,
    /// Leave these tables as they are, given in the same way.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exclude: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Run {
    pub id: Uuid,
    pub status: RunStatus,
    pub trigger: Trigger,
    pub request: RunRequest,
    pub created_at: DateTime<Utc>,
    pub started_at: Option<DateTime<Utc>>,
    pub finished_at: Option<DateTime<Utc>>,
    /// Null unless the run is `running`.
    pub progress: Option<Progress>,
    #[serde(flatten)]
    pub report: Report,
}

/// What a run did, so far or in the end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Report {
    /// Why the run as a whole failed. A file's or a table's own trouble is in its entry.
    pub error: Option<String>,
    /// Only the files that this run acted on.
    pub drops: Vec<DropReport>,
    pub tables: Vec<TableReport>,
    /// Files in the landing zone that belong to no source; the first 100.
    pub unmatched: Vec<String>,
    /// Things that need no action from the run but may from a person, such as a table whose model is gone.
    pub notices: Vec<String>,
    /// In a digest, how many entries of each outcome `drops` lacks.
    #[serde(default, skip_serializing_if = "HashMap::is_empty")]
    #[schema(ignore)]
    pub drops_left_out: HashMap<DropOutcome, usize>,
}

impl Report {
    pub fn files(&self, outcome: DropOutcome) -> usize {
        let listed = self.drops.iter().filter(|drop| drop.outcome == outcome);
        listed.count()
            + self
                .drops_left_out
                .get(&outcome)
                .copied()
                .unwrap_or_default()
    }

    /// The report with only the first files of each outcome. None if it has no more than those.
    pub(crate) fn digest(&self) -> Option<Self> {
        const KEPT: usize = 100;
        let mut seen = HashMap::<_, usize>::new();
        let is_early = |drop: &&DropReport| {
            let count = seen.entry(drop.outcome).or_default();
            *count += 1;
            *count <= KEPT
        };
        let drops = Vec::from_iter(self.drops.iter().filter(is_early).cloned());
        let left_out = seen
            .into_iter()
            .map(|(outcome, count)| (outcome, count.saturating_sub(KEPT)));
        (drops.len() < self.drops.len()).then(|| Self {
            error: self.error.clone(),
            drops,
            tables: self.tables.clone(),
            unmatched: self.unmatched.clone(),
            notices: self.notices.clone(),
            drops_left_out: left_out.collect(),
        })
    }

    /// Whether the run found nothing to do and met no trouble.
    pub fn is_idle(&self) -> bool {
        let untouched = |table: &TableReport| {
            table.status == TableStatus::Succeeded && table.strategy == Strategy::Unchanged
        };
        self.error.is_none() && self.drops.is_empty() && self.tables.iter().all(untouched)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct DropReport {
    pub source: String,
    pub path: String,
    pub outcome: DropOutcome,
    /// Rows staged or, for `retracted`, rows withdrawn.
    pub rows: u64,
    pub malformed: u64,
    pub partition_date: Option<NaiveDate>,
    pub message: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TableReport {
    pub name: String,
    pub status: TableStatus,
    pub strategy: Strategy,
    /// Why that strategy was enough, or why it was needed.
    pub reason: String,
    pub rows_read: u64,
    pub rows_written: u64,
    pub rows_quarantined: u64,
    /// Under `latest_by` or `history`, the rows among those computed that gave way to a later one of their key.
    #[serde(default)]
    pub rows_superseded: u64,
    /// The Delta version after the run. Null for a table that does not exist yet.
    pub version: Option<u64>,
    pub seconds: f64,
    /// The cluster's executors that wrote its files, as `host:port`. Left out if the step ran in the service.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub executors: Vec<String>,
    pub warnings: Vec<Warning>,
    pub error: Option<String>,
}

/// Rows that broke a rule and were kept: a `warn` check, or `type:<column>` with `on_invalid = "null"`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Warning {
    pub rule: String,
    pub rows: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Progress {
    /// What the run is working on, such as `staging.trips`.
    pub step: String,
    pub steps_done: u64,
    pub steps_total: u64,
    /// Landing bytes read so far, of those found to need reading.
    pub bytes_done: u64,
    pub bytes_total: u64,
}
