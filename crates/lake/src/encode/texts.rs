//! Columns of text.

use arrow::array::{Array, AsArray};
use parquet::basic::Encoding;
use parquet::data_type::ByteArray;
use parquet::file::statistics::Statistics;

use super::values::{Dictionary, Values, bounded, fill, for_each_valid_run, repeats};

/// Statistics keep this much of a text.
const BOUND_BYTES: usize = 64;
/// A text up to this long is copied at this constant size, which is two moves rather than a call.
const SHORT_TEXT: usize = 32;
/// How many of the latest texts of up to 16 bytes are known at a glance.
const RECENT: usize = 256;

#[derive(Default)]
pub(super) struct Texts {
    /// Each text's [`rank`] and length, which are the whole of it, and its key.
    recent: Vec<(u128, usize, u16)>,
    bounds: Option<(Vec<u8>, Vec<u8>)>,
    /// The [`rank`] of each bound. A value whose own is between them needs no closer look.
    ranks: (u128, u128),
    page: Vec<u8>,
}

impl Texts {
    fn include(&mut self, value: &[u8]) {
        let (least, greatest) = self
            .bounds
            .get_or_insert_with(|| (value.to_vec(), value.to_vec()));
        if value > greatest.as_slice() {
            value.clone_into(greatest);
        } else if value < least.as_slice() {
            value.clone_into(least);
        }
        self.ranks = (rank(least, least.len()), rank(greatest, greatest.len()));
    }

    /// For values that are mostly too long to be their own tags: words from a short list, or the same one many times over.
    fn key_long_texts(
        &mut self,
        bytes: &[u8],
        offsets: &[i32],
        dictionary: &mut Dictionary,
        keys: &mut [u16],
    ) {
        self.recent.resize(RECENT, (0, usize::MAX, 0));
        let mut latest = (&bytes[..0], 0);
        for (ends, key) in offsets.windows(2).zip(keys) {
            let (rest, length) = (&bytes[ends[0] as usize..], (ends[1] - ends[0]) as usize);
            if length > size_of::<u128>() {
                if rest[..length] != *latest.0 {
                    latest = (&rest[..length], self.key(&rest[..length], dictionary));
                }
                *key = latest.1;
                continue;
            }
            let rank = rank(rest, length);
            let slot = dictionary.interner.digest(rank) as usize % RECENT;
            if !matches!(self.recent[slot], (known, bytes, _) if (known, bytes) == (rank, length)) {
                self.recent[slot] = (rank, length, self.key(&rest[..length], dictionary));
            }
            *key = self.recent[slot].2;
        }
    }

    /// For a value that is new, or too long to be its own tag.
    fn key(&mut self, value: &[u8], dictionary: &mut Dictionary) -> u16 {
        let tag = if value.len() < 8 {
            let mut word = [0; 8];
            word[..value.len()].copy_from_slice(value);
            short_tag(word, value.len())
        } else {
            // The top bit sets it apart from every short tag.
            dictionary.interner.digest(value) | 1 << 63
        };
        let is_same = |key: u16| dictionary.text(key.into()) == value;
        dictionary.interner.find(tag, is_same).unwrap_or_else(|| {
            self.include(value);
            dictionary.starts.push(dictionary.page.len());
            let length = value.len() as u32;
            dictionary.page.extend_from_slice(&length.to_le_bytes());
            dictionary.page.extend_from_slice(value);
            dictionary.interner.add(tag)
        })
    }
}

/// The first 16 bytes of the value that `bytes` starts with, as a number. Values of different rank sort as it does.
#[inline(always)]
fn rank(bytes: &[u8], length: usize) -> u128 {
    let head = bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut head = [0; 16];
        head[..bytes.len()].copy_from_slice(bytes);
        head
    });
    match length {
        16.. => u128::from_be_bytes(head),
        _ => u128::from_be_bytes(head) & !(u128::MAX >> (8 * length)),
    }
}

/// Up to seven bytes from the start of `word`, with their count in the eighth.
#[inline(always)]
fn short_tag(word: [u8; 8], length: usize) -> u64 {
    const MASKS: [u64; 8] = {
        let (mut masks, mut length) = ([0; 8], 0);
        while length < 8 {
            masks[length] = (1 << (8 * length)) - 1;
            length += 1;
        }
        masks
    };
    u64::from_le_bytes(word) & MASKS[length] | (length as u64) << 56
}

