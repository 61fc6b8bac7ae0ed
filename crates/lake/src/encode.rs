//! Encodes record batches as one Parquet file.
//!
//! The `parquet` crate writes the file's structure, and columns of rare or nested types. Flat columns of text and
//! numbers, which are nearly all of a lake, have an encoder of their own here. Encoding is the largest cost of a run,
//! and the general encoder does for every value what can be done once for a page or a distinct value: definition
//! levels, and the comparisons for statistics.

mod column;
mod delta;
mod hybrid;
mod interner;
mod numbers;
mod snappy;
#[cfg(test)]
mod tests;
mod texts;
mod values;

use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use arrow::datatypes::{DataType, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ArrowSchemaConverter;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::errors::Result;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use serde::{Deserialize, Serialize};

use column::FlatColumn;

const ROW_GROUP_ROWS: usize = 256 << 10;
const ROW_GROUP_BYTES: usize = 12 << 20;

/// Which of Parquet's encodings new files may use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Encodings {
    /// Also `DELTA_BINARY_PACKED`, for 64-bit integers, decimals and timestamps that hardly repeat.
    #[default]
    Compact,
    /// Only plain and dictionary, for old readers.
    Plain,
}

/// Is shown a text column's name and values: each distinct one at least once, and few of the repeats.
///
/// The encoder has to find the distinct values anyway, so this is the cheap way to look at all of them.
pub type Observer<'a> = &'a mut (dyn FnMut(&str, &StringArray) + Send);

pub(crate) struct Encoder {
    encodings: Encodings,
    schema: SchemaRef,
    file: SerializedFileWriter<Vec<u8>>,
    /// The row group in the making, one for each field. Empty between row groups.
    columns: Vec<Column>,
    rows: usize,
}

enum Column {
    Flat(Box<FlatColumn>),
    /// One writer for each leaf of the field.
    General(Vec<ArrowColumnWriter>),
}

impl Encoder {
    pub fn new(schema: SchemaRef, encodings: Encodings) -> Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let layout = ArrowSchemaConverter::new().convert(&schema)?;
        let file = SerializedFileWriter::new(
            Vec::new(),
            layout.root_schema_ptr(),
            Arc::new(properties.build()),
        )?;
        Ok(Self {
            encodings,
            schema,
            file,
            columns: Vec::new(),
            rows: 0,
        })
    }

    /// Returns the file's next bytes whenever a row group is complete.
    pub fn write(
        &mut self,
        batch: &RecordBatch,
        observer: &mut Option<Observer>,
    ) -> Result<Option<Bytes>> {
        if self.columns.is_empty() {
            self.columns = self.new_columns()?;
        }
        for ((column, field), array) in self
            .columns
            .iter_mut()
            .zip(self.schema.fields())
            .zip(batch.columns())
        {
            match column {
                Column::Flat(column) => match observer {
                    Some(observe) if *field.data_type() == DataType::Utf8 => {
                        observe(field.name(), &column.write_sifting(array)?);
                    }
                    _ => column.write(array)?,
                },
                Column::General(writers) => {
                    writers
                        .iter_mut()
                        .zip(compute_leaves(field, array)?)
                        .try_for_each(|(writer, leaf)| writer.write(&leaf))?;
                }
            }
        }
        self.rows += batch.num_rows();
        if self.rows < ROW_GROUP_ROWS && self.buffered_bytes() < ROW_GROUP_BYTES {
            return Ok(None);
        }
        self.end_row_group()?;
        self.file.flush()?;
        Ok(Some(self.take_bytes()))
    }

    /// The file's last bytes, and what its footer says.
    pub fn finish(&mut self) -> Result<(Bytes, ParquetMetaData)> {
        if self.rows > 0 {
            self.end_row_group()?;
        }
        let footer = self.file.finish()?;
        Ok((self.take_bytes(), footer))
    }

    /// The length of all that has been returned.
    pub fn length(&self) -> usize {
        self.file.bytes_written()
    }

    pub fn buffered_bytes(&self) -> usize {
        let bytes = |column: &Column| match column {
            Column::Flat(column) => column.buffered_bytes(),
            Column::General(writers) => writers.iter().map(ArrowColumnWriter::memory_size).sum(),
        };
        self.columns.iter().map(bytes).sum()
    }

    fn new_columns(&self) -> Result<Vec<Column>> {
        let layout = self.file.schema_descr();
        let mut general = None;
        let mut columns = Vec::new();
        let mut leaf = 0;
        for (index, field) in self.schema.fields().iter().enumerate() {
            let leaves = leaf..(leaf..layout.num_columns())
                .find(|leaf| layout.get_column_root_idx(*leaf) != index)
                .unwrap_or(layout.num_columns());
            leaf = leaves.end;
            if let Some(column) = FlatColumn::new(
                field.data_type(),
                layout.column(leaves.start),
                self.encodings,
            ) {
                columns.push(Column::Flat(Box::new(column)));
                continue;
            }
            // They can only be made for all leaves at once.
            let writers: &mut Vec<_> = match &mut general {
                Some(writers) => writers,
                None => {
                    let factory = ArrowRowGroupWriterFactory::new(&self.file, self.schema.clone());
                    general.insert(
                        factory
                            .create_column_writers(self.file.flushed_row_groups().len())?
                            .into_iter()
                            .map(Some)
                            .collect(),
                    )
                }
            };
            columns.push(Column::General(
                writers[leaves]
                    .iter_mut()
                    .filter_map(Option::take)
                    .collect(),
            ));
        }
        Ok(columns)
    }

    fn end_row_group(&mut self) -> Result<()> {
        let expected = self.buffered_bytes();
        self.file.inner_mut().reserve(expected);
        let mut group = self.file.next_row_group()?;
        for column in self.columns.drain(..) {
            match column {
                Column::Flat(column) => {
                    let (bytes, description) = column.finish()?;
                    group.append_column(&bytes, description)?;
                }
                Column::General(writers) => {
                    writers
                        .into_iter()
                        .try_for_each(|writer| writer.close()?.append_to_row_group(&mut group))?;
                }
            }
        }
        self.rows = 0;
        group.close().map(drop)
    }

    fn take_bytes(&mut self) -> Bytes {
        std::mem::take(self.file.inner_mut()).into()
    }
}
