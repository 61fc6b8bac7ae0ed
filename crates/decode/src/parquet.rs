//! Parquet, with every value written out as text.

use std::fmt::Display;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_json::writer::{EncoderOptions, make_encoder};
use arrow_schema::{ArrowError, DataType, Field};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use crate::chunk::{ChunkBuilder, ColumnBuilder, MAX_BYTES};
use crate::names::distinct_names;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::{Error, ReadOptions};

/// Small, because a dictionary can make rows far larger than the file's figures suggest.
const MAX_BATCH_ROWS: usize = 1024;

pub(crate) struct Parquet {
    batches: ParquetRecordBatchReader,
    columns: Vec<String>,
    rows: u64,
    max_record_bytes: usize,
}

impl Parquet {
    pub(crate) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let copy = package.local_copy()?;
        if copy.metadata()?.len() == 0 {
            return Err(Error::empty());
        }

        let builder = guarded(|| ParquetRecordBatchReaderBuilder::try_new(copy))?;
        let headers: Vec<&String> = builder
            .schema()
            .fields()
            .iter()
            .map(|field| field.name())
            .collect();
        if headers.len() > options.max_columns {
            return Err(Error::many_columns(options.max_columns));
        }
        let columns = distinct_names(&headers);
        let groups = builder.metadata().row_groups().iter();
        let row_bytes = groups
            .map(|group| group.total_byte_size().max(0) / group.num_rows().max(1))
            .max();
        let batch_rows = (MAX_BYTES / row_bytes.unwrap_or(0).max(1) as usize).clamp(
            1,
            MAX_BATCH_ROWS.min(ChunkBuilder::new(columns.len()).max_records()),
        );
        let batches = guarded(|| builder.with_batch_size(batch_rows).build())?;
        Ok(Self {
            batches,
            columns,
            rows: 0,
            max_record_bytes: options.max_record_bytes,
        })
    }

    fn append(&mut self, batch: &RecordBatch, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        let mut row_bytes = vec![0; batch.num_rows()];
        for (array, column) in batch.columns().iter().zip(&mut chunk.columns) {
            guarded(|| append_as_text(array, column, &mut row_bytes))?;
        }
        for bytes in row_bytes {
            self.rows += 1;
            if bytes > self.max_record_bytes {
                return Err(Error::long_record(self.rows, self.max_record_bytes));
            }
            chunk.end_row(self.rows, bytes);
        }
        Ok(())
    }
}

impl Table for Parquet {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        while !chunk.is_full() {
            match guarded(|| self.batches.next().transpose())? {
                Some(batch) => self.append(&batch, chunk)?,
                None => break,
            }
        }
        Ok(())
    }

    fn describe(&self, _: &mut Detected) {}
}

fn guarded<T, E: Display>(action: impl FnOnce() -> Result<T, E>) -> Result<T, Error> {
    Error::guarding("Parquet file", action)
}

/// Appends the text of the value in a row.
type WriteRow<'a> = dyn FnMut(usize, &mut Vec<u8>) -> Result<(), ArrowError> + 'a;

/// Nested values become JSON, and bytes that are not UTF-8 become hexadecimal.
fn append_as_text(
    array: &dyn Array,
    column: &mut ColumnBuilder,
    row_bytes: &mut [usize],
) -> Result<(), ArrowError> {
    let nulls = array.logical_nulls();
    let mut append = |write: &mut WriteRow| {
        for (row, size) in row_bytes.iter_mut().enumerate() {
            let mut result = Ok(());
            column.push_with(|bytes| {
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    let before = bytes.len();
                    result = write(row, bytes);
                    *size += bytes.len() - before;
                }
            });
            result?;
        }
        Ok(())
    };

    if array.data_type().is_nested() {
        let field = Arc::new(Field::new("", array.data_type().clone(), true));
        let options = EncoderOptions::default().with_explicit_nulls(true);
        let mut encoder = make_encoder(&field, array, &options)?;
        return append(&mut |row, bytes| {
            encoder.encode(row, bytes);
            Ok(())
        });
    }
    // Older writers store strings as plain binary.
    let is_binary = matches!(
        array.data_type(),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView
    );
    let strings = is_binary
        .then(|| arrow_cast::cast(array, &DataType::LargeUtf8))
        .transpose()?;
    let strings = strings.as_ref().map(|strings| strings.as_string::<i64>());
    let options = FormatOptions::new().with_display_error(false);
    let formatter = ArrayFormatter::try_new(array, &options)?;
    let mut text = String::new();
    append(&mut |row, bytes| {
        text.clear();
        match strings.filter(|strings| strings.is_valid(row)) {
            Some(strings) => text.push_str(strings.value(row)),
            None => formatter.value(row).write(&mut text)?,
        }
        bytes.extend_from_slice(text.as_bytes());
        Ok(())
    })
}
