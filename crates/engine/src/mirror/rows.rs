//! The ledgers as the rows of `system.drops`.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow::json::ReaderBuilder;
use chrono::{DateTime, NaiveDate, Utc};
use lakewright_lake::Snapshot;
use lakewright_runs::DropOutcome;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Result;
use crate::landing::Listing;
use crate::tables::ledger::{Entry, Files, Ledger, Sighting, StagedDrop, Status};
use crate::work::StoppedFile;

const BATCH_ROWS: usize = 4096;

/// A row of `system.drops`: a drop whose rows are in staging, a file's latest version if that is not one, or its
/// retracted versions.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct LedgerRow {
    pub source: String,
    pub path: String,
    pub outcome: DropOutcome,
    /// Whether its rows are in staging.
    pub live: bool,
    /// Whether they go no further, because its notation is ambiguous.
    pub held: bool,
    pub rows: u64,
    pub malformed: u64,
    /// Staged rows that were quarantined for a value's type.
    pub invalid: u64,
    pub bytes: u64,
    pub partition_date: Option<NaiveDate>,
    pub message: Option<String>,
    /// The first 128 bits of the file's BLAKE3 hash.
    pub content_hash: Option<String>,
    pub format: Option<String>,
    pub compression: Option<String>,
    pub encoding: Option<String>,
    pub delimiter: Option<String>,
    pub skipped_lines: Option<u64>,
    /// What most of its columns have. `message` names the others.
    pub decimal_mark: Option<String>,
    pub date_order: Option<String>,
    /// The `_drop` of its rows.
    pub drop_id: Option<i64>,
    pub recorded_at: DateTime<Utc>,
    pub run_id: Uuid,
    /// The titles above its header, up to 4 KiB of them.
    pub skipped_text: Option<String>,
    /// The rows that `erase` took, which `rows` does not count.
    pub erased: u64,
}

pub(crate) fn drops_schema() -> SchemaRef {
    use DataType::{Boolean, Date32, Int64, Timestamp, Utf8};
    #[rustfmt::skip]
    let columns = [
        ("source", Utf8), ("path", Utf8), ("outcome", Utf8), ("live", Boolean), ("held", Boolean),
        ("rows", Int64), ("malformed", Int64), ("invalid", Int64), ("bytes", Int64), ("partition_date", Date32),
        ("message", Utf8), ("content_hash", Utf8), ("format", Utf8), ("compression", Utf8), ("encoding", Utf8),
        ("delimiter", Utf8), ("skipped_lines", Int64), ("decimal_mark", Utf8), ("date_order", Utf8), ("drop_id", Int64),
        ("recorded_at", Timestamp(TimeUnit::Microsecond, Some("UTC".into()))), ("run_id", Utf8),
        ("skipped_text", Utf8), ("erased", Int64),
    ];
    Arc::new(Schema::new(
        columns
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .to_vec(),
    ))
}

/// The ledgers of a project's sources, at one moment.
pub struct Ledgers(pub(super) Vec<(String, Arc<Ledger>)>);

impl Ledgers {
    pub(crate) fn of(staging: impl IntoIterator<Item = Arc<Snapshot>>) -> Result<Self> {
        let ledger = |table: Arc<Snapshot>| Ok((table.name.name.clone(), Ledger::of(&table)?));
        staging
            .into_iter()
            .map(ledger)
            .collect::<Result<_>>()
            .map(Self)
    }

