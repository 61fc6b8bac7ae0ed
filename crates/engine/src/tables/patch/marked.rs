//! Some of the rows of a file, and finding those that have certain keys.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Int64Type, Schema, SchemaRef};
use chrono::NaiveDate;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use lakewright_lake::{Bounds, DROP, DataFile, Lake, PARTITION_DATE};
use lakewright_models::Refused;
use lakewright_models::changes::{Keys, Sieve};

use crate::tables::quarantine;
use crate::tables::rewrite::dates_of;
use crate::work::{cores, run_all};
use crate::{Error, Result};

/// Small files spend most of their time waiting for the store.
pub(crate) const FILES_PER_CORE: usize = 4;

#[derive(Clone)]
pub(crate) struct Marked {
    pub file: DataFile,
    /// One for each row of the file.
    marks: BooleanBuffer,
}

impl Marked {
    pub fn all(file: DataFile) -> Self {
        let marks = BooleanBuffer::new_set(file.rows as usize);
        Self { file, marks }
    }

    pub fn count(&self) -> u64 {
        self.marks.count_set_bits() as u64
    }

    /// Keeps the mark of each marked row for which `stays`, in their order, is true.
    pub fn retain(&mut self, stays: impl IntoIterator<Item = bool>) {
        self.marks = narrowed(&self.marks, stays);
    }

    /// All of the file's rows, each batch with its marks.
    pub async fn read(
        &self,
        lake: &Lake,
        schema: &SchemaRef,
    ) -> Result<BoxStream<'static, Result<(RecordBatch, BooleanBuffer)>>> {
        let (marks, path, mut start) = (self.marks.clone(), self.file.path.clone(), 0);
        let with_marks = move |rows: lakewright_lake::Result<RecordBatch>| {
            let rows = rows?;
            start += rows.num_rows();
            if start > marks.len() {
                return Err(Error::Failed(format!(
                    "{path} has more rows than its table says"
                )));
            }
            let marks = marks.slice(start - rows.num_rows(), rows.num_rows());
            Ok((rows, marks))
        };
        let file = lake.open(&self.file).await?;
        Ok(file.rows(schema.clone()).map(with_marks).boxed())
    }
}

fn narrowed(marks: &BooleanBuffer, stays: impl IntoIterator<Item = bool>) -> BooleanBuffer {
    let mut stays = stays.into_iter();
    (marks
        .iter()
        .map(|mark| mark && stays.next().unwrap_or(false)))
    .collect()
}

fn refusal_columns(names: &[&str]) -> Result<SchemaRef> {
    let all = Refused::schema();
    let indices = names.iter().map(|name| all.index_of(name));
    Ok(Arc::new(
        all.project(&indices.collect::<Result<Vec<_>, _>>()?)?,
    ))
}

/// The drops that the files have rows of.
pub(crate) async fn drops_in(lake: &Lake, files: &[&DataFile]) -> Result<BTreeSet<i64>> {
    let mut drops = BTreeSet::new();
    for file in files {
        if let Some(range) = file.drops.filter(|range| range.first == range.last) {
            drops.insert(range.first);
            continue;
        }
        let mut batches = lake.open(file).await?.rows(refusal_columns(&[DROP])?);
        while let Some(rows) = batches.try_next().await? {
            drops.extend(rows[DROP].as_primitive::<Int64Type>().iter().flatten());
        }
    }
    Ok(drops)
}

/// The dates that the files have rows of.
pub(crate) async fn dates_in(
    lake: &Lake,
    files: &[DataFile],
) -> Result<BTreeSet<Option<NaiveDate>>> {
    let mut dates = BTreeSet::new();
    for file in files {
        let mut batches = lake
            .open(file)
            .await?
            .rows(refusal_columns(&[PARTITION_DATE])?);
        while let Some(rows) = batches.try_next().await? {
            dates.extend(dates_of(&rows));
        }
    }
    Ok(dates)
}

pub(crate) fn only(rows: &RecordBatch, marks: &BooleanBuffer) -> Result<RecordBatch> {
    Ok(filter_record_batch(
        rows,
        &BooleanArray::from(marks.clone()),
    )?)
}

/// The rows that have one of `keys` in `columns`.
#[derive(Clone)]
pub(crate) struct Scope {
    columns: SchemaRef,
    keys: Arc<Keys>,
    is_in_records: bool,
    /// If set, only rows of these drops can be among them.
    drops: Option<Arc<BTreeSet<i64>>>,
}

impl Scope {
    pub fn of_columns(columns: SchemaRef, keys: Arc<Keys>) -> Self {
        Self {
            columns,
            keys,
            is_in_records: false,
            drops: None,
        }
    }

    /// For refusals, which have those columns in their `record`.
    pub fn in_records(self, drops: Option<BTreeSet<i64>>) -> Self {
        Self {
            is_in_records: true,
            drops: drops.map(Arc::new),
            ..self
        }
    }

    /// Those of `files`, which hold rows of `schema`, whose bounds do not rule such a row out.
    pub fn suspects(&self, files: &[DataFile], schema: &Schema) -> Result<Vec<DataFile>> {
        let mut suspects = files.to_vec();
        let sieve = Sieve::of_columns(&self.columns, &self.keys)?;
        sieve.retain(&mut suspects, |files, column| {
            Bounds::of(files, schema, column)
        });
        Ok(suspects)
    }

    /// Of those `files` that have any such row.
    pub async fn mark(&self, lake: &Lake, files: Vec<DataFile>) -> Result<Vec<Marked>> {
        let jobs = (files.into_iter()).map(|file| self.clone().mark_file(lake.clone(), file));
        let mut marked = run_all(jobs.collect(), cores() * FILES_PER_CORE).await?;
        marked.retain(|marked| marked.count() > 0);
        Ok(marked)
    }

    async fn mark_file(self, lake: Lake, file: DataFile) -> Result<Marked> {
        let read = match self.is_in_records {
            true => refusal_columns(&["record", PARTITION_DATE, DROP])?,
            false => self.columns.clone(),
        };
        let mut marks = BooleanBufferBuilder::new(file.rows as usize);
        let mut batches = lake.open(&file).await?.rows(read);
        while let Some(rows) = batches.try_next().await? {
            marks.append_buffer(&match self.is_in_records {
                true => self.mark_refusals(&rows)?,
                false => self.keys.contains(rows.columns())?,
            });
        }
        let marks = marks.finish();
        Ok(Marked { file, marks })
    }

    fn mark_refusals(&self, refusals: &RecordBatch) -> Result<BooleanBuffer> {
        let is_suspect = |drop: Option<i64>| {
            (self.drops.as_ref().zip(drop)).is_none_or(|(drops, drop)| drops.contains(&drop))
        };
        let suspects: BooleanBuffer = (refusals[DROP].as_primitive::<Int64Type>().iter())
            .map(is_suspect)
            .collect();
        let found = self.keys.contains(
            quarantine::recorded(&only(refusals, &suspects)?, &self.columns)?.columns(),
        )?;
        Ok(narrowed(&suspects, &found))
    }
}