impl Values for Texts {
    fn write_keys(&mut self, array: &dyn Array, dictionary: &mut Dictionary, keys: &mut Vec<u16>) {
        let texts = array.as_string::<i32>();
        let bytes = texts.value_data();
        for_each_valid_run(array, |rows| {
            let offsets = &texts.value_offsets()[rows.start..=rows.end];
            let text =
                |first: usize, end: usize| &bytes[offsets[first] as usize..offsets[end] as usize];
            let is_constant = rows.len() > 1
                && repeats(text(0, rows.len()), text(0, 1).len())
                && offsets
                    .windows(2)
                    .all(|ends| ends[1] - ends[0] == offsets[1] - offsets[0]);
            let are_long = text(0, rows.len()).len() >= 6 * rows.len();
            fill(keys, rows.len(), is_constant, |at, keys| {
                if are_long {
                    self.key_long_texts(bytes, &offsets[at..], dictionary, keys);
                    return keys.len();
                }
                let tags = offsets[at..].windows(2).map_while(|ends| {
                    let (start, length) = (ends[0] as u32 as usize, (ends[1] - ends[0]) as usize);
                    let word = bytes.get(start..start + 8).filter(|_| length < 8)?;
                    Some(short_tag(word.try_into().ok()?, length))
                });
                let known = dictionary.interner.find_known(tags, keys);
                // The value that stopped it, and any long ones after that.
                let mut done = known;
                for key in &mut keys[known..] {
                    let value = text(at + done, at + done + 1);
                    if done > known && value.len() < 8 {
                        break;
                    }
                    (*key, done) = (self.key(value, dictionary), done + 1);
                }
                done
            });
        });
    }

    fn write_values(&mut self, array: &dyn Array) {
        let texts = array.as_string::<i32>();
        let (bytes, offsets) = (texts.value_data(), texts.value_offsets());
        let mut page = std::mem::take(&mut self.page);
        let mut at = page.len();
        let most = (offsets[texts.len()] - offsets[0]) as usize + 4 * texts.len();
        page.resize(at + most + SHORT_TEXT, 0);
        for_each_valid_run(array, |rows| {
            for ends in offsets[rows.start..=rows.end].windows(2) {
                let (rest, length) = (&bytes[ends[0] as usize..], (ends[1] - ends[0]) as usize);
                let rank = rank(rest, length);
                if rank <= self.ranks.0 || rank >= self.ranks.1 {
                    self.include(&rest[..length]);
                }
                let (prefix, room) = page[at..].split_at_mut(4);
                prefix.copy_from_slice(&(length as u32).to_le_bytes());
                match rest.first_chunk::<SHORT_TEXT>() {
                    Some(block) if length <= SHORT_TEXT => {
                        room[..SHORT_TEXT].copy_from_slice(block)
                    }
                    _ => room[..length].copy_from_slice(&rest[..length]),
                }
                at += 4 + length;
            }
        });
        page.truncate(at);
        self.page = page;
    }

    fn page_bytes(&self) -> usize {
        self.page.len()
    }

    fn end_page(&mut self, body: &mut Vec<u8>) -> Encoding {
        // Making room in the page, which is in the cache, is quicker than copying it to fresh memory.
        self.page.splice(..0, body.drain(..));
        std::mem::swap(body, &mut self.page);
        Encoding::PLAIN
    }

    fn statistics(&self, nulls: u64) -> Statistics {
        let Some((least, greatest)) = &self.bounds else {
            return Statistics::ByteArray(bounded(None, nulls));
        };
        let (least, greatest) = (
            String::from_utf8_lossy(least),
            String::from_utf8_lossy(greatest),
        );
        let lower = &least[..least.floor_char_boundary(BOUND_BYTES)];
        // A prefix with the last of all characters after it sorts above whatever else goes on from that prefix.
        let cut = greatest
            .char_indices()
            .find(|(at, next)| *at >= BOUND_BYTES && *next != char::MAX);
        let upper = cut.map_or_else(
            || greatest.to_string(),
            |(at, _)| format!("{}{}", &greatest[..at], char::MAX),
        );
        let statistics = bounded(
            Some((ByteArray::from(lower), ByteArray::from(upper.as_str()))),
            nulls,
        );
        Statistics::ByteArray(
            statistics
                .with_min_is_exact(lower == least)
                .with_max_is_exact(cut.is_none()),
        )
    }
}
