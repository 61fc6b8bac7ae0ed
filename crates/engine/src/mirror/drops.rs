//! The ledgers as the rows of `system.drops`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow::json::ReaderBuilder;
use chrono::{DateTime, NaiveDate, Utc};
use lakewright_lake::Snapshot;
use lakewright_runs::DropOutcome;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Result;
use crate::tables::ledger::{Entry, Ledger, StagedDrop, Status};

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
    pub decimal_mark: Option<String>,
    pub date_order: Option<String>,
    /// The `_drop` of its rows.
    pub drop_id: Option<i64>,
    pub recorded_at: DateTime<Utc>,
    pub run_id: Uuid,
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
    ];
    Arc::new(Schema::new(
        columns
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .to_vec(),
    ))
}

fn entry_rows(source: &str, path: &str, entry: &Entry) -> Vec<LedgerRow> {
    let withdrawn_rows = entry.withdrawn_drops().iter().map(|drop| drop.rows).sum();
    let latest = LedgerRow {
        source: source.to_owned(),
        path: path.to_owned(),
        outcome: entry.outcome(),
        live: false,
        held: false,
        rows: if entry.is_retracted() {
            withdrawn_rows
        } else {
            0
        },
        malformed: 0,
        invalid: 0,
        bytes: entry.latest.bytes,
        partition_date: Some(entry.latest.partition_date),
        message: entry.explanation(),
        content_hash: Some(entry.latest.hash.to_string()),
        format: None,
        compression: None,
        encoding: None,
        delimiter: None,
        skipped_lines: None,
        decimal_mark: None,
        date_order: None,
        drop_id: None,
        recorded_at: entry.latest.recorded_at,
        run_id: entry.latest.run_id,
    };
    let live = |drop: &StagedDrop| {
        let notation = drop
            .typing
            .as_ref()
            .map(|typing| typing.notation)
            .unwrap_or_default();
        LedgerRow {
            outcome: drop.outcome(),
            live: true,
            held: drop.held().is_some(),
            rows: drop.rows,
            malformed: drop.malformed,
            invalid: drop.invalid(),
            bytes: drop.file.bytes,
            partition_date: Some(drop.file.partition_date),
            message: drop.remarks(),
            content_hash: Some(drop.file.hash.to_string()),
            format: Some(drop.detected.format.clone()),
            compression: drop.detected.compression.clone(),
            encoding: drop.detected.encoding.clone(),
            delimiter: drop.detected.delimiter.map(String::from),
            skipped_lines: Some(drop.detected.skipped_lines),
            decimal_mark: notation.decimal_mark.map(|mark| mark.to_string()),
            date_order: notation.date_order.map(|order| order.to_string()),
            drop_id: Some(drop.id),
            recorded_at: drop.file.recorded_at,
            run_id: drop.file.run_id,
            ..latest.clone()
        }
    };
    let superseded = entry
        .withdrawn_drops()
        .last()
        .filter(|_| !entry.is_retracted());
    let retracted = superseded.map(|drop| LedgerRow {
        outcome: DropOutcome::Retracted,
        rows: withdrawn_rows,
        bytes: drop.file.bytes,
        partition_date: Some(drop.file.partition_date),
        message: Some(
            "was retracted before its latest version came, and stays out until it is restored."
                .into(),
        ),
        content_hash: Some(drop.file.hash.to_string()),
        recorded_at: drop.file.recorded_at,
        run_id: drop.file.run_id,
        ..latest.clone()
    });
    let mut rows: Vec<_> = retracted
        .into_iter()
        .chain(entry.live.iter().map(live))
        .collect();
    rows.extend((entry.status != Status::Loaded).then_some(latest));
    rows
}

pub(crate) fn drops_batch(rows: &[&LedgerRow]) -> Result<Option<arrow::array::RecordBatch>> {
    let mut decoder = ReaderBuilder::new(drops_schema())
        .with_batch_size(rows.len().max(1))
        .build_decoder()?;
    decoder.serialize(rows)?;
    Ok(decoder.flush()?)
}

/// The rows of one source.
pub(crate) fn rows_of(staging: &Snapshot) -> Result<Vec<LedgerRow>> {
    let ledger = Ledger::of(staging)?;
    Ok(ledger
        .paths
        .iter()
        .flat_map(|(path, entry)| entry_rows(&staging.name.name, path, entry))
        .collect())
}
