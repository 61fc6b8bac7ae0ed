//! Reads one data file, for work that needs no query engine.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use parquet::basic::Encoding;
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::statistics::Statistics;

use crate::{DROP, DataFile, DropRange, Error, Lake, PARTITION_DATE, Result, conform, date_column};

const BATCH_ROWS: usize = 16 << 10;
/// Batches of long rows are cut shorter than `BATCH_ROWS`.
const BATCH_BYTES: usize = 16 << 20;
/// Enough to get most footers in one request, and all of a small file.
const TAIL_BYTES: u64 = 64 << 10;

#[derive(Clone)]
pub struct FileReader {
    file: DataFile,
    bytes: StoredBytes,
    footer: ArrowReaderMetadata,
    /// The row groups to read.
    groups: Vec<usize>,
}

impl Lake {
    pub async fn open(&self, file: &DataFile) -> Result<FileReader> {
        let (objects, path) = (self.store.objects().clone(), file.location());
        let tail_start = file.bytes.saturating_sub(TAIL_BYTES);
        let tail = objects.get_range(&path, tail_start..file.bytes).await;
        let mut bytes = StoredBytes {
            tail: tail
                .map_err(|error| naming(file, ParquetError::External(error.into()).into()))?,
            objects,
            path,
            tail_start,
        };
        let footer = ArrowReaderMetadata::load_async(&mut bytes, ArrowReaderOptions::new()).await;
        let footer = footer.map_err(|error| naming(file, error.into()))?;
        Ok(FileReader {
            file: file.clone(),
            bytes,
            groups: (0..footer.metadata().num_row_groups()).collect(),
            footer,
        })
    }
}

impl FileReader {
    /// Passes over the row groups in whose range of drops none is wanted. Rows of other drops can still come.
    pub fn skipping_drops(mut self, is_wanted: impl Fn(DropRange) -> bool) -> Self {
        let columns = self.footer.parquet_schema().columns();
        let Some(column) = columns
            .iter()
            .position(|column| column.path().string() == DROP)
        else {
            return self;
        };
        let metadata = self.footer.metadata();
        let range = |group: usize| match metadata.row_group(group).column(column).statistics()? {
            Statistics::Int64(drops) => Some(DropRange {
                first: *drops.min_opt()?,
                last: *drops.max_opt()?,
            }),
            _ => None,
        };
        self.groups
            .retain(|group| range(*group).is_none_or(&is_wanted));
        self
    }

    pub(crate) fn statistics(&self) -> Result<String> {
        crate::statistics::describe(self.footer.schema(), self.footer.metadata())
    }

