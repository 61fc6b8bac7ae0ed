//! Compares one snapshot with the one before it.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int8Array, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Date32Type, Int8Type, SchemaRef};
use arrow::row::{RowConverter, Rows};
use chrono::NaiveDate;
use datafusion::prelude::SessionContext;
use foldhash::{HashMap, HashSet};
use futures::TryStreamExt;
use lakewright_lake::{DataFile, Lake, PARTITION_DATE, conform, date_column, is_lineage};
use lakewright_models::{Compiled, Difference, Event, Snapshots, Sorted, Work};
use lakewright_sql as sql;

use super::doubts::{Doubts, doubts};
use crate::Result;
use crate::refresh::sink::add;
use crate::tables::patch::compare::{RowHasher, sort_fields};
use crate::tables::rewrite::may_have_dates;
use crate::tables::{Inputs, quarantine};

/// A key, in Arrow's row format.
type Key = Box<[u8]>;

/// The keys that exist as of some date. It takes no earlier date to tell: a spared key is one of that date's events.
#[derive(Default)]
pub(crate) struct Present {
    /// With the hash of each one's row.
    rows: HashMap<Key, u128>,
    pub spared: HashSet<Key>,
}

/// What came of one date.
#[derive(Default)]
pub(crate) struct Compared {
    pub events: Vec<RecordBatch>,
    pub refused: Vec<RecordBatch>,
    pub rows_read: u64,
    pub superseded: u64,
    pub warned: Vec<u64>,
    /// Why it deletes none of the keys that it lacks.
    pub doubt: Option<String>,
}

pub(crate) struct Comparer<'a> {
    pub(super) model: &'a Compiled,
    pub(super) snapshots: &'a Snapshots,
    pub(super) inputs: &'a Inputs,
    pub(super) session: &'a SessionContext,
    pub(super) lake: &'a Lake,
    pub(super) key: SchemaRef,
    converter: RowConverter,
    hasher: RowHasher,
}

impl<'a> Comparer<'a> {
    pub fn new(
        model: &'a Compiled,
        snapshots: &'a Snapshots,
        inputs: &'a Inputs,
        session: &'a SessionContext,
        lake: &'a Lake,
    ) -> Result<Self> {
        let events = &snapshots.events;
        let key = snapshots.key.iter().map(|name| events.index_of(name));
        let key = Arc::new(events.project(&key.collect::<Result<Vec<_>, _>>()?)?);
        let values =
            (0..events.fields().len()).filter(|index| !is_lineage(events.field(*index).name()));
        Ok(Self {
            converter: RowConverter::new(sort_fields(&key))?,
            hasher: RowHasher::new(&Arc::new(events.project(&Vec::from_iter(values))?))?,
            model,
            snapshots,
            inputs,
            session,
            lake,
            key,
        })
    }

    /// Those of the sources' files, so that a copy with no rows is a snapshot too.
    pub fn dates(&self) -> BTreeSet<NaiveDate> {
        let sources = self
            .snapshots
            .sources()
            .filter_map(|name| self.inputs.get(name));
        sources
            .flat_map(|source| source.content.slices.dates().keys().copied())
            .collect()
    }

    /// Moves `present` on from the snapshot before `date`.
    pub async fn compare(&self, date: NaiveDate, present: &mut Present) -> Result<Compared> {
        let Present {
            rows: mut earlier,
            spared: mut missing,
        } = std::mem::take(present);
        present.rows.reserve(earlier.len());
        let mut compared = Compared::default();
        let sort = |sorted: Sorted| {
            let (keys, hashes) = (
                self.keys_of(&sorted.kept)?,
                self.hasher.hash_batch(&sorted.kept)?,
            );
            let differs = keys.iter().zip(hashes).map(|(key, hash)| {
                let before = earlier.remove_entry(key.data());
                let differs = before.as_ref().is_none_or(|(_, before)| *before != hash);
                missing.remove(key.data());
                present.rows.insert(
                    before.map_or_else(|| key.data().into(), |(key, _)| key),
                    hash,
                );
                Some(differs)
            });
            let rows = filter_record_batch(&sorted.kept, &BooleanArray::from_iter(differs))?;
            compared
                .events
                .push(self.as_events(&rows, Event::Row, date)?);
            compared.refused.extend(sorted.refused);
            compared.superseded += sorted.superseded;
            add(&mut compared.warned, &sorted.warned);
            Ok(())
        };
        compared.rows_read = self.read(date, sort).await?;

        missing.extend(earlier.into_keys());
        if missing.is_empty() {
            return Ok(compared);
        }
        match doubts(self, date).await? {
            Doubts::Any(why) => {
                (present.spared, compared.doubt) = (std::mem::take(&mut missing), Some(why))
            }
            Doubts::Keys(mut refused) => {
                for rows in &compared.refused {
                    refused.push(quarantine::recorded(rows, &self.key)?);
                }
                for rows in refused {
                    let keys = self.keys_of(&rows)?;
                    present
                        .spared
                        .extend(keys.iter().filter_map(|key| missing.take(key.data())));
                }
            }
        }
        for (keys, event) in [(&missing, Event::Deleted), (&present.spared, Event::Spared)] {
            let parser = self.converter.parser();
            let columns = self
                .converter
                .convert_rows(keys.iter().map(|key| parser.parse(key)))?;
            compared.events.push(self.as_events(
                &RecordBatch::try_new(self.key.clone(), columns)?,
                event,
                date,
            )?);
        }
        Ok(compared)
    }

