//! A set of keys, each a tuple of values in which null is a value like any other.

use std::slice::from_ref;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, filter, take};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type, TimeUnit, UInt64Type};
use arrow::error::ArrowError;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::HashMap;
use lakewright_lake::Bounds;

type Result<T> = std::result::Result<T, ArrowError>;

#[derive(Debug)]
pub struct Keys {
    /// Each key once, in the types of [`comparable`].
    columns: Vec<ArrayRef>,
    index: Index,
    /// Of a single column, the rows in the order of their values, without null.
    sorted: OnceLock<Vec<Box<[u8]>>>,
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
                let (mut places, mut null) = (HashMap::default(), None);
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
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            index,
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
        if self.sorted.get().is_none() {
            let keys = encode(&self.columns)?;
            let known = (0..own.len()).filter(|row| own.is_valid(*row));
            let mut sorted: Vec<Box<[u8]>> = known.map(|row| keys.row(row).data().into()).collect();
            sorted.sort_unstable();
            self.sorted.get_or_init(|| sorted);
        }
        let sorted = self.sorted.get().map_or(&[][..], Vec::as_slice);
        let [least, greatest] = [like(own, &bounds.least)?, like(own, &bounds.greatest)?];
        let is_unknown = |part| least.is_null(part) || greatest.is_null(part);
        let [lows, highs] = [encode(from_ref(&least))?, encode(from_ref(&greatest))?];
        let may_have = |(part, may_have_null): (usize, &bool)| {
            let first = sorted.partition_point(|key| **key < *lows.row(part).data());
            (*may_have_null && own.null_count() > 0)
                || (is_unknown(part) && !self.is_empty())
                || (sorted.get(first)).is_some_and(|key| **key <= *highs.row(part).data())
        };
        Ok((bounds.may_have_null.iter().enumerate().map(may_have)).collect())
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