    /// All rows, as `schema`.
    pub fn rows(self, schema: SchemaRef) -> BoxStream<'static, Result<RecordBatch>> {
        let names = schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        let groups = 0..self.groups.len();
        self.read(groups, names, false)
            .map(move |batch| conform(&batch?, &schema))
            .boxed()
    }

    /// The named columns that the file has, and `partition_date`, for part `share.0` of `share.1` of its rows.
    ///
    /// Text that is stored with a dictionary comes as a dictionary array, so its values can be worked on once each.
    pub fn columns(
        self,
        names: Vec<String>,
        share: (usize, usize),
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let groups = self.groups.len();
        self.read(
            groups * share.0 / share.1..groups * (share.0 + 1) / share.1,
            names,
            true,
        )
    }

    fn read(
        self,
        groups: Range<usize>,
        names: Vec<String>,
        keep_dictionaries: bool,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let file = self.file.clone();
        stream::iter(groups)
            .map(move |group| self.read_group(self.groups[group], &names, keep_dictionaries))
            .try_flatten()
            .map_err(move |error| naming(&file, error))
            .boxed()
    }

    fn read_group(
        &self,
        group: usize,
        names: &[String],
        keep_dictionaries: bool,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let stored = self.footer.schema();
        let metadata = self.footer.metadata().row_group(group);
        let footer = if keep_dictionaries && stored.fields().len() == metadata.num_columns() {
            let options =
                ArrowReaderOptions::new().with_schema(with_dictionaries(stored, metadata));
            ArrowReaderMetadata::try_new(self.footer.metadata().clone(), options)?
        } else {
            self.footer.clone()
        };
        let roots = stored
            .fields()
            .iter()
            .enumerate()
            .filter(|(_, field)| names.contains(field.name()))
            .map(|(index, _)| index);
        let text_bytes: i64 = metadata
            .columns()
            .iter()
            .filter_map(|column| column.unencoded_byte_array_data_bytes())
            .sum();
        let row_bytes = (text_bytes / metadata.num_rows().max(1)).max(1) as usize;
        let batches =
            ParquetRecordBatchStreamBuilder::new_with_metadata(self.bytes.clone(), footer)
                .with_row_groups(vec![group])
                .with_projection(ProjectionMask::roots(self.footer.parquet_schema(), roots))
                .with_batch_size((BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS))
                .build()?;

        let date = self.file.partition_date;
        let add_date = move |batch: RecordBatch| {
            if batch.column_by_name(PARTITION_DATE).is_some() {
                return Ok(batch);
            }
            let mut fields = batch.schema().fields().to_vec();
            fields.push(Arc::new(Field::new(PARTITION_DATE, DataType::Date32, true)));
            let columns = [batch.columns(), &[date_column(date, batch.num_rows())]].concat();
            Ok(RecordBatch::try_new(
                Arc::new(Schema::new(fields)),
                columns,
            )?)
        };
        Ok(batches.map(move |batch| add_date(batch?)).boxed())
    }
}

/// Asks for a dictionary only where every page uses one; elsewhere the reader would have to build it by hashing.
fn with_dictionaries(schema: &Schema, group: &RowGroupMetaData) -> SchemaRef {
    let fields = schema
        .fields()
        .iter()
        .zip(group.columns())
        .map(|(field, column)| {
            let all_pages = column
                .page_encoding_stats_mask()
                .is_some_and(|pages| pages.is_only(Encoding::RLE_DICTIONARY));
            match field.data_type() {
                DataType::Utf8 if all_pages => Arc::new(Field::new_dictionary(
                    field.name(),
                    DataType::Int32,
                    DataType::Utf8,
                    field.is_nullable(),
                )),
                _ => field.clone(),
            }
        });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn naming(file: &DataFile, error: Error) -> Error {
    let message = format!("cannot read {} in the lake: {error}", file.path);
    match error {
        Error::Storage(_) => Error::Storage(message),
        _ => Error::Data(message),
    }
}

#[derive(Clone)]
struct StoredBytes {
    objects: Arc<dyn ObjectStore>,
    path: Path,
    /// The file from `tail_start` on.
    tail: Bytes,
    tail_start: u64,
}

impl StoredBytes {
    fn in_tail(&self, range: &Range<u64>) -> Option<Bytes> {
        let offset = |position: u64| usize::try_from(position.checked_sub(self.tail_start)?).ok();
        let range = offset(range.start)?..offset(range.end)?;
        self.tail.get(range).map(|part| self.tail.slice_ref(part))
    }
}

impl AsyncFileReader for StoredBytes {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        Box::pin(async move {
            if let Some(bytes) = self.in_tail(&range) {
                return Ok(bytes);
            }
            self.objects
                .get_range(&self.path, range)
                .await
                .map_err(|error| ParquetError::External(error.into()))
        })
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        Box::pin(async move {
            if let Some(parts) = ranges.iter().map(|range| self.in_tail(range)).collect() {
                return Ok(parts);
            }
            self.objects
                .get_ranges(&self.path, &ranges)
                .await
                .map_err(|error| ParquetError::External(error.into()))
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        let length = self.tail_start + self.tail.len() as u64;
        let footer = ParquetMetaDataReader::new().with_prefetch_hint(Some(self.tail.len()));
        Box::pin(async move { Ok(Arc::new(footer.load_and_finish(self, length).await?)) })
    }
}
