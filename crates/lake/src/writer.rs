//! Streams rows into Parquet files, one partition to a file.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{filter_record_batch, take_record_batch};
use arrow::datatypes::{Date32Type, Int64Type, Schema, SchemaRef};
use chrono::{Datelike, NaiveDate};
use object_store::buffered::BufWriter;
use object_store::path::Path;
use tokio::io::AsyncWriteExt;
use tokio::task::JoinSet;

use crate::encode::{Encoder, Observer};
use crate::{
    DROP, DataFile, Draft, Error, PARTITION_DATE, Result, conform, partition_index, statistics,
};

pub(crate) const FILE_BYTES: usize = 128 << 20;
/// What all of a writer's open files may hold in memory, however many partitions the rows fall in.
const BUFFERED_BYTES: usize = 96 << 20;
const UPLOAD_PART_BYTES: usize = 8 << 20;
/// Small files mostly wait for the store, so this many are sent at once, as long as they fit in one part together.
const UPLOADS_AT_ONCE: usize = 16;
/// A file with this many rows ends where its drop does, so that correcting one drop does not rewrite a large other.
const SHARED_FILE_ROWS: u64 = 100_000;
/// Rows mostly come date after date. A file that this many batches have passed by is taken to be complete, if ending it
/// frees at least `WORTH_ENDING_BYTES`.
const IDLE_BATCHES: u64 = 16;
const WORTH_ENDING_BYTES: usize = 1 << 20;

/// A date, and the value of the flag.
type Part = (Option<NaiveDate>, bool);

pub struct TableWriter {
    draft: Draft,
    folder: Path,
    schema: SchemaRef,
    /// `schema` without its partition column.
    file_schema: SchemaRef,
    flag: Option<&'static str>,
    open: BTreeMap<Part, OpenFile>,
    closed: Vec<DataFile>,
    /// The last few of `closed`. Each gives its size when it is done.
    uploading: JoinSet<std::io::Result<usize>>,
    uploading_bytes: usize,
    shared_file_rows: u64,
    file_rows: u64,
    batches: u64,
}

struct OpenFile {
    path: Path,
    encoder: Encoder,
    upload: BufWriter,
    rows: u64,
    last_drop: Option<i64>,
    last_batch: u64,
    /// As of its last write. Asking each of many open files anew would cost more than the write.
    held_bytes: usize,
}

impl TableWriter {
    pub(crate) fn new(draft: Draft, folder: Path, schema: SchemaRef) -> Self {
        let mut fields = schema.fields().to_vec();
        if let Some(index) = partition_index(&schema) {
            fields.remove(index);
        }
        let file_schema = Arc::new(Schema::new(fields));
        Self {
            draft,
            folder,
            schema,
            file_schema,
            flag: None,
            open: BTreeMap::new(),
            closed: Vec::new(),
            uploading: JoinSet::new(),
            uploading_bytes: 0,
            shared_file_rows: SHARED_FILE_ROWS,
            file_rows: u64::MAX,
            batches: 0,
        }
    }

    /// Ends files by size alone, wherever drops end. For compaction.
    pub fn mixing_drops(self) -> Self {
        Self {
            shared_file_rows: u64::MAX,
            ..self
        }
    }

    /// Ends a file once it has about this many rows.
    pub fn ending_files_at(self, file_rows: u64) -> Self {
        Self { file_rows, ..self }
    }

    /// Keeps all dates in one file, with `partition_date` among its columns.
    pub fn mixing_dates(self) -> Self {
        Self {
            file_schema: self.schema.clone(),
            ..self
        }
    }

    /// Keeps the rows in which this boolean column is true in files of their own, if there is such a column.
    pub fn parting_by(self, flag: &'static str) -> Self {
        Self {
            flag: Some(flag),
            ..self
        }
    }

    fn is_partitioned(&self) -> bool {
        self.file_schema.fields().len() < self.schema.fields().len()
    }

