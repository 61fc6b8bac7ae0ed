//! Takes rows out of a set of files, or moves them, touching only the files that hold them.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Date32Type, Int64Type, SchemaRef};
use chrono::NaiveDate;
use futures::{StreamExt, TryStreamExt, stream};
use lakewright_lake::{
    DROP, DataFile, Draft, DropRange, PARTITION_DATE, Snapshot, TableName, TableWriter,
    partition_index,
};
use lakewright_models::{DropSlices, IS_CURRENT};
use object_store::path::Path;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Result;
use crate::work::{Site, Task, Work};

/// Files are opened ahead of their turn, so that many small ones do not each wait for the store.
pub(crate) const OPENED_AHEAD: usize = 8;

/// Where rows of one schema are written.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Destination {
    #[serde(serialize_with = "write_path", deserialize_with = "read_path")]
    pub folder: Path,
    pub schema: SchemaRef,
    /// The rows at which a file ends, if sooner than by its size.
    pub file_rows: Option<u64>,
    /// Whether each date has files of its own.
    pub is_partitioned: bool,
}

fn write_path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(path)
}

fn read_path<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Path, D::Error> {
    Path::parse(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

/// The rows that are copied, by their drop or their date.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Keep {
    Only(Arc<BTreeSet<i64>>),
    AllBut(Arc<BTreeSet<i64>>),
    OtherDates(Arc<BTreeSet<NaiveDate>>),
    /// In files that end by size alone, wherever drops end.
    AllMixed,
}

/// Copies rows from each group of files into new ones.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Rewrite {
    pub to: Destination,
    pub keep: Keep,
}

impl Task for Rewrite {
    const NAME: &str = "Rewrite";
}

impl Work for Rewrite {
    type Item = Vec<DataFile>;
    type Output = Vec<DataFile>;

    fn bytes(files: &Vec<DataFile>) -> u64 {
        files.iter().map(|file| file.bytes).sum()
    }

    async fn run(self, site: Site, files: Vec<DataFile>) -> Result<Vec<DataFile>> {
        let mut writer = match self.keep {
            Keep::AllMixed => self.to.writer(&site.draft).mixing_drops(),
            _ => self.to.writer(&site.draft),
        };
        let open = |file: DataFile| {
            let (lake, schema) = (site.draft.lake().clone(), self.to.schema.clone());
            async move { lake.open(&file).await.map(|file| file.rows(schema)) }
        };
        let mut batches = stream::iter(files)
            .map(open)
            .buffered(OPENED_AHEAD)
            .try_flatten();
        while let Some(batch) = batches.try_next().await? {
            writer.write(&self.keep.apply(batch)?).await?;
        }
        Ok(writer.finish().await?)
    }
}

impl Keep {
    fn apply(&self, rows: RecordBatch) -> Result<RecordBatch> {
        match self {
            Self::Only(drops) => of_drops(rows, |drop| drops.contains(&drop)),
            Self::AllBut(drops) => of_drops(rows, |drop| !drops.contains(&drop)),
            Self::OtherDates(dates) => {
                let kept = dates_of(&rows)
                    .map(|date| Some(date.is_none_or(|date| !dates.contains(&date))));
                Ok(filter_record_batch(&rows, &BooleanArray::from_iter(kept))?)
            }
            Self::AllMixed => Ok(rows),
        }
    }
}

pub(crate) fn with_column(rows: &RecordBatch, name: &str, values: ArrayRef) -> Result<RecordBatch> {
    let mut columns = rows.columns().to_vec();
    columns[rows.schema_ref().index_of(name)?] = values;
    Ok(RecordBatch::try_new(rows.schema(), columns)?)
}

pub(crate) fn dates_of(rows: &RecordBatch) -> impl Iterator<Item = Option<NaiveDate>> {
    let days = rows[PARTITION_DATE].as_primitive::<Date32Type>().iter();
    days.map(|day| day.and_then(Date32Type::to_naive_date_opt))
}

impl Destination {
    pub fn new(folder: Path, schema: SchemaRef) -> Self {
        Self {
            is_partitioned: partition_index(&schema).is_some(),
            folder,
            schema,
            file_rows: None,
        }
    }

    pub fn of(table: &TableName, schema: SchemaRef) -> Self {
        Self {
            is_partitioned: table.is_partitioned(&schema),
            ..Self::new(table.folder(), schema)
        }
    }

    pub fn table(table: &Snapshot) -> Self {
        Self::of(&table.name, table.schema.clone())
    }

    /// Unless they end sooner already.
    pub fn ending_files_at(self, file_rows: Option<u64>) -> Self {
        let file_rows = file_rows.into_iter().chain(self.file_rows).min();
        Self { file_rows, ..self }
    }

    pub fn writer(&self, draft: &Draft) -> TableWriter {
        let writer = draft.writer(self.folder.clone(), self.schema.clone());
        // In a history only the current versions change, and rewriting them must not cost all earlier ones.
        let writer = writer
            .parting_by(IS_CURRENT)
            .ending_files_at(self.file_rows.unwrap_or(u64::MAX));
        match self.is_partitioned {
            true => writer,
            false => writer.mixing_dates(),
        }
    }

