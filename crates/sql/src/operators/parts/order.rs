//! Sorts the rows of one batch.
//!
//! It goes a key at a time, and only among the rows that tie on the keys before. Most keys become plain integers first.

use arrow::array::{
    Array, ArrayRef, AsArray, DynComparator, RecordBatch, StringArray, UInt32Array, make_comparator,
};
use arrow::compute::{SortOptions, take_record_batch};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::common::Result;

#[derive(Clone, Debug)]
pub(super) struct Order {
    /// Each key's column.
    pub columns: Vec<usize>,
    pub options: Vec<SortOptions>,
    /// How many of the keys say which group a row is in.
    pub group: usize,
    /// Rows after so many in their group are of no use.
    pub top: Option<usize>,
}

impl Order {
    pub fn keys(&self, rows: &RecordBatch) -> Vec<ArrayRef> {
        let key = |column: &usize| rows.column(*column).clone();
        self.columns.iter().map(key).collect()
    }

    /// Rows that tie keep their order.
    pub fn sorted(&self, rows: RecordBatch) -> Result<RecordBatch> {
        let places = self.places(&self.keys(&rows))?;
        if places.len() == rows.num_rows() && places.is_sorted() {
            return Ok(rows);
        }
        Ok(take_record_batch(&rows, &UInt32Array::from(places))?)
    }

    /// Where the rows that are of use now stand, in the order that they should have.
    pub fn places(&self, keys: &[ArrayRef]) -> Result<Vec<u32>> {
        let (mut levels, mut group_levels) = (Vec::new(), 0);
        for (index, (key, options)) in keys.iter().zip(&self.options).enumerate() {
            add_levels(&mut levels, key, *options)?;
            if index < self.group {
                group_levels = levels.len();
            }
        }
        let mut places = Vec::from_iter(0..keys.first().map_or(0, |key| key.len() as u32));
        let Some(top) = self.top else {
            sort(&mut places, &levels);
            return Ok(places);
        };
        let (group, within) = levels.split_at(group_levels);
        sort(&mut places, group);
        let mut kept = Vec::new();
        for rows in places.chunk_by_mut(|a, b| group.iter().all(|level| level.ties(*a, *b))) {
            let rows = contenders(rows, within.first(), top);
            sort(rows, within);
            kept.extend(rows.iter().take(top));
        }
        Ok(kept)
    }
}

enum Level {
    Numbers(Vec<u64>),
    Compared(DynComparator),
}

impl Level {
    #[inline]
    fn ties(&self, a: u32, b: u32) -> bool {
        match self {
            Self::Numbers(numbers) => numbers[a as usize] == numbers[b as usize],
            Self::Compared(compare) => compare(a as usize, b as usize).is_eq(),
        }
    }
}

fn sort(places: &mut [u32], levels: &[Level]) {
    let Some((level, further)) = levels.split_first() else {
        return;
    };
    match level {
        Level::Numbers(numbers) => places.sort_by_key(|place| numbers[*place as usize]),
        Level::Compared(compare) => places.sort_by(|a, b| compare(*a as usize, *b as usize)),
    }
    if !further.is_empty() {
        let ties = places.chunk_by_mut(|a, b| level.ties(*a, *b));
        (ties.filter(|ties| ties.len() > 1)).for_each(|ties| sort(ties, further));
    }
}

/// Moves those to the front that `level` leaves a chance to be among the first `top`, and gives them.
fn contenders<'a>(places: &'a mut [u32], level: Option<&Level>, top: usize) -> &'a mut [u32] {
    let Some(Level::Numbers(numbers)) = level.filter(|_| places.len() / 4 > top) else {
        return places;
    };
    let mut values = Vec::from_iter(places.iter().map(|place| numbers[*place as usize]));
    let (_, &mut worst, _) = values.select_nth_unstable(top);
    let mut count = 0;
    for index in 0..places.len() {
        if numbers[places[index] as usize] <= worst {
            places[count] = places[index];
            count += 1;
        }
    }
    &mut places[..count]
}

fn add_levels(levels: &mut Vec<Level>, key: &ArrayRef, options: SortOptions) -> Result<()> {
    let mut add = |numbers: Vec<u64>| {
        if numbers.iter().any(|number| *number != numbers[0]) {
            levels.push(Level::Numbers(numbers));
        }
    };
    let (mut numbers, tell_all) = as_numbers(key);
    if options.descending {
        numbers.iter_mut().for_each(|number| *number = !*number);
    }
    if let Some(nulls) = key.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        let is_later = |is_valid: bool| u64::from(is_valid == options.nulls_first);
        add(nulls.iter().map(is_later).collect());
        for (number, is_valid) in numbers.iter_mut().zip(&nulls) {
            *number *= u64::from(is_valid);
        }
    }
    add(numbers);
    if !tell_all {
        levels.push(Level::Compared(make_comparator(key, key, options)?));
    }
    Ok(())
}

/// Numbers that never contradict the order of the values, and whether they tell all different values apart.
fn as_numbers(key: &ArrayRef) -> (Vec<u64>, bool) {
    use DataType::*;
    let unsigned = |value: i64| value.cast_unsigned() ^ 1 << 63;
    let (data, rows) = (key.to_data(), ..key.len());
    let numbers = match key.data_type() {
        Int64 | Timestamp(..) | Time64(_) | Duration(_) => {
            Vec::from_iter(data.buffer::<i64>(0)[rows].iter().copied().map(unsigned))
        }
        Int32 | Date32 => (data.buffer::<i32>(0)[rows].iter())
            .map(|value| unsigned((*value).into()))
            .collect(),
        UInt64 => data.buffer::<u64>(0)[rows].to_vec(),
        Boolean => key.as_boolean().values().iter().map(u64::from).collect(),
        Float64 => (key.as_primitive::<Float64Type>().values().iter())
            .map(|value| match value.is_sign_negative() {
                true => !value.to_bits(),
                false => value.to_bits() | 1 << 63,
            })
            .collect(),
        Decimal128(..) => {
            let values = key.as_primitive::<Decimal128Type>().values();
            let narrowed = |value: &i128| (*value).clamp(i64::MIN.into(), i64::MAX.into()) as i64;
            let all_fit = values.iter().all(|value| i64::try_from(*value).is_ok());
            return (values.iter().map(narrowed).map(unsigned).collect(), all_fit);
        }
        Utf8 => return text_as_numbers(key.as_string()),
        _ => return (Vec::new(), false),
    };
    (numbers, true)
}

/// Seven bytes from where the texts begin to differ, and then how many there are.
fn text_as_numbers(texts: &StringArray) -> (Vec<u64>, bool) {
    let mut known = texts.iter().flatten().map(str::as_bytes);
    let first = known.next().unwrap_or_default();
    let shared = known.fold(first.len(), |shared, text| {
        let pairs = first[..shared].iter().zip(text);
        pairs.take_while(|(a, b)| a == b).count()
    });
    let mut all_fit = true;
    let number = |text: Option<&str>| {
        let rest = text.map_or(&[][..], |text| &text.as_bytes()[shared..]);
        all_fit &= rest.len() < 8;
        let bytes = rest.iter().zip((1..8).rev());
        bytes.fold(rest.len().min(8) as u64, |number, (byte, place)| {
            number | u64::from(*byte) << (8 * place)
        })
    };
    (texts.iter().map(number).collect(), all_fit)
}
