//! Compresses a page.

use std::cell::RefCell;

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};

/// A buffer that one huge value has grown past this is not kept for the next page.
pub(super) const KEPT_BYTES: usize = 2 << 20;

thread_local! {
    // A buffer that a thread uses again and again stays in its cache, and is not zeroed each time.
    static SNAPPY: RefCell<(snap::raw::Encoder, Vec<u8>)> = RefCell::new((snap::raw::Encoder::new(), Vec::new()));
}

pub(super) fn compress(page: &[u8]) -> Result<Bytes> {
    SNAPPY.with_borrow_mut(|(snappy, room)| {
        room.resize(room.len().max(snap::raw::max_compress_len(page.len())), 0);
        let length = (snappy.compress(page, room))
            .map_err(|error| ParquetError::General(error.to_string()))?;
        let compressed = Bytes::copy_from_slice(&room[..length]);
        if room.len() > KEPT_BYTES {
            *room = Vec::new();
        }
        Ok(compressed)
    })
}
