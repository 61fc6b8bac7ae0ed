//! Finds the rows in which old and new files differ, and writes them down for the models downstream.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::row::{Row, RowConverter, SortField};
use chrono::NaiveDate;
use foldhash::HashMap;
use foldhash::quality::RandomState;
use futures::TryStreamExt;
use lakewright_lake::{DataFile, Draft, Lake, TableName, TableWriter, conform};
use lakewright_models::Change;
use tokio::sync::Mutex;

use super::marked::{FILES_PER_CORE, Marked, only};
use crate::Result;
use crate::work::{cores, run_all};

/// Collects the rows that left a table and those that came. Clones write to the same file.
#[derive(Clone)]
pub(crate) struct Log(Arc<Mutex<Option<TableWriter>>>);

impl Log {
    pub fn new(draft: &Draft, table: &TableName, schema: &SchemaRef) -> Self {
        let writer = draft.writer(table.private_folder().join("changes"), schema.clone());
        Self(Arc::new(Mutex::new(Some(
            writer.mixing_dates().mixing_drops(),
        ))))
    }

    pub async fn write(&self, rows: &RecordBatch) -> Result<()> {
        match &mut *self.0.lock().await {
            Some(writer) => Ok(writer.write(rows).await?),
            None => Ok(()),
        }
    }

    pub async fn copy(&self, lake: &Lake, schema: &SchemaRef, rows: &Marked) -> Result<()> {
        let mut batches = rows.read(lake, schema).await?;
        while let Some((rows, marks)) = batches.try_next().await? {
            self.write(&only(&rows, &marks)?).await?;
        }
        Ok(())
    }

    pub async fn finish(self) -> Result<Change> {
        let files = match self.0.lock().await.take() {
            Some(writer) => writer.finish().await?,
            None => return Ok(Change::Unknown),
        };
        Ok(match files.is_empty() {
            true => Change::None,
            false => Change::Known { files, drops: None },
        })
    }
}

/// Rows of one date: old ones that are to go, and new ones that are to take their place.
#[derive(Default)]
pub(crate) struct Exchange {
    pub old: Vec<Marked>,
    pub new: Vec<Marked>,
}

impl Exchange {
    /// Rows of different dates are never equal, so each date can be worked on alone.
    pub fn by_date(old: Vec<Marked>, new: Vec<DataFile>) -> BTreeMap<Option<NaiveDate>, Self> {
        let mut dates = BTreeMap::<_, Self>::new();
        for rows in old {
            dates
                .entry(rows.file.partition_date)
                .or_default()
                .old
                .push(rows);
        }
        for file in new {
            dates
                .entry(file.partition_date)
                .or_default()
                .new
                .push(Marked::all(file));
        }
        dates
    }

    /// Takes out the rows that are on both sides, copy for copy.
    pub async fn cancel_out(&mut self, lake: &Lake, schema: &SchemaRef) -> Result<()> {
        if self.old.is_empty() || self.new.is_empty() || !can_compare(schema) {
            return Ok(());
        }
        let hasher = RowHasher::new(schema)?;
        let (mut hashes, mut unmatched) = (Vec::new(), HashMap::<u128, u32>::default());
        for rows in &self.new {
            hashes.push(hasher.hash(lake, rows).await?);
        }
        for hash in hashes.iter().flatten() {
            *unmatched.entry(*hash).or_default() += 1;
        }
        let mut take = |hash: u128| {
            let copies = unmatched.get_mut(&hash).filter(|copies| **copies > 0);
            copies.map(|copies| *copies -= 1).is_some()
        };
        for rows in &mut self.old {
            let hashes = hasher.hash(lake, rows).await?;
            rows.retain(hashes.into_iter().map(|hash| !take(hash)));
        }
        for (rows, hashes) in self.new.iter_mut().zip(hashes) {
            rows.retain(hashes.into_iter().map(&mut take));
        }
        self.old.retain(|rows| rows.count() > 0);
        self.new.retain(|rows| rows.count() > 0);
        Ok(())
    }
}

pub(crate) async fn log_differences(
    lake: &Lake,
    schema: &SchemaRef,
    old: Vec<DataFile>,
    new: Vec<DataFile>,
    log: &Log,
) -> Result<()> {
    let job = |mut exchange: Exchange| {
        let (lake, schema, log) = (lake.clone(), schema.clone(), log.clone());
        async move {
            exchange.cancel_out(&lake, &schema).await?;
            for rows in exchange.old.iter().chain(&exchange.new) {
                log.copy(&lake, &schema, rows).await?;
            }
            Ok(())
        }
    };
    let dates = Exchange::by_date(old.into_iter().map(Marked::all).collect(), new);
    let jobs = dates.into_values().map(job).collect();
    run_all(jobs, cores() * FILES_PER_CORE).await.map(drop)
}

pub(crate) fn can_compare(schema: &SchemaRef) -> bool {
    RowConverter::supports_fields(&sort_fields(schema))
}

pub(crate) fn sort_fields(schema: &SchemaRef) -> Vec<SortField> {
    let types = schema
        .fields()
        .iter()
        .map(|field| field.data_type().clone());
    types.map(SortField::new).collect()
}

/// 128 bits for each row, under seeds of its own, so that rows with equal hashes are taken to be equal.
pub(crate) struct RowHasher {
    schema: SchemaRef,
    converter: RowConverter,
    halves: [RandomState; 2],
}

impl RowHasher {
    pub fn new(schema: &SchemaRef) -> Result<Self> {
        Ok(Self {
            schema: schema.clone(),
            converter: RowConverter::new(sort_fields(schema))?,
            halves: [RandomState::default(), RandomState::default()],
        })
    }

    /// Of its own columns in `rows`.
    pub fn hash_batch(&self, rows: &RecordBatch) -> Result<Vec<u128>> {
        let rows = self
            .converter
            .convert_columns(conform(rows, &self.schema)?.columns())?;
        let hash = |row: Row| {
            let [high, low] = self.halves.each_ref().map(|half| half.hash_one(row.data()));
            u128::from(high) << 64 | u128::from(low)
        };
        Ok(rows.iter().map(hash).collect())
    }

    async fn hash(&self, lake: &Lake, rows: &Marked) -> Result<Vec<u128>> {
        let mut hashes = Vec::with_capacity(rows.count() as usize);
        let mut batches = rows.read(lake, &self.schema).await?;
        while let Some((rows, marks)) = batches.try_next().await? {
            hashes.extend(self.hash_batch(&only(&rows, &marks)?)?);
        }
        Ok(hashes)
    }
}
