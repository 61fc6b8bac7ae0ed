//! Columns of 32-bit and 64-bit numbers.

use arrow::array::Array;
use arrow::datatypes::{ArrowNativeType, ToByteSlice};
use parquet::basic::Encoding;
use parquet::file::statistics::Statistics;

use super::values::{Dictionary, Values, bounded, fill, for_each_valid_run, repeats};
use super::{Encodings, delta};

pub(super) trait Number: ArrowNativeType {
    fn bits(self) -> u64;

    /// Writes a page's values as deltas if it can, and says whether it did.
    fn write_deltas(_values: &[Self], _bounds: (Self, Self), _body: &mut Vec<u8>) -> bool {
        false
    }

    fn statistics(bounds: Option<(Self, Self)>, nulls: u64) -> Statistics;
}

impl Number for i32 {
    fn bits(self) -> u64 {
        self as u64
    }

    fn statistics(bounds: Option<(Self, Self)>, nulls: u64) -> Statistics {
        Statistics::Int32(bounded(bounds, nulls).with_backwards_compatible_min_max(true))
    }
}

impl Number for i64 {
    fn write_deltas(values: &[Self], (least, greatest): (Self, Self), body: &mut Vec<u8>) -> bool {
        let suits = !values.is_empty() && delta::suits(least, greatest);
        if suits {
            delta::write(body, values);
        }
        suits
    }

    fn bits(self) -> u64 {
        self as u64
    }

    fn statistics(bounds: Option<(Self, Self)>, nulls: u64) -> Statistics {
        Statistics::Int64(bounded(bounds, nulls).with_backwards_compatible_min_max(true))
    }
}

impl Number for f64 {
    fn bits(self) -> u64 {
        self.to_bits()
    }

    fn statistics(bounds: Option<(Self, Self)>, nulls: u64) -> Statistics {
        // The two zeros compare equal, so Parquet asks for bounds that include both.
        let widen = |(least, greatest): (f64, f64)| {
            (
                if least == 0.0 { -0.0 } else { least },
                if greatest == 0.0 { 0.0 } else { greatest },
            )
        };
        Statistics::Double(bounded(bounds.map(widen), nulls))
    }
}

pub(super) struct Numbers<N> {
    encodings: Encodings,
    bounds: Option<(N, N)>,
    page: Vec<N>,
}

impl<N: Number> Numbers<N> {
    pub fn new(encodings: Encodings) -> Self {
        Self {
            encodings,
            bounds: None,
            page: Vec::new(),
        }
    }

    /// NaN has no place in the order, and Parquet leaves it out of the bounds.
    fn include(&mut self, values: &[N]) {
        let ordered = values
            .iter()
            .find(|value| value.partial_cmp(value).is_some());
        let widen = |(least, greatest): (N, N), value: &N| {
            (
                if *value < least { *value } else { least },
                if *value > greatest { *value } else { greatest },
            )
        };
        self.bounds = self
            .bounds
            .or(ordered.map(|first| (*first, *first)))
            .map(|bounds| values.iter().fold(bounds, widen));
    }
}

const _: () = assert!(
    cfg!(target_endian = "little"),
    "numbers are copied to Parquet as they lie in memory"
);

impl<N: Number> Values for Numbers<N> {
    fn write_keys(&mut self, array: &dyn Array, dictionary: &mut Dictionary, keys: &mut Vec<u16>) {
        let data = array.to_data();
        for_each_valid_run(array, |rows| {
            let values = &data.buffer::<N>(0)[rows];
            let is_constant = repeats(values.to_byte_slice(), size_of::<N>());
            fill(keys, values.len(), is_constant, |at, keys| {
                let known = dictionary
                    .interner
                    .find_known(values[at..].iter().map(|value| value.bits()), keys);
                let (Some(key), Some(value)) = (keys.get_mut(known), values.get(at + known)) else {
                    return known;
                };
                self.include(&[*value]);
                dictionary.page.extend_from_slice(value.to_byte_slice());
                *key = dictionary.interner.add(value.bits());
                known + 1
            });
        });
    }

    fn write_values(&mut self, array: &dyn Array) {
        let data = array.to_data();
        for_each_valid_run(array, |rows| {
            let values = &data.buffer::<N>(0)[rows];
            self.include(values);
            self.page.extend_from_slice(values);
        });
    }

    fn page_bytes(&self) -> usize {
        size_of_val(self.page.as_slice())
    }

    fn end_page(&mut self, body: &mut Vec<u8>) -> Encoding {
        let encoding = match (self.encodings, self.bounds) {
            (Encodings::Compact, Some(bounds)) if N::write_deltas(&self.page, bounds, body) => {
                Encoding::DELTA_BINARY_PACKED
            }
            _ => {
                body.extend_from_slice(self.page.to_byte_slice());
                Encoding::PLAIN
            }
        };
        self.page.clear();
        encoding
    }

    fn statistics(&self, nulls: u64) -> Statistics {
        N::statistics(self.bounds, nulls)
    }
}
