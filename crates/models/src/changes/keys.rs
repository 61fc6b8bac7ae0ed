//! A set of keys, each a tuple of values in which null is a value like any other.

use std::sync::{Arc, OnceLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, Int64Array, UInt32Array,
    make_comparator, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortColumn, SortOptions, cast, filter, lexsort_to_indices, max, min, take};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type, TimeUnit, UInt64Type};
use arrow::error::ArrowError;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::{HashMap, HashMapExt};
use lakewright_lake::Bounds;

type Result<T> = std::result::Result<T, ArrowError>;

/// The most that a [`Span`] may take, for each key and for a set of any size.
const SPAN_BITS_PER_KEY: u64 = 256;
const SPAN_BITS: u64 = 1 << 20;

#[derive(Debug)]
pub struct Keys {
    /// Each key once, in the types of [`comparable`].
    columns: Vec<ArrayRef>,
    index: Index,
    span: Option<Span>,
    /// Of a single column, the rows in the order of their values, without null.
    sorted: OnceLock<UInt32Array>,
}

/// From a key to its place in the set.
#[derive(Debug)]
enum Index {
    /// Most keys are one integer, and whole tables are sifted by them.
    Integers {
        places: HashMap<i64, u32>,
        null: Option<u32>,
    },
    Tuples(HashMap<Box<[u8]>, u32>),
}

/// A bit for each integer from the least key to the greatest. Unlike the index, it mostly stays in the processor's cache.
#[derive(Debug)]
struct Span {
    least: i64,
    bits: BooleanBuffer,
}

impl Span {
    /// None if the keys are too far apart.
    fn of(keys: &Int64Array) -> Option<Self> {
        let (least, greatest) = min(keys).zip(max(keys))?;
        let last = greatest.abs_diff(least);
        if last >= SPAN_BITS.max(keys.len() as u64 * SPAN_BITS_PER_KEY) {
            return None;
        }
        let mut bits = BooleanBufferBuilder::new(last as usize + 1);
        bits.append_n(last as usize + 1, false);
        for key in keys.iter().flatten() {
            bits.set_bit(key.abs_diff(least) as usize, true);
        }
        let bits = bits.finish();
        Some(Self { least, bits })
    }

    fn contains(&self, value: i64) -> bool {
        // A value below the least wraps to a place beyond the end.
        let place = value.wrapping_sub(self.least).cast_unsigned();
        place < self.bits.len() as u64 && self.bits.value(place as usize)
    }
}

impl Keys {
    /// The distinct rows of `columns`, of which there is at least one.
    pub fn new(columns: &[ArrayRef]) -> Result<Self> {
        let columns = columns.iter().map(comparable).collect::<Result<Vec<_>>>()?;
        let mut firsts = Vec::new();
        let mut next_place = |row: usize| {
            firsts.push(row as u32);
            firsts.len() as u32 - 1
        };
        let index = match columns.as_slice() {
            [only] if let Some(values) = only.as_primitive_opt::<Int64Type>() => {
                let (mut places, mut null) = (HashMap::with_capacity(values.len()), None);
                for (row, value) in values.iter().enumerate() {
                    match value {
                        Some(value) => places.entry(value).or_insert_with(|| next_place(row)),
                        None => null.get_or_insert_with(|| next_place(row)),
                    };
                }
                Index::Integers { places, null }
            }
            _ => {
                let mut places = HashMap::default();
                for (row, key) in encode(&columns)?.iter().enumerate() {
                    if !places.contains_key(key.data()) {
                        places.insert(Box::from(key.data()), next_place(row));
                    }
                }
                Index::Tuples(places)
            }
        };
        let firsts = UInt32Array::from(firsts);
        let columns = columns.iter().map(|column| take(column, &firsts, None));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let span = match &index {
            Index::Integers { .. } => Span::of(columns[0].as_primitive()),
            Index::Tuples(_) => None,
        };
        Ok(Self {
            columns,
            index,
            span,
            sorted: OnceLock::new(),
        })
    }

