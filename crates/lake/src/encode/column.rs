//! One flat column of one row group, as Snappy pages in the first and most widely read of Parquet's page formats.

use std::cell::Cell;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder, StringArray};
use arrow::datatypes::{DataType, Decimal128Type, Int32Type, Int64Type};
use bytes::Bytes;
use parquet::basic::{Compression, Encoding, PageType, Type};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, PageEncodingStats};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::interner::Interner;
use super::numbers::Numbers;
use super::snappy::{KEPT_BYTES, compress};
use super::texts::Texts;
use super::values::{Dictionary, Values};
use super::{Encodings, hybrid};

/// Arrays are taken this many rows at a time, and all limits are checked in between.
const STEP_ROWS: usize = 8 << 10;
const PAGE_ROWS: usize = 32 << 10;
const PAGE_BYTES: usize = 256 << 10;
const DICTIONARY_BYTES: usize = 1 << 20;
/// Fewer values say too little about how often a column repeats.
const SAMPLE_VALUES: usize = 2048;

pub(super) struct FlatColumn {
    descriptor: ColumnDescPtr,
    values: Box<dyn Values>,
    dictionary: Dictionary,
    /// Set for good once the dictionary is full, or plainly of no use.
    is_plain: bool,
    /// The page in the making: which rows have a value, and the keys of those. Without keys, `values` has them.
    validity: BooleanBufferBuilder,
    keys: Vec<u16>,
    page_nulls: usize,
    pages: Vec<CompressedPage>,
    rows: usize,
    nulls: usize,
    text_bytes: Option<i64>,
}

impl FlatColumn {
    pub fn new(
        data_type: &DataType,
        descriptor: ColumnDescPtr,
        encodings: Encodings,
    ) -> Option<Self> {
        Some(Self {
            values: values_for(data_type, descriptor.physical_type(), encodings)?,
            descriptor,
            dictionary: Dictionary::default(),
            is_plain: false,
            validity: BooleanBufferBuilder::new(0),
            keys: Vec::new(),
            page_nulls: 0,
            pages: Vec::new(),
            rows: 0,
            nulls: 0,
            text_bytes: (*data_type == DataType::Utf8).then_some(0),
        })
    }

    pub fn buffered_bytes(&self) -> usize {
        let pages: usize = self.pages.iter().map(CompressedPage::compressed_size).sum();
        pages
            + self.dictionary.page.len()
            + self.dictionary.interner.bytes()
            + self.values.page_bytes()
            + 2 * self.keys.capacity()
    }