    /// Source by source, and otherwise in no order. [`LedgerItem::order`] gives one.
    pub fn items(&self) -> impl Iterator<Item = LedgerItem<'_>> {
        self.0
            .iter()
            .flat_map(|(source, ledger)| items(source, &ledger.files))
    }

    /// For each source, one rejected file that may still be in the landing zone, and one held file.
    pub(crate) fn stopped_files(&self, listing: &Listing) -> Vec<StoppedFile> {
        let mut stopped = Vec::new();
        for (source, ledger) in &self.0 {
            let files = &ledger.files;
            let is_listed = |item: &LedgerItem| listing.get(item.path).is_some();
            let rejected = (files
                .unusual()
                .flat_map(|(path, _)| LedgerItem::others(source, path, files)))
            .filter(|item| {
                item.outcome() == DropOutcome::Rejected && (!listing.is_whole || is_listed(item))
            })
            .max_by_key(|item| (is_listed(item), item.recorded_at()));
            let held = files.held().last().and_then(|id| files.drop(id));
            let held = held.map(|(path, drop)| LedgerItem::live(source, path, drop));
            stopped.extend(rejected.into_iter().chain(held).map(|item| StoppedFile {
                source: source.clone(),
                is_held: item.is_held(),
                is_certain: item.is_held() || is_listed(&item),
                message: format!("{}: {}", item.path, item.message().unwrap_or_default()),
            }));
        }
        stopped
    }

    /// By source and path.
    pub(crate) fn rows(&self) -> Vec<LedgerRow> {
        let rows = |(source, ledger): &(String, Arc<Ledger>)| {
            let mut items = Vec::from_iter(items(source, &ledger.files));
            items.sort_by_key(|item| item.order());
            Vec::from_iter(items.iter().map(LedgerItem::row))
        };
        self.0.iter().flat_map(rows).collect()
    }
}

fn items<'a>(source: &'a str, files: &'a Files) -> impl Iterator<Item = LedgerItem<'a>> {
    let live = (files.live()).map(move |(path, drop)| LedgerItem::live(source, path, drop));
    live.chain((files.unusual()).flat_map(move |(path, _)| LedgerItem::others(source, path, files)))
}

/// A [`LedgerRow`] that is yet to be written out, and so is cheap to filter, count and sort.
#[derive(Clone, Copy)]
pub struct LedgerItem<'a> {
    pub source: &'a str,
    pub path: &'a str,
    kind: Kind<'a>,
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    /// The last of the versions that were retracted before the latest came.
    Withdrawn(&'a Entry, &'a StagedDrop),
    Live(&'a StagedDrop),
    /// A latest version that is not loaded.
    Latest(&'a Entry, &'a Files),
}

impl<'a> LedgerItem<'a> {
    /// The first `count` in the order of `key`, with no more than twice that in memory.
    pub fn first_by<K: Ord>(
        items: impl Iterator<Item = Self>,
        count: usize,
        key: impl Fn(&Self) -> K,
    ) -> Vec<Self> {
        let mut first = Vec::new();
        for item in items {
            first.push(item);
            if first.len() > count.saturating_mul(2) {
                first.select_nth_unstable_by_key(count, &key);
                first.truncate(count);
            }
        }
        first.sort_unstable_by_key(key);
        first.truncate(count);
        first
    }

    pub(super) fn live(source: &'a str, path: &'a str, drop: &'a StagedDrop) -> Self {
        let kind = Kind::Live(drop);
        Self { source, path, kind }
    }

    /// Those of a path that are not its live drops.
    pub(super) fn others(
        source: &'a str,
        path: &'a str,
        files: &'a Files,
    ) -> impl Iterator<Item = Self> {
        let kinds = files.entry(path).map(|entry| {
            let withdrawn = entry
                .withdrawn_drops()
                .last()
                .filter(|_| !entry.is_retracted());
            let latest = (entry.status != Status::Loaded).then_some(Kind::Latest(entry, files));
            [withdrawn.map(|drop| Kind::Withdrawn(entry, drop)), latest]
        });
        (kinds.into_iter().flatten().flatten()).map(move |kind| Self { source, path, kind })
    }

    /// By path, and then from the oldest version to the latest.
    pub fn order(&self) -> (&'a str, i64) {
        let age = match self.kind {
            Kind::Withdrawn(..) => i64::MIN,
            Kind::Live(drop) => drop.id,
            Kind::Latest(..) => i64::MAX,
        };
        (self.path, age)
    }

