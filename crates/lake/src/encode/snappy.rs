//! Compresses a page.
//!
//! Staged timestamps and serial numbers are text of one width that hardly repeats, so they make the bulk of staging's
//! pages. Snappy's search for matches finds little in them but the value before. Comparing with that alone gives a Snappy
//! stream of much the same size, several times as fast.

use std::cell::RefCell;

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};

use super::hybrid::write_varint;

/// A buffer that one huge value has grown past this is not kept for the next page.
pub(super) const KEPT_BYTES: usize = 2 << 20;
/// The widest value, with its length, that is compared with the one before.
const WIDEST: usize = 32;
const LONGEST_LITERAL: usize = 60;
const LONGEST_COPY: usize = 64;

thread_local! {
    // A buffer that a thread uses again and again stays in its cache, and is not zeroed each time.
    static SNAPPY: RefCell<(snap::raw::Encoder, Vec<u8>)> = RefCell::new((snap::raw::Encoder::new(), Vec::new()));
}

/// `texts` is where the page's plain texts start, if it has those.
pub(super) fn compress(page: &[u8], texts: Option<usize>) -> Result<Bytes> {
    SNAPPY.with_borrow_mut(|(snappy, room)| {
        room.resize(
            room.len()
                .max(snap::raw::max_compress_len(page.len()) + 4 * WIDEST),
            0,
        );
        let length = match texts.and_then(|start| by_neighbours(page, start, room)) {
            Some(length) => length,
            None => (snappy.compress(page, room))
                .map_err(|error| ParquetError::General(error.to_string()))?,
        };
        let compressed = Bytes::copy_from_slice(&room[..length]);
        if room.len() > KEPT_BYTES {
            *room = Vec::new();
        }
        Ok(compressed)
    })
}

/// Gives the length of the stream, or gives up as soon as that is over two fifths of what it stands for. The stream is right
/// whatever the widths of the values are, but small only if all have that of the first.
fn by_neighbours(page: &[u8], start: usize, room: &mut [u8]) -> Option<usize> {
    let width = size_of::<u32>() + u32::from_le_bytes(*page[start..].first_chunk()?) as usize;
    if width > WIDEST || page.len() < start + 64 * WIDEST {
        return None;
    }
    let mut stream = Stream { room, length: 0 };
    let mut size = Vec::new();
    write_varint(&mut size, page.len() as u64);
    stream.push(&size);
    let mut done = start + width;
    stream.literals(&page[..done]);

    let allowance = stream.length + 16 * WIDEST;
    let masks = [width.min(16), width.saturating_sub(16)]
        .map(|bytes| u128::MAX.checked_shr(128 - 8 * bytes as u32).unwrap_or(0));
    let word = |at: usize| {
        page[at..]
            .first_chunk()
            .copied()
            .map_or(0, u128::from_le_bytes)
    };
    for at in (done..page.len() - 2 * WIDEST).step_by(width) {
        let [low, high] =
            [0, 1].map(|half| (word(at + 16 * half) ^ word(at + 16 * half - width)) & masks[half]);
        if low | high == 0 {
            continue;
        }
        let first = if low == 0 {
            128 + high.trailing_zeros()
        } else {
            low.trailing_zeros()
        };
        let last = if high == 0 {
            low.ilog2()
        } else {
            128 + high.ilog2()
        };
        let (first, end) = (at + first as usize / 8, at + last as usize / 8 + 1);
        stream.copies(first - done, width);
        stream.short_literal(page[first..].first_chunk()?, end - first);
        done = end;
        if stream.length > allowance + (at - start) * 2 / 5 {
            return None;
        }
    }
    let same = page[done..]
        .iter()
        .zip(&page[done - width..])
        .take_while(|(a, b)| a == b)
        .count();
    stream.copies(same, width);
    stream.literals(&page[done + same..]);
    Some(stream.length)
}

struct Stream<'a> {
    room: &'a mut [u8],
    length: usize,
}

impl Stream<'_> {
    #[inline(always)]
    fn push(&mut self, bytes: &[u8]) {
        self.room[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    fn literals(&mut self, bytes: &[u8]) {
        for bytes in bytes.chunks(LONGEST_LITERAL) {
            self.push(&[(bytes.len() as u8 - 1) << 2]);
            self.push(bytes);
        }
    }

    /// The first `count` of the bytes. Writing them all is two moves rather than a call.
    #[inline(always)]
    fn short_literal(&mut self, bytes: &[u8; WIDEST], count: usize) {
        self.push(&[(count as u8 - 1) << 2]);
        self.push(bytes);
        self.length -= WIDEST - count;
    }

    /// Repeats the bytes that came `distance` before.
    #[inline(always)]
    fn copies(&mut self, mut count: usize, distance: usize) {
        while count > 0 {
            let step = count.min(LONGEST_COPY);
            self.push(&[(step as u8 - 1) << 2 | 2, distance as u8, 0]);
            count -= step;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_page_decompresses_to_itself() {
        let (mut rng, mut shortcuts) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..1000 {
            let start = rng.choice([0, 7, 3000]).unwrap();
            let mut page = Vec::from_iter(std::iter::repeat_with(|| rng.u8(..)).take(start));
            let (mut value, changes) = (vec![b'0'; rng.usize(..32)], rng.usize(1..5));
            let odd_one_in = rng.choice([30, 500, usize::MAX]).unwrap();
            for _ in 0..rng.usize(..700) {
                let place = rng.usize(..=value.len());
                (value[place..].iter_mut().take(rng.usize(..changes)))
                    .for_each(|byte| *byte = rng.u8(..));
                let length = if rng.usize(..odd_one_in) == 0 {
                    place
                } else {
                    value.len()
                };
                page.extend((length as u32).to_le_bytes());
                page.extend(&value[..length]);
            }
            shortcuts += usize::from(by_neighbours(&page, start, &mut [0; 1 << 15]).is_some());
            let compressed = compress(&page, Some(start)).unwrap();
            assert!(
                snap::raw::Decoder::new()
                    .decompress_vec(&compressed)
                    .unwrap()
                    == page
            );
        }
        assert!(shortcuts > 300, "{shortcuts}");
    }
}