    /// Writes the rows of each group here, apart from those of the other groups.
    pub async fn rewrite(
        &self,
        site: &Site,
        mut groups: Vec<Vec<DataFile>>,
        keep: Keep,
    ) -> Result<Vec<DataFile>> {
        groups.retain(|files| !files.is_empty());
        let to = self.clone();
        Ok(site.each(Rewrite { to, keep }, groups, 1).await?.concat())
    }

    /// Writes here what `edit` makes of each file's rows. That is done in this process.
    pub async fn edited(
        &self,
        draft: &Draft,
        files: &[DataFile],
        edit: &(dyn Fn(RecordBatch) -> Result<RecordBatch> + Sync),
    ) -> Result<Vec<DataFile>> {
        let mut written = Vec::new();
        for file in files {
            let (mut writer, mut batches) = (
                self.writer(draft),
                draft.lake().open(file).await?.rows(self.schema.clone()),
            );
            while let Some(batch) = batches.try_next().await? {
                writer.write(&edit(batch)?).await?;
            }
            written.extend(writer.finish().await?);
        }
        Ok(written)
    }

    /// Writes here those rows of `files` that are of `drops`.
    pub async fn copy(
        &self,
        site: &Site,
        files: &[DataFile],
        drops: &BTreeSet<i64>,
    ) -> Result<Vec<DataFile>> {
        let keep = Keep::Only(Arc::new(drops.clone()));
        self.rewrite(site, vec![files_of(files, drops)], keep).await
    }

    /// The files that hold the rows of `files` less those of the drops in `gone`. `held` has every drop in `files`.
    pub async fn without(
        &self,
        site: &Site,
        files: &[DataFile],
        gone: &BTreeSet<i64>,
        held: &DropSlices,
    ) -> Result<Vec<DataFile>> {
        let (mut left, mut mixed) = (Vec::new(), Vec::new());
        for file in files {
            if !may_hold(file, gone) {
                left.push(file.clone());
            } else if !holds_only(file, gone, held) {
                mixed.push(vec![file.clone()]);
            }
        }
        let keep = Keep::AllBut(Arc::new(gone.clone()));
        left.extend(self.rewrite(site, mixed, keep).await?);
        Ok(left)
    }

    /// The same, less the rows of some dates.
    pub async fn without_dates(
        &self,
        site: &Site,
        files: &[DataFile],
        gone: &BTreeSet<NaiveDate>,
    ) -> Result<Vec<DataFile>> {
        let (mut left, mut mixed) = (Vec::new(), Vec::new());
        for file in files {
            let is_of_no_date = self.is_partitioned && file.partition_date.is_none();
            if is_of_no_date || !may_have_dates(file, gone) {
                left.push(file.clone());
            } else if !self.is_partitioned {
                mixed.push(vec![file.clone()]);
            }
        }
        let keep = Keep::OtherDates(Arc::new(gone.clone()));
        left.extend(self.rewrite(site, mixed, keep).await?);
        Ok(left)
    }
}

/// Without the rows of drops that are not `wanted`.
pub(crate) fn of_drops(rows: RecordBatch, wanted: impl Fn(i64) -> bool) -> Result<RecordBatch> {
    let drops = rows.column_by_name(DROP);
    let Some(drops) = drops.and_then(|drops| drops.as_primitive_opt::<Int64Type>()) else {
        return Ok(rows);
    };
    let kept = drops.iter().map(|drop| Some(drop.is_none_or(&wanted)));
    Ok(filter_record_batch(&rows, &BooleanArray::from_iter(kept))?)
}

pub(crate) fn may_hold(file: &DataFile, drops: &BTreeSet<i64>) -> bool {
    within(file, drops).next().is_some()
}

/// Whether every row of the file is of one of `drops`, given that it is of one of `held`.
pub(crate) fn holds_only(file: &DataFile, drops: &BTreeSet<i64>, held: &DropSlices) -> bool {
    held.within(span(file.drops))
        .all(|(drop, _)| drops.contains(&drop))
}

pub(crate) fn may_have_dates(file: &DataFile, dates: &BTreeSet<NaiveDate>) -> bool {
    let is_near = |[first, last]: [NaiveDate; 2]| {
        dates
            .range(first..)
            .next()
            .is_some_and(|date| *date <= last)
    };
    file.dates().is_none_or(is_near)
}

pub(crate) fn files_of(files: &[DataFile], drops: &BTreeSet<i64>) -> Vec<DataFile> {
    files
        .iter()
        .filter(|file| may_hold(file, drops))
        .cloned()
        .collect()
}

pub(crate) fn within<'a>(
    file: &DataFile,
    drops: &'a BTreeSet<i64>,
) -> impl Iterator<Item = &'a i64> + use<'a> {
    in_range(file.drops, drops)
}

pub(crate) fn in_range(
    range: Option<DropRange>,
    drops: &BTreeSet<i64>,
) -> impl Iterator<Item = &i64> {
    drops.range(span(range))
}

fn span(range: Option<DropRange>) -> RangeInclusive<i64> {
    match range {
        Some(range) if range.first <= range.last => range.first..=range.last,
        _ => i64::MIN..=i64::MAX,
    }
}