    pub fn outcome(&self) -> DropOutcome {
        match self.kind {
            Kind::Withdrawn(..) => DropOutcome::Retracted,
            Kind::Live(drop) => drop.outcome(),
            Kind::Latest(entry, _) => entry.outcome(),
        }
    }

    pub fn is_live(&self) -> bool {
        matches!(self.kind, Kind::Live(_))
    }

    pub fn is_held(&self) -> bool {
        matches!(self.kind, Kind::Live(drop) if drop.held().is_some())
    }

    pub fn recorded_at(&self) -> DateTime<Utc> {
        self.version().recorded_at
    }

    pub fn message(&self) -> Option<String> {
        match self.kind {
            Kind::Withdrawn(..) => Some(
                "was retracted before its latest version came, and stays out until it is restored."
                    .into(),
            ),
            Kind::Live(drop) => drop.remarks(),
            Kind::Latest(entry, files) => entry.explanation(files.newest_of(self.path).is_some()),
        }
    }

    fn version(&self) -> &Sighting {
        match self.kind {
            Kind::Withdrawn(_, drop) | Kind::Live(drop) => &drop.file,
            Kind::Latest(entry, _) => &entry.latest,
        }
    }

    pub fn row(&self) -> LedgerRow {
        let (live, counted) = match self.kind {
            Kind::Live(drop) => (Some(drop), std::slice::from_ref(drop)),
            Kind::Latest(entry, _) if !entry.is_retracted() => (None, &[][..]),
            Kind::Withdrawn(entry, _) | Kind::Latest(entry, _) => (None, entry.withdrawn_drops()),
        };
        let (version, detected) = (self.version(), live.map(|drop| &drop.detected));
        let typing = live.and_then(|drop| drop.typing.as_ref());
        let notation = typing
            .map(|typing| typing.notation.usual)
            .unwrap_or_default();
        LedgerRow {
            source: self.source.to_owned(),
            path: self.path.to_owned(),
            outcome: self.outcome(),
            live: self.is_live(),
            held: self.is_held(),
            rows: counted.iter().map(|drop| drop.rows).sum(),
            erased: counted.iter().map(|drop| drop.erased).sum(),
            malformed: live.map_or(0, |drop| drop.malformed),
            invalid: live.map_or(0, StagedDrop::invalid),
            bytes: version.bytes,
            partition_date: Some(version.partition_date),
            message: self.message(),
            content_hash: Some(version.hash.to_string()),
            format: detected.map(|detected| detected.format.clone()),
            compression: detected.and_then(|detected| detected.compression.clone()),
            encoding: detected.and_then(|detected| detected.encoding.clone()),
            delimiter: detected.and_then(|detected| detected.delimiter.map(String::from)),
            skipped_lines: detected.map(|detected| detected.skipped_lines),
            decimal_mark: notation.decimal_mark.map(|mark| mark.to_string()),
            date_order: notation.date_order.map(|order| order.to_string()),
            drop_id: live.map(|drop| drop.id),
            recorded_at: version.recorded_at,
            run_id: version.run_id,
            skipped_text: detected
                .and_then(|detected| detected.skipped_text.as_deref().map(String::from)),
        }
    }
}

pub(crate) fn batches(items: &[LedgerItem]) -> impl Iterator<Item = Result<RecordBatch>> {
    items.chunks(BATCH_ROWS).map(|items| {
        let decoder = ReaderBuilder::new(drops_schema()).with_batch_size(BATCH_ROWS);
        let mut decoder = decoder.build_decoder()?;
        decoder.serialize(&Vec::from_iter(items.iter().map(LedgerItem::row)))?;
        Ok(decoder
            .flush()?
            .unwrap_or_else(|| RecordBatch::new_empty(drops_schema())))
    })
}
