//! Takes rows out of a set of files, or moves them, touching only the files that hold them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Int64Type, SchemaRef};
use futures::TryStreamExt;
use lakewright_lake::{DROP, DataFile, Draft, DropRange, Snapshot, TableWriter};
use object_store::path::Path;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Result;
use crate::work::{Site, Task, Work};

/// Where rows of one schema are written.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Destination {
    #[serde(serialize_with = "write_path", deserialize_with = "read_path")]
    pub folder: Path,
    pub schema: SchemaRef,
    /// The rows at which a file ends, if sooner than by its size.
    pub file_rows: Option<u64>,
}

fn write_path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(path)
}

fn read_path<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Path, D::Error> {
    Path::parse(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

/// The drops whose rows are copied.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Keep {
    Only(Arc<BTreeSet<i64>>),
    AllBut(Arc<BTreeSet<i64>>),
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
        Ok(self.start(&site.draft, &files).await?.finish().await?)
    }
}

impl Rewrite {
    /// A writer that has been given the kept rows of `files`, and can take more.
    pub async fn start(&self, draft: &Draft, files: &[DataFile]) -> Result<TableWriter> {
        let mut writer = match self.keep {
            Keep::AllMixed => self.to.writer(draft).mixing_drops(),
            Keep::Only(_) | Keep::AllBut(_) => self.to.writer(draft),
        };
        for file in files {
            let mut batches = draft.lake().open(file).await?.rows(self.to.schema.clone());
            while let Some(batch) = batches.try_next().await? {
                writer
                    .write(&of_drops(batch, |drop| self.keeps(drop))?)
                    .await?;
            }
        }
        Ok(writer)
    }

    fn keeps(&self, drop: i64) -> bool {
        match &self.keep {
            Keep::Only(drops) => drops.contains(&drop),
            Keep::AllBut(drops) => !drops.contains(&drop),
            Keep::AllMixed => true,
        }
    }
}

impl Destination {
    pub fn new(folder: Path, schema: SchemaRef) -> Self {
        Self {
            folder,
            schema,
            file_rows: None,
        }
    }

    pub fn table(table: &Snapshot) -> Self {
        Self::new(table.name.folder(), table.schema.clone())
    }

    pub fn ending_files_at(self, file_rows: Option<u64>) -> Self {
        Self { file_rows, ..self }
    }

    pub fn writer(&self, draft: &Draft) -> TableWriter {
        let writer = draft.writer(self.folder.clone(), self.schema.clone());
        writer.ending_files_at(self.file_rows.unwrap_or(u64::MAX))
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
        held: &BTreeSet<i64>,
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
pub(crate) fn holds_only(file: &DataFile, drops: &BTreeSet<i64>, held: &BTreeSet<i64>) -> bool {
    within(file, held).all(|drop| drops.contains(drop))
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
    match range {
        Some(range) if range.first <= range.last => drops.range(range.first..=range.last),
        _ => drops.range(..),
    }
}
