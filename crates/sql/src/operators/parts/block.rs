//! Some sorted rows, in memory or in a temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryReservation;

use super::order::Order;
use super::packing::{pack, unpack};

/// One row stands for about this many in working out where to cut.
const SAMPLED_ROWS: usize = 1024;
/// What a column of a batch takes, besides its values.
const ARRAY_BYTES: usize = 256;

pub(super) struct Block {
    /// Which input of a join it is from.
    pub side: usize,
    pub bytes: usize,
    /// The first row, then a few that stand for equal shares of all, and the last.
    pub samples: Vec<u32>,
    pub sampled_keys: Vec<ArrayRef>,
    place: Place,
}

enum Place {
    Memory {
        rows: RecordBatch,
        _reservation: MemoryReservation,
    },
    Disk(OnDisk),
}

#[derive(Clone)]
pub(super) struct OnDisk {
    file: Arc<SpillFile>,
    start: u64,
    length: usize,
    schema: SchemaRef,
    rows: usize,
}

impl OnDisk {
    pub fn write(rows: &RecordBatch, file: &Arc<SpillFile>) -> Result<Self> {
        let bytes = pack(rows)?;
        Ok(Self {
            start: file.append(&bytes)?,
            length: bytes.len(),
            schema: rows.schema(),
            rows: rows.num_rows(),
            file: file.clone(),
        })
    }

    pub fn read(&self) -> Result<RecordBatch> {
        let bytes = self.file.read(self.start, self.length)?;
        unpack(&bytes, &self.schema, self.rows)
    }
}

impl Block {
    /// `rows` may not be empty.
    pub fn held(
        side: usize,
        rows: RecordBatch,
        order: &Order,
        room: MemoryReservation,
    ) -> Result<Self> {
        let place = Place::Memory {
            rows: rows.clone(),
            _reservation: room,
        };
        Self::new(side, &rows, order, place)
    }

    pub fn spilled(
        side: usize,
        rows: &RecordBatch,
        order: &Order,
        file: &Arc<SpillFile>,
    ) -> Result<Self> {
        Self::new(side, rows, order, Place::Disk(OnDisk::write(rows, file)?))
    }

    fn new(side: usize, rows: &RecordBatch, order: &Order, place: Place) -> Result<Self> {
        let (count, shares) = (rows.num_rows(), rows.num_rows().div_ceil(SAMPLED_ROWS));
        // Blocks of like rows would otherwise all have their samples near the same few keys.
        let offset = fastrand::usize(..count / shares);
        let inner = (0..shares).map(|share| share * count / shares + offset);
        let samples = [0].into_iter().chain(inner).chain([count - 1]);
        let samples = Vec::from_iter(samples.map(|row| row as u32));
        let places = UInt32Array::from(samples.clone());
        Ok(Self {
            side,
            bytes: bytes_of(rows),
            sampled_keys: take_arrays(&order.keys(rows), &places, None)?,
            samples,
            place,
        })
    }

    pub fn is_on_disk(&self) -> bool {
        matches!(self.place, Place::Disk(_))
    }

    pub fn rows(&self) -> Result<RecordBatch> {
        match &self.place {
            Place::Memory { rows, .. } => Ok(rows.clone()),
            Place::Disk(rows) => rows.read(),
        }
    }
}

/// A view of text would keep all the text that it was ever cut from.
pub(super) fn with_own_text(column: &ArrayRef) -> ArrayRef {
    match column.as_string_view_opt() {
        Some(views) => Arc::new(views.gc()),
        None => column.clone(),
    }
}

/// Of these rows alone, though they may share their buffers with others.
pub(in crate::operators) fn bytes_of(rows: &RecordBatch) -> usize {
    let bytes = |column: &ArrayRef| match column.as_string_view_opt() {
        Some(views) => 16 * views.len() + views.total_buffer_bytes_used(),
        None => (column.to_data().get_slice_memory_size())
            .unwrap_or_else(|_| column.get_buffer_memory_size()),
    };
    rows.columns().iter().map(bytes).sum::<usize>() + ARRAY_BYTES * rows.num_columns()
}

/// It has no name, so it is gone with the process however that ends.
#[derive(Debug)]
pub(in crate::operators) struct SpillFile(Mutex<File>);

impl SpillFile {
    pub fn new() -> Result<Self> {
        Ok(Self(Mutex::new(tempfile::tempfile().map_err(fault)?)))
    }

    /// Gives the place at which the bytes start.
    pub fn append(&self, bytes: &[u8]) -> Result<u64> {
        self.with(|file| {
            let start = file.seek(SeekFrom::End(0))?;
            file.write_all(bytes).map(|()| start)
        })
    }

    pub fn read(&self, start: u64, length: usize) -> Result<Vec<u8>> {
        self.with(|file| {
            let mut bytes = Vec::with_capacity(length);
            file.seek(SeekFrom::Start(start))?;
            match file.take(length as u64).read_to_end(&mut bytes)? == length {
                true => Ok(bytes),
                false => Err(io::ErrorKind::UnexpectedEof.into()),
            }
        })
    }

    fn with<T>(&self, action: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        action(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)).map_err(fault)
    }
}

fn fault(error: io::Error) -> DataFusionError {
    DataFusionError::Execution(format!(
        "cannot keep rows that exceed `memory_limit` in {}: {error}. Set TMPDIR to a folder with room, or raise the limit",
        std::env::temp_dir().display()
    ))
}
