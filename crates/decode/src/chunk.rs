//! Rows gathered into Arrow arrays, and the records that could not be rows.

use std::ops::Range;

use arrow_array::{Int64Array, StringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};

use crate::Error;

const MAX_RECORDS: usize = 16 << 10;
const MAX_CELLS: usize = 2 << 20;
pub(crate) const MAX_BYTES: usize = 8 << 20;
/// Most cells are shorter, and a copy of this constant size is two moves rather than a call.
const SHORT_CELL: usize = 32;
/// In a column of numbers and codes, one move does.
const TINY_CELL: usize = 8;

/// A stretch of a file. Every array has the same length, which may be zero.
#[derive(Debug)]
pub struct Chunk {
    /// One array for each of [`Reader::columns`](crate::Reader::columns). Empty text is null.
    pub columns: Vec<StringArray>,
    /// The line on which each row starts, from 1. In Parquet and in a sheet, the row's number.
    pub lines: Int64Array,
    pub malformed: Vec<Malformed>,
}

impl Chunk {
    /// Takes off its last rows, which it must have.
    pub(crate) fn pop_rows(&mut self, count: usize) -> Vec<(u64, Vec<String>)> {
        let kept = self.lines.len() - count;
        let cells = |row| {
            self.columns
                .iter()
                .map(|column| column.value(row).to_owned())
                .collect()
        };
        let rows = (kept..kept + count)
            .map(|row| (self.lines.value(row) as u64, cells(row)))
            .collect();
        (self.columns.iter_mut()).for_each(|column| *column = column.slice(0, kept));
        self.lines = self.lines.slice(0, kept);
        rows
    }
}

/// A record that is not a row of the table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed {
    pub line: u64,
    pub rule: &'static str,
    pub message: String,
    pub raw: String,
}

/// A cell's place in some text.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// The text must be shorter than 4 GiB.
    #[inline]
    pub(crate) fn new(start: usize, end: usize) -> Self {
        let (start, end) = (start as u32, end as u32);
        Self { start, end }
    }

    #[inline]
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    #[inline]
    fn len(self) -> usize {
        (self.end - self.start) as usize
    }
}

/// One column's text, end to end.
pub(crate) struct ColumnBuilder {
    bytes: Vec<u8>,
    offsets: Vec<i32>,
}

impl ColumnBuilder {
    fn with_capacity(rows: usize, bytes: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self {
            bytes: Vec::with_capacity(bytes),
            offsets,
        }
    }

    /// Adds the cell `text[start..end]`.
    #[inline]
    pub(crate) fn push_range(&mut self, text: &[u8], start: usize, end: usize) {
        let length = self.bytes.len() + (end - start);
        match text[start..].first_chunk::<SHORT_CELL>() {
            Some(block) if end - start <= SHORT_CELL => {
                self.bytes.extend_from_slice(block);
                self.bytes.truncate(length);
            }
            _ => self.bytes.extend_from_slice(&text[start..end]),
        }
        self.offsets.push(length as i32);
    }

    /// Adds these cells of `text`, which do not overlap.
    pub(crate) fn push_spans(&mut self, text: &[u8], cells: &[Span]) {
        let lengths = cells.iter().map(|cell| cell.end - cell.start);
        let (total, bits) = lengths.fold((0, 0), |(total, bits), length| {
            (total + length, bits | length)
        });
        let length = self.bytes.len() + total as usize;
        match bits as usize {
            ..TINY_CELL => self.copy_cells::<TINY_CELL>(text, cells, length),
            _ => self.copy_cells::<SHORT_CELL>(text, cells, length),
        }
    }

    /// `length` is that of all the column's text afterwards.
    #[inline(never)]
    fn copy_cells<const BLOCK: usize>(&mut self, text: &[u8], cells: &[Span], length: usize) {
        let mut at = self.bytes.len();
        self.bytes.resize(length + BLOCK, 0);
        let bytes = self.bytes.as_mut_slice();
        self.offsets.extend(cells.iter().map(move |cell| {
            let start = cell.range().start;
            match text.get(start..start + BLOCK) {
                Some(block) if cell.len() <= BLOCK => bytes[at..at + BLOCK].copy_from_slice(block),
                _ => copy_exactly(&text[cell.range()], &mut bytes[at..]),
            }
            at += cell.len();
            at as i32
        }));
        self.bytes.truncate(length);
    }