    pub fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if let Some(decimals) = array.as_primitive_opt::<Decimal128Type>() {
            return self.write(&match self.descriptor.physical_type() {
                Type::INT32 => {
                    Arc::new(decimals.unary::<_, Int32Type>(|value| value as i32)) as ArrayRef
                }
                _ => Arc::new(decimals.unary::<_, Int64Type>(|value| value as i64)),
            });
        }
        if let (Some(bytes), Some(texts)) = (&mut self.text_bytes, array.as_string_opt::<i32>()) {
            *bytes += i64::from(texts.value_offsets()[texts.len()] - texts.value_offsets()[0]);
        }
        (0..array.len()).step_by(STEP_ROWS).try_for_each(|start| {
            self.write_step(&array.slice(start, STEP_ROWS.min(array.len() - start)))
        })
    }

    /// Writes text, and returns those of its values that this column may not have had before.
    pub fn write_sifting(&mut self, array: &ArrayRef) -> Result<StringArray> {
        let known = self.dictionary.interner.len();
        self.write(array)?;
        Ok(match self.is_plain {
            true => array.as_string().clone(),
            false => self.dictionary.texts_from(known),
        })
    }

    fn write_step(&mut self, array: &dyn Array) -> Result<()> {
        if !self.is_plain {
            let is_first = self.rows == self.nulls;
            self.values
                .write_keys(array, &mut self.dictionary, &mut self.keys);
            if is_first && self.hardly_repeats(SAMPLE_VALUES) {
                (self.is_plain, self.dictionary, self.keys) =
                    (true, Dictionary::default(), Vec::new());
            }
        }
        if self.is_plain {
            self.values.write_values(array);
        }
        match array.nulls() {
            Some(nulls) => self.validity.append_buffer(nulls.inner()),
            None => self.validity.append_n(array.len(), true),
        }
        self.page_nulls += array.null_count();
        self.nulls += array.null_count();
        self.rows += array.len();

        // Values that came a few at a time were too few to judge by at first.
        let is_full = self.hardly_repeats(STEP_ROWS)
            || self.dictionary.interner.len() + STEP_ROWS > Interner::CAPACITY
            || self.dictionary.page.len() > DICTIONARY_BYTES;
        // Leading nulls wait for the first value, because not every reader lets a dictionary page follow a plain one.
        if (self.validity.len() >= PAGE_ROWS && self.rows > self.nulls)
            || self.values.page_bytes() >= PAGE_BYTES
            || (is_full && !self.is_plain)
        {
            self.end_page()?;
            self.is_plain |= is_full;
        }
        Ok(())
    }

    /// Whether the first page has `sample` keys or more, and most of them only once.
    fn hardly_repeats(&self, sample: usize) -> bool {
        let (keys, distinct) = (self.keys.len(), self.dictionary.interner.len());
        self.pages.is_empty() && keys >= sample && distinct * 4 > keys * 3
    }

    fn end_page(&mut self) -> Result<()> {
        let (rows, validity) = (self.validity.len(), self.validity.finish());
        let mut body = BODY.take();
        body.clear();
        if self.descriptor.max_def_level() > 0 {
            let mut levels = Vec::new();
            match self.page_nulls {
                0 => hybrid::write_run(&mut levels, 1, rows, 1),
                nulls if nulls == rows => hybrid::write_run(&mut levels, 0, rows, 1),
                _ => hybrid::write_bitmap(&mut levels, &validity.values()[..rows.div_ceil(8)]),
            }
            body.extend_from_slice(&(levels.len() as u32).to_le_bytes());
            body.append(&mut levels);
        }
        let encoding = if self.is_plain || self.dictionary.interner.len() == 0 {
            self.values.end_page(&mut body)
        } else {
            let width = (self.dictionary.interner.len() - 1).max(1).ilog2() + 1;
            body.push(width as u8);
            hybrid::write_keys(&mut body, &self.keys, width);
            Encoding::RLE_DICTIONARY
        };
        self.keys.clear();
        self.page_nulls = 0;

        let (def_level_encoding, rep_level_encoding) = (Encoding::RLE, Encoding::RLE);
        let page = Page::DataPage {
            buf: compress(&body)?,
            num_values: rows as u32,
            encoding,
            def_level_encoding,
            rep_level_encoding,
            statistics: None,
        };
        self.pages.push(CompressedPage::new(page, body.len()));
        if body.capacity() <= KEPT_BYTES {
            BODY.set(body);
        }
        Ok(())
    }

    /// The column's bytes, and a description whose offsets count from their start.
    pub fn finish(mut self) -> Result<(Bytes, ColumnCloseResult)> {
        if !self.validity.is_empty() {
            self.end_page()?;
        }
        let mut chunk = TrackedWrite::new(Vec::with_capacity(self.buffered_bytes()));
        let mut writer = SerializedPageWriter::new(&mut chunk);
        let (mut uncompressed, mut data_offset) = (0, 0);
        let mut kinds = Vec::<PageEncodingStats>::new();
        let has_dictionary = self.dictionary.interner.len() > 0;
        if has_dictionary {
            let (buf, num_values) = (
                compress(&self.dictionary.page)?,
                self.dictionary.interner.len() as u32,
            );
            let page = Page::DictionaryPage {
                buf,
                num_values,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            self.pages
                .insert(0, CompressedPage::new(page, self.dictionary.page.len()));
        }
        for page in self.pages {
            let (page_type, encoding) = (page.page_type(), page.encoding());
            match kinds
                .iter_mut()
                .find(|kind| (kind.page_type, kind.encoding) == (page_type, encoding))
            {
                Some(kind) => kind.count += 1,
                None => kinds.push(PageEncodingStats {
                    page_type,
                    encoding,
                    count: 1,
                }),
            }
            let written = writer.write_page(page)?;
            uncompressed += written.uncompressed_size;
            if page_type == PageType::DICTIONARY_PAGE {
                data_offset = written.bytes_written;
            }
        }
        let chunk = Bytes::from(chunk.into_inner()?);

        let metadata = ColumnChunkMetaData::builder(self.descriptor)
            .set_compression(Compression::SNAPPY)
            .set_encodings(
                kinds
                    .iter()
                    .map(|kind| kind.encoding)
                    .chain([Encoding::RLE])
                    .collect(),
            )
            .set_page_encoding_stats(kinds)
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(chunk.len() as i64)
            .set_total_uncompressed_size(uncompressed as i64)
            .set_dictionary_page_offset(has_dictionary.then_some(0))
            .set_data_page_offset(data_offset.cast_signed())
            .set_statistics(self.values.statistics(self.nulls as u64))
            .set_unencoded_byte_array_data_bytes(self.text_bytes)
            .build()?;
        let (bytes_written, rows_written) = (chunk.len() as u64, self.rows as u64);
        Ok((
            chunk,
            ColumnCloseResult {
                bytes_written,
                rows_written,
                metadata,
                bloom_filter: None,
                column_index: None,
                offset_index: None,
            },
        ))
    }
}

/// None for a type that is left to the general encoder.
fn values_for(data_type: &DataType, stored: Type, encodings: Encodings) -> Option<Box<dyn Values>> {
    Some(match data_type {
        DataType::Utf8 => Box::new(Texts::default()),
        DataType::Int32 | DataType::Date32 => Box::new(Numbers::<i32>::new(encodings)),
        DataType::Int64 | DataType::Timestamp(..) => Box::new(Numbers::<i64>::new(encodings)),
        DataType::Float64 => Box::new(Numbers::<f64>::new(encodings)),
        DataType::Decimal128(..) if stored == Type::INT32 => {
            Box::new(Numbers::<i32>::new(encodings))
        }
        DataType::Decimal128(..) if stored == Type::INT64 => {
            Box::new(Numbers::<i64>::new(encodings))
        }
        _ => return None,
    })
}

thread_local! {
    // A buffer that a thread uses again and again stays in its cache.
    static BODY: Cell<Vec<u8>> = Cell::default();
}
