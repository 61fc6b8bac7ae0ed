//! What differs between the types of flat column: their encoding, their tags and their order.

use std::ops::Range;

use arrow::array::{Array, StringArray};
use parquet::basic::Encoding;
use parquet::file::statistics::{Statistics, ValueStatistics};

use super::interner::Interner;

/// The distinct values so far.
#[derive(Default)]
pub(super) struct Dictionary {
    pub interner: Interner,
    /// In plain encoding, in the order of their keys.
    pub page: Vec<u8>,
    /// For text, where each value starts in `page`.
    pub starts: Vec<usize>,
}

impl Dictionary {
    pub fn text(&self, key: usize) -> &[u8] {
        let end = self.starts.get(key + 1).copied();
        &self.page[self.starts[key] + size_of::<u32>()..end.unwrap_or(self.page.len())]
    }

    /// The texts whose key is `first` or higher.
    pub fn texts_from(&self, first: usize) -> StringArray {
        let keys = first..self.starts.len();
        StringArray::from_iter_values(keys.map(|key| String::from_utf8_lossy(self.text(key))))
    }
}

/// Each method passes over nulls, and keeps the least and the greatest value seen.
pub(super) trait Values: Send {
    fn write_keys(&mut self, array: &dyn Array, dictionary: &mut Dictionary, keys: &mut Vec<u16>);
    /// Adds the values themselves to the page in the making.
    fn write_values(&mut self, array: &dyn Array);
    fn page_bytes(&self) -> usize;
    /// Moves what `write_values` was given to the end of `body`, and may keep its buffer in exchange.
    fn end_page(&mut self, body: &mut Vec<u8>) -> Encoding;
    fn statistics(&self, nulls: u64) -> Statistics;
}

pub(super) fn for_each_valid_run(array: &dyn Array, mut visit: impl FnMut(Range<usize>)) {
    match array.nulls() {
        Some(nulls) => nulls
            .valid_slices()
            .for_each(|(start, end)| visit(start..end)),
        None => visit(0..array.len()),
    }
}

/// Whether `bytes` is its first `width` bytes over and over, as a file's name or a flat fee is.
pub(super) fn repeats(bytes: &[u8], width: usize) -> bool {
    bytes.len() > width && bytes[width..] == bytes[..bytes.len() - width]
}

/// Adds `count` keys. `next` is given a position and the keys from there on, fills one or more, and says how many.
pub(super) fn fill(
    keys: &mut Vec<u16>,
    count: usize,
    is_constant: bool,
    mut next: impl FnMut(usize, &mut [u16]) -> usize,
) {
    let start = keys.len();
    keys.resize(start + count, 0);
    let keys = &mut keys[start..];
    if is_constant {
        next(0, &mut keys[..1]);
        let key = keys[0];
        return keys.fill(key);
    }
    let mut at = 0;
    while at < count {
        at += next(at, &mut keys[at..]);
    }
}

pub(super) fn bounded<T>(bounds: Option<(T, T)>, nulls: u64) -> ValueStatistics<T> {
    let (least, greatest) = bounds.unzip();
    ValueStatistics::new(least, greatest, None, Some(nulls), false)
}