    pub(crate) fn push(&mut self, cell: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(cell));
    }

    /// Adds the cell that `write` appends.
    pub(crate) fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.offsets.push(self.bytes.len() as i32);
    }

    fn cell(&self, row: usize) -> String {
        let bytes = &self.bytes[self.offsets[row] as usize..self.offsets[row + 1] as usize];
        String::from_utf8_lossy(bytes).into_owned()
    }

    fn truncate(&mut self, rows: usize) {
        self.bytes.truncate(self.offsets[rows] as usize);
        self.offsets.truncate(rows + 1);
    }

    fn take(&mut self) -> Result<StringArray, Error> {
        let rows = self.offsets.len() - 1;
        let next = Self::with_capacity(rows, self.bytes.len() + self.bytes.len() / 8 + SHORT_CELL);
        let Self { bytes, offsets } = std::mem::replace(self, next);
        if i32::try_from(bytes.len()).is_err() {
            return Err(Error::rejected(
                "a value is too long to store: the most is 2 GiB",
            ));
        }
        // With no early exit, these first looks are vectorised.
        let pairs = offsets.iter().zip(&offsets[1..]);
        let has_empty = pairs.fold(false, |found, (start, end)| found | (start == end));
        let is_ascii = bytes.iter().fold(0, |bits, byte| bits | byte).is_ascii();
        let filled = || BooleanBuffer::collect_bool(rows, |row| offsets[row] != offsets[row + 1]);
        let nulls = has_empty.then(|| NullBuffer::new(filled()));
        let pairs = offsets.iter().zip(&offsets[1..]);
        let is_ordered = pairs.fold(true, |so_far, (start, end)| so_far & (start <= end));
        if is_ascii && is_ordered && (offsets[0], offsets[rows] as usize) == (0, bytes.len()) {
            // SAFETY: the offsets rise from zero to the end of the bytes, any cut of ASCII is UTF-8, and there is a null bit
            // for each row. Arrow would check the same a row at a time.
            #[expect(unsafe_code)]
            return Ok(unsafe {
                StringArray::new_unchecked(
                    OffsetBuffer::new_unchecked(offsets.into()),
                    bytes.into(),
                    nulls,
                )
            });
        }
        StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls)
            .map_err(|error| Error::rejected(format!("the file is not text: {error}")))
    }
}

/// Out of line, or the compiler merges it with the copy of constant size, into one call for both.
#[inline(never)]
fn copy_exactly(cell: &[u8], room: &mut [u8]) {
    room[..cell.len()].copy_from_slice(cell);
}

/// Gathers a chunk. A row is one cell pushed to each of `columns`, and then `end_row`.
pub(crate) struct ChunkBuilder {
    pub(crate) columns: Vec<ColumnBuilder>,
    lines: Vec<i64>,
    malformed: Vec<Malformed>,
    bytes: usize,
    max_records: usize,
}

impl ChunkBuilder {
    pub(crate) fn new(width: usize) -> Self {
        Self {
            columns: (0..width)
                .map(|_| ColumnBuilder::with_capacity(0, 0))
                .collect(),
            lines: Vec::new(),
            malformed: Vec::new(),
            bytes: 0,
            max_records: (MAX_CELLS / width.max(1)).clamp(1, MAX_RECORDS),
        }
    }

    pub(crate) fn max_records(&self) -> usize {
        self.max_records
    }

    #[inline]
    pub(crate) fn end_row(&mut self, line: u64, bytes: usize) {
        self.lines.push(line as i64);
        self.bytes += bytes;
    }

    /// As `end_row`, for rows on consecutive lines.
    pub(crate) fn end_rows(&mut self, first_line: u64, rows: usize, bytes: usize) {
        let first_line = first_line as i64;
        self.lines.extend(first_line..first_line + rows as i64);
        self.bytes += bytes;
    }

    pub(crate) fn push_row(&mut self, line: u64, cells: &[impl AsRef<str>]) {
        let mut bytes = 0;
        for (index, column) in self.columns.iter_mut().enumerate() {
            let cell = cells.get(index).map_or("", AsRef::as_ref);
            column.push(cell.as_bytes());
            bytes += cell.len();
        }
        self.end_row(line, bytes);
    }

    pub(crate) fn rows(&self) -> usize {
        self.lines.len()
    }

    /// Takes back the last rows, at most `most` of them and none from above `first_line`.
    pub(crate) fn pop_rows(&mut self, most: usize, first_line: u64) -> Vec<(u64, Vec<String>)> {
        let above = self
            .lines
            .partition_point(|line| (*line as u64) < first_line);
        let kept = above.max(self.rows().saturating_sub(most));
        let cells = |row| self.columns.iter().map(|column| column.cell(row)).collect();
        let rows = (kept..self.rows())
            .map(|row| (self.lines[row] as u64, cells(row)))
            .collect();
        self.columns
            .iter_mut()
            .for_each(|column| column.truncate(kept));
        self.lines.truncate(kept);
        rows
    }

    /// How many more records it takes, if they are short.
    pub(crate) fn room(&self) -> usize {
        self.max_records
            .saturating_sub(self.lines.len() + self.malformed.len())
    }

    pub(crate) fn refuse(&mut self, record: Malformed) {
        self.bytes += record.raw.len();
        self.malformed.push(record);
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.room() == 0 || self.bytes >= MAX_BYTES
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.malformed.is_empty()
    }

    /// What has been gathered since the last call, if anything.
    pub(crate) fn take(&mut self) -> Result<Option<Chunk>, Error> {
        if self.is_empty() {
            return Ok(None);
        }
        self.bytes = 0;
        self.malformed.sort_by_key(|record| record.line);
        Ok(Some(Chunk {
            columns: self
                .columns
                .iter_mut()
                .map(ColumnBuilder::take)
                .collect::<Result<_, _>>()?,
            lines: std::mem::take(&mut self.lines).into(),
            malformed: std::mem::take(&mut self.malformed),
        }))
    }
}