    /// As of a date whose events are in `files` already. With the rows that it read.
    pub async fn recall(&self, date: NaiveDate, files: &[DataFile]) -> Result<(Present, u64)> {
        let mut rows = HashMap::default();
        let note = |Sorted { kept, .. }| {
            let keys = self.keys_of(&kept)?;
            rows.extend(
                keys.iter()
                    .map(|key| key.data().into())
                    .zip(self.hasher.hash_batch(&kept)?),
            );
            Ok(())
        };
        let rows_read = self.read(date, note).await?;
        let spared = self.spared_on(date, files).await?;
        Ok((Present { rows, spared }, rows_read))
    }

    pub async fn spared_on(&self, date: NaiveDate, files: &[DataFile]) -> Result<HashSet<Key>> {
        let (events, event) = (&self.snapshots.events, Event::column());
        let names = self
            .snapshots
            .key
            .iter()
            .map(String::as_str)
            .chain([PARTITION_DATE, &event]);
        let columns = names
            .map(|name| events.index_of(name))
            .collect::<Result<Vec<_>, _>>()?;
        let columns = Arc::new(events.project(&columns)?);
        let (mut spared, day) = (HashSet::default(), Date32Type::from_naive_date(date));
        for file in files
            .iter()
            .filter(|file| may_have_dates(file, &[date].into()))
        {
            let mut batches = self.lake.open(file).await?.rows(columns.clone());
            while let Some(rows) = batches.try_next().await? {
                let days = rows[PARTITION_DATE].as_primitive::<Date32Type>().iter();
                let wanted = days.zip(rows[event.as_str()].as_primitive::<Int8Type>());
                let wanted =
                    wanted.map(|found| Some(found == (Some(day), Some(Event::Spared as i8))));
                let keys = self.keys_of(&filter_record_batch(&rows, &wanted.collect())?)?;
                spared.extend(keys.iter().map(|key| Key::from(key.data())));
            }
        }
        Ok(spared)
    }

    /// Hands over the model's rows of one date, and returns how many it read for them.
    async fn read(
        &self,
        date: NaiveDate,
        mut take: impl FnMut(Sorted) -> Result<()>,
    ) -> Result<u64> {
        let work = Work::Dates(Difference {
            stale: BTreeSet::new(),
            fresh: [date].into(),
        });
        let bound = crate::refresh::slices::bind(
            self.model,
            self.inputs,
            self.lake,
            &self.model.plan,
            &work,
            None,
        )?;
        for mut batches in sql::execute(
            self.session,
            &bound.plan,
            bound.rows_in_all,
            sql::in_one_stream,
        )
        .await?
        {
            while let Some(batch) = batches.try_next().await? {
                take(self.model.rules.sort(&batch)?)?;
            }
        }
        Ok(bound.rows_read)
    }

    fn keys_of(&self, rows: &RecordBatch) -> Result<Rows> {
        let columns: Vec<_> = conform(rows, &self.key)?
            .columns()
            .iter()
            .map(sql::canonical)
            .collect();
        Ok(self.converter.convert_columns(&columns)?)
    }

    fn as_events(&self, rows: &RecordBatch, event: Event, date: NaiveDate) -> Result<RecordBatch> {
        let (schema, count) = (&self.snapshots.events, rows.num_rows());
        let mut columns = conform(rows, schema)?.columns().to_vec();
        columns[schema.index_of(PARTITION_DATE)?] = date_column(Some(date), count);
        columns[schema.index_of(&Event::column())?] =
            Arc::new(Int8Array::from_value(event as i8, count)) as ArrayRef;
        Ok(RecordBatch::try_new(schema.clone(), columns)?)
    }
}