    /// Only the rows that have no null, since a null equals nothing in a join.
    pub(super) fn without_nulls(columns: &[ArrayRef]) -> Result<Self> {
        let rows = columns.first().map_or(0, |column| column.len());
        let nulls = columns.iter().filter_map(|column| column.logical_nulls());
        let whole = nulls.fold(BooleanBuffer::new_set(rows), |whole, nulls| {
            &whole & nulls.inner()
        });
        let whole = BooleanArray::from(whole);
        let columns = columns.iter().map(|column| filter(column, &whole));
        Self::new(&columns.collect::<Result<Vec<_>>>()?)
    }

    pub fn len(&self) -> usize {
        self.columns.first().map_or(0, |column| column.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn columns(&self) -> &[ArrayRef] {
        &self.columns
    }

    pub(super) fn project(self: &Arc<Self>, columns: &[usize]) -> Result<Arc<Self>> {
        if columns.iter().copied().eq(0..self.columns.len()) {
            return Ok(self.clone());
        }
        let columns = columns.iter().map(|column| self.columns[*column].clone());
        Ok(Arc::new(Self::new(&Vec::from_iter(columns))?))
    }

    /// Whether some key is null in all of these columns.
    pub(super) fn has_nulls_in(&self, columns: &[usize]) -> bool {
        let is_null = |row| (columns.iter()).all(|column| self.columns[*column].is_null(row));
        (0..self.len()).any(is_null)
    }

    pub fn contains(&self, columns: &[ArrayRef]) -> Result<BooleanBuffer> {
        if let (Some(span), [only]) = (&self.span, columns) {
            let values = like(&self.columns[0], only)?;
            if values.null_count() == 0 {
                let values = values.as_primitive::<Int64Type>().values();
                let is_key = |row| span.contains(values[row]);
                return Ok(BooleanBuffer::collect_bool(values.len(), is_key));
            }
        }
        let places = self.places(columns)?;
        Ok(BooleanBuffer::collect_bool(places.len(), |row| {
            places[row].is_some()
        }))
    }

    /// For each row, the place of its key in the set.
    pub(super) fn places(&self, columns: &[ArrayRef]) -> Result<Vec<Option<u32>>> {
        let alike = |(column, own): (&ArrayRef, &ArrayRef)| like(own, column);
        let columns = columns.iter().zip(&self.columns).map(alike);
        let columns = columns.collect::<Result<Vec<_>>>()?;
        Ok(match &self.index {
            Index::Integers { places, null } => {
                let values = columns[0].as_primitive::<Int64Type>().iter();
                let place = |value| places.get(&value).copied();
                values.map(|value| value.map_or(*null, place)).collect()
            }
            Index::Tuples(places) => {
                let keys = encode(&columns)?;
                let place = |key: arrow::row::Row| places.get(key.data()).copied();
                keys.iter().map(place).collect()
            }
        })
    }

    /// For each part of a table, whether it may have one of these keys, which are of a single column.
    pub(super) fn may_be_within(&self, bounds: &Bounds) -> Result<Vec<bool>> {
        let own = &self.columns[0];
        let sorted = self.sorted()?;
        let [least, greatest] = [like(own, &bounds.least)?, like(own, &bounds.greatest)?];
        let is_unknown = |part| least.is_null(part) || greatest.is_null(part);
        let against = |bounds| make_comparator(own, bounds, SortOptions::default());
        let [to_least, to_greatest] = [against(&least)?, against(&greatest)?];
        let may_have = |(part, may_have_null): (usize, &bool)| {
            let first = sorted.partition_point(|key| to_least(*key as usize, part).is_lt());
            (*may_have_null && own.null_count() > 0)
                || (is_unknown(part) && !self.is_empty())
                || (sorted.get(first)).is_some_and(|key| to_greatest(*key as usize, part).is_le())
        };
        Ok((bounds.may_have_null.iter().enumerate().map(may_have)).collect())
    }

    fn sorted(&self) -> Result<&[u32]> {
        if let Some(sorted) = self.sorted.get() {
            return Ok(sorted.values());
        }
        let values = self.columns[0].clone();
        let (nulls, options) = (values.null_count(), None);
        let nulls_first = lexsort_to_indices(&[SortColumn { values, options }], None)?;
        let known = nulls_first.slice(nulls, self.len() - nulls);
        Ok(self.sorted.get_or_init(|| known).values())
    }
}

/// Bytes that are equal, and ordered, as the rows are.
pub(super) fn encode(columns: &[ArrayRef]) -> Result<Rows> {
    let fields = columns
        .iter()
        .map(|column| SortField::new(column.data_type().clone()));
    RowConverter::new(fields.collect())?.convert_columns(columns)
}

fn like(own: &ArrayRef, column: &ArrayRef) -> Result<ArrayRef> {
    let column = match column.data_type() {
        DataType::Null => new_null_array(own.data_type(), column.len()),
        _ => comparable(column)?,
    };
    match column.data_type() == own.data_type() {
        true => Ok(column),
        false => Err(ArrowError::InvalidArgumentError(format!(
            "a key of type {} met a value of type {}",
            own.data_type(),
            column.data_type()
        ))),
    }
}

/// The same for a value in a plan and for that value once it has been stored.
fn comparable(column: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    Ok(match column.data_type() {
        Dictionary(_, values) => comparable(&cast(column, values)?)?,
        UInt64 => {
            let values = column.as_primitive::<UInt64Type>();
            Arc::new(values.unary::<_, Int64Type>(u64::cast_signed))
        }
        Timestamp(_, zone) => {
            let micros = Timestamp(TimeUnit::Microsecond, zone.clone());
            cast(&cast(column, &micros)?, &Int64)?
        }
        Decimal128(..) => {
            let digits = column.as_primitive::<Decimal128Type>().clone();
            Arc::new(digits.with_data_type(Decimal128(38, 0)))
        }
        LargeUtf8 | Utf8View => cast(column, &Utf8)?,
        whole if whole.is_integer() || *whole == Date32 => cast(column, &Int64)?,
        real if real.is_floating() => lakewright_sql::canonical(&cast(column, &Float64)?),
        _ => column.clone(),
    })
}

#[cfg(test)]
mod tests {
    use arrow::array::StringArray;

    use super::*;

    /// Near zero or near either end of the integers, close together or far apart.
    fn draw(random: &mut fastrand::Rng, count: usize) -> Vec<Option<i64>> {
        let centres = [0, i64::MIN, i64::MAX];
        let (first, kinds, has_null) = (random.usize(..3), random.usize(1..3), random.bool());
        let value = |_| {
            let centre = centres[(first + random.usize(..kinds)) % 3];
            let value = centre.saturating_add(random.i64(-20..20));
            (!has_null || random.usize(..8) > 0).then_some(value)
        };
        (0..count).map(value).collect()
    }

    fn integers(values: &[Option<i64>]) -> ArrayRef {
        Arc::new(Int64Array::from(values.to_vec()))
    }

    /// In the same order as the integers.
    fn texts(values: &[Option<i64>]) -> ArrayRef {
        let text = |value: i64| format!("{:020}", value.abs_diff(i64::MIN));
        Arc::new(StringArray::from_iter(
            values.iter().map(|value| value.map(text)),
        ))
    }

    #[test]
    fn a_set_answers_as_a_search_of_its_keys_does() {
        for (seed, column) in (0..600).flat_map(|seed| [integers, texts].map(|of| (seed, of))) {
            let mut random = fastrand::Rng::with_seed(seed);
            let [own, asked, others] =
                [seed as usize % 12, 40, 40].map(|count| draw(&mut random, count));
            let keys = Keys::new(&[column(&own)]).unwrap();

            let found = Vec::from_iter(&keys.contains(&[column(&asked)]).unwrap());
            let expected = Vec::from_iter(asked.iter().map(|value| own.contains(value)));
            assert_eq!(found, expected, "seed {seed}");

            let ends = asked.iter().zip(&others);
            let (least, greatest): (Vec<_>, Vec<_>) =
                ends.map(|(a, b)| (*a.min(b), *a.max(b))).unzip();
            let may_have_null = Vec::from_iter((0..least.len()).map(|_| random.bool()));
            let expected = Vec::from_iter((0..least.len()).map(|part| {
                own.iter().any(|key| match key {
                    _ if least[part].is_none() => true,
                    None => may_have_null[part],
                    key => (least[part]..=greatest[part]).contains(key),
                })
            }));
            let bounds = Bounds {
                least: column(&least),
                greatest: column(&greatest),
                may_have_null,
            };
            assert_eq!(
                keys.may_be_within(&bounds).unwrap(),
                expected,
                "seed {seed}"
            );
        }
    }
}