    /// Columns are matched by name and cast, as by [`conform`].
    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write_observed(batch, None).await
    }

    pub async fn write_observed(
        &mut self,
        batch: &RecordBatch,
        mut observer: Option<Observer<'_>>,
    ) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let batch = conform(batch, &self.schema)?;
        self.batches += 1;
        let partitions = match self.is_partitioned() {
            true => split_by_date(&batch)?,
            false => vec![(None, batch)],
        };
        for (date, rows) in partitions {
            for (flag, rows) in split_by_flag(conform(&rows, &self.file_schema)?, self.flag)? {
                self.write_partition((date, flag), &rows, &mut observer)
                    .await?;
            }
        }
        while let Some(idle) = self.idle_file() {
            self.close(idle).await?;
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<Vec<DataFile>> {
        let parts: Vec<_> = self.open.keys().copied().collect();
        for part in parts {
            self.close(part).await?;
        }
        while self.finish_an_upload().await? {}
        Ok(self.closed)
    }

    async fn write_partition(
        &mut self,
        part: Part,
        rows: &RecordBatch,
        observer: &mut Option<Observer<'_>>,
    ) -> Result<()> {
        let drops = rows
            .column_by_name(DROP)
            .and_then(|drops| drops.as_primitive_opt::<Int64Type>())
            .map(|drops| drops.values());
        let (first_drop, last_drop) = (
            drops.and_then(|drops| drops.first()),
            drops.and_then(|drops| drops.last()),
        );
        let starts_new_drop =
            |file: &OpenFile| first_drop == last_drop && file.last_drop.as_ref() != first_drop;
        let is_full = |file: &OpenFile| {
            file.encoder.length() >= FILE_BYTES
                || file.rows >= self.file_rows
                || (file.rows >= self.shared_file_rows && starts_new_drop(file))
        };
        if self.open.get(&part).is_some_and(is_full) {
            self.close(part).await?;
        }

        let mut file = match self.open.remove(&part) {
            Some(file) => file,
            None => self.create(part.0)?,
        };
        if let Some(bytes) = file.encoder.write(rows, observer)? {
            file.upload
                .put(bytes)
                .await
                .map_err(|error| self.fault(error))?;
        }
        file.rows += rows.num_rows() as u64;
        (file.last_drop, file.last_batch) = (last_drop.copied(), self.batches);
        file.held_bytes =
            file.encoder.buffered_bytes() + file.encoder.length().min(UPLOAD_PART_BYTES);
        self.open.insert(part, file);

        while let Some(largest) = self.largest_if_over_budget() {
            self.close(largest).await?;
        }
        Ok(())
    }

    fn idle_file(&self) -> Option<Part> {
        let is_idle = |file: &OpenFile| {
            self.batches - file.last_batch == IDLE_BATCHES && file.held_bytes >= WORTH_ENDING_BYTES
        };
        self.open
            .iter()
            .find_map(|(part, file)| is_idle(file).then_some(*part))
    }

    fn largest_if_over_budget(&self) -> Option<Part> {
        let (largest, _) = self.open.iter().max_by_key(|(_, file)| file.held_bytes)?;
        let held: usize = self.open.values().map(|file| file.held_bytes).sum();
        (held > BUFFERED_BYTES).then_some(*largest)
    }

    fn create(&self, date: Option<NaiveDate>) -> Result<OpenFile> {
        let mut path = self.folder.clone();
        if self.is_partitioned() {
            let value = date.map_or("__HIVE_DEFAULT_PARTITION__".into(), |date| date.to_string());
            path = path.join(format!("{PARTITION_DATE}={value}"));
        }
        let path = path.join(format!(
            "part-{}.snappy.parquet",
            uuid::Uuid::now_v7().simple()
        ));
        self.draft.track(path.clone());

        let objects = self.draft.lake().store().objects().clone();
        let upload = BufWriter::with_capacity(objects, path.clone(), UPLOAD_PART_BYTES)
            .with_max_concurrency(2);
        Ok(OpenFile {
            path,
            encoder: Encoder::new(self.file_schema.clone(), self.draft.lake().encodings)?,
            upload,
            rows: 0,
            last_drop: None,
            last_batch: self.batches,
            held_bytes: 0,
        })
    }

    async fn close(&mut self, part: Part) -> Result<()> {
        let Some(mut file) = self.open.remove(&part) else {
            return Ok(());
        };
        let (bytes, footer) = file.encoder.finish()?;
        // The next file is encoded while the store takes the end of this one.
        let (mut upload, size) = (file.upload, file.encoder.length());
        while !self.has_room_to_upload(size) && self.finish_an_upload().await? {}
        self.uploading_bytes += size;
        self.uploading.spawn(async move {
            upload.put(bytes).await?;
            upload.shutdown().await.map(|()| size)
        });
        let statistics = statistics::describe(&self.file_schema, &footer)?;
        self.closed.push(DataFile {
            path: file.path.into(),
            bytes: size as u64,
            rows: file.rows,
            partition_date: part.0,
            drops: statistics::drop_range(&statistics),
            statistics: Some(statistics),
        });
        Ok(())
    }

    fn has_room_to_upload(&self, size: usize) -> bool {
        self.uploading.len() < UPLOADS_AT_ONCE && self.uploading_bytes + size <= UPLOAD_PART_BYTES
    }

    /// False if none was under way.
    async fn finish_an_upload(&mut self) -> Result<bool> {
        let Some(outcome) = self.uploading.join_next().await else {
            return Ok(false);
        };
        match outcome.unwrap_or_else(|error| Err(error.into())) {
            Ok(size) => {
                self.uploading_bytes -= size;
                Ok(true)
            }
            Err(error) => {
                // Or a file could arrive after the failed draft has removed its own.
                while self.uploading.join_next().await.is_some() {}
                Err(self.fault(error))
            }
        }
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Error {
        self.draft.lake().store().fault(cause)
    }
}

fn split_by_flag(rows: RecordBatch, flag: Option<&str>) -> Result<Vec<(bool, RecordBatch)>> {
    let Some(flags) = flag.and_then(|flag| rows.column_by_name(flag)?.as_boolean_opt()) else {
        return Ok(vec![(false, rows)]);
    };
    let part = |side: bool| {
        let own = flags.iter().map(|flag| Some((flag == Some(true)) == side));
        Ok::<_, Error>((side, filter_record_batch(&rows, &own.collect())?))
    };
    let mut parts = vec![part(false)?, part(true)?];
    parts.retain(|(_, rows)| rows.num_rows() > 0);
    Ok(parts)
}

fn split_by_date(batch: &RecordBatch) -> Result<Vec<(Option<NaiveDate>, RecordBatch)>> {
    let days = batch[PARTITION_DATE].as_primitive::<Date32Type>();
    let date_at = |row: usize| {
        let date = days
            .value_as_date(row)
            .filter(|date| (1..=9999).contains(&date.year()));
        match date {
            _ if days.is_null(row) => Ok(None),
            Some(date) => Ok(Some(date)),
            None => Err(Error::Data(format!(
                "a row's `{PARTITION_DATE}` is outside the years 1 to 9999"
            ))),
        }
    };
    if days.null_count() == 0 && days.values().iter().all(|day| *day == days.value(0)) {
        return Ok(vec![(date_at(0)?, batch.clone())]);
    }
    let mut rows_by_day = BTreeMap::<_, Vec<u32>>::new();
    for (row, day) in (0..).zip(days) {
        rows_by_day.entry(day).or_default().push(row);
    }
    let group = |rows: Vec<u32>| {
        Ok((
            date_at(rows[0] as usize)?,
            take_record_batch(batch, &UInt32Array::from(rows))?,
        ))
    };
    rows_by_day.into_values().map(group).collect()
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Float64Array};
    use object_store::ObjectStoreExt;
    use object_store::memory::InMemory;
    use object_store::throttle::{ThrottleConfig, ThrottledStore};

    use super::*;
    use crate::{Lake, Store, date_column};

    #[tokio::test]
    async fn a_large_file_ends_once_the_rows_have_moved_on_to_other_dates() {
        let rows = |day: u32, count: usize| {
            let values: Float64Array = std::iter::repeat_with(fastrand::f64).take(count).collect();
            let dates = date_column(NaiveDate::from_ymd_opt(2024, 1, day), count);
            let columns = [
                ("value", Arc::new(values) as ArrayRef),
                (PARTITION_DATE, dates),
            ];
            RecordBatch::try_from_iter(columns).unwrap()
        };
        fastrand::seed(1);
        let store = Store::folder(std::env::temp_dir()).unwrap();
        let lake = Lake::new(store.wrapped(|_| Arc::new(InMemory::new())));
        let mut writer = lake.draft().writer("table".into(), rows(1, 0).schema());
        let others = [(3, 1); IDLE_BATCHES as usize];
        for (day, count) in [&[(1, 200_000), (2, 5)], &others[..], &[(1, 1), (2, 1)]].concat() {
            writer.write(&rows(day, count)).await.unwrap();
        }
        let files = writer.finish().await.unwrap();
        let sizes: Vec<_> = files.iter().map(|file| file.rows).collect();
        assert_eq!(sizes, [200_000, 1, 6, IDLE_BATCHES]);
    }

    #[tokio::test]
    async fn every_file_is_in_a_slow_store_when_the_writer_has_finished() {
        let slow = ThrottleConfig {
            wait_put_per_call: std::time::Duration::from_millis(5),
            ..ThrottleConfig::default()
        };
        let store = Store::folder(std::env::temp_dir()).unwrap();
        let lake =
            Lake::new(store.wrapped(|_| Arc::new(ThrottledStore::new(InMemory::new(), slow))));
        let count = 2 * UPLOADS_AT_ONCE + 3;
        let days = arrow::array::Date32Array::from_iter_values(0..count as i32);
        let columns = [
            ("day", Arc::new(days.clone()) as ArrayRef),
            (PARTITION_DATE, Arc::new(days)),
        ];
        let rows = RecordBatch::try_from_iter(columns).unwrap();
        let mut writer = lake.draft().writer("table".into(), rows.schema());
        writer.write(&rows).await.unwrap();
        let files = writer.finish().await.unwrap();
        assert_eq!(files.len(), count);
        for file in files {
            let stored = lake.store().objects().head(&file.location()).await.unwrap();
            assert_eq!(stored.size, file.bytes);
        }
    }
}
