//! A text array to a typed array.

use std::sync::Arc;

use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, PrimitiveArray, StringArray,
    builder::StringBuilder,
    types::{Date32Type, Decimal128Type, Float64Type, Int64Type, TimestampMicrosecondType},
};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer};
use chrono_tz::Tz;

use crate::{
    ColumnSpec, ColumnType, DecimalMark, Notation,
    cell::{self, Cells},
    iso::IsoReader,
    moment::Moment,
    number,
    pattern::Pattern,
};

#[derive(Debug, Clone)]
pub struct Parsed {
    /// Null where the text was null, stood for null, or is invalid.
    pub values: ArrayRef,
    /// The rows that could not be read, ascending.
    pub invalid: Vec<usize>,
}

/// Trims and reads every value. `timezone` applies to times that give no offset.
pub fn parse(
    text: &StringArray,
    spec: &ColumnSpec,
    notation: Notation,
    timezone: Option<Tz>,
) -> Parsed {
    let mark = notation.decimal_mark.unwrap_or(DecimalMark::Point);
    let order = notation.date_order;
    match (spec.column_type, spec.format.as_deref().map(Pattern::new)) {
        (ColumnType::Text, _) => Parsed {
            values: Arc::new(trimmed(text, spec)),
            invalid: Vec::new(),
        },
        (ColumnType::Bool, _) => {
            let (values, nulls, invalid) = read_cells(text, spec, cell::boolean);
            let values = Arc::new(BooleanArray::new(values.into(), nulls));
            Parsed { values, invalid }
        }
        (ColumnType::Int, _) => {
            match number::bare_ints(text).filter(|_| spec.null_values.is_none()) {
                Some(values) => Parsed {
                    values: Arc::new(PrimitiveArray::<Int64Type>::new(values.into(), None)),
                    invalid: Vec::new(),
                },
                None => primitive::<Int64Type>(text, spec, |cell| number::int(cell, mark)),
            }
        }
        (ColumnType::Double, _) => {
            let mut scratch = String::new();
            primitive::<Float64Type>(text, spec, |cell| number::double(cell, mark, &mut scratch))
        }
        (ColumnType::Decimal { precision, scale }, _) => {
            primitive::<Decimal128Type>(text, spec, |cell| {
                number::decimal(cell, mark, precision, scale)
            })
        }
        (ColumnType::Date, None) => {
            primitive::<Date32Type>(text, spec, |cell| Moment::read(cell)?.date(order))
        }
        (ColumnType::Date, Some(pattern)) => {
            primitive::<Date32Type>(text, spec, |cell| pattern.date(cell))
        }
        (ColumnType::Timestamp, None) => {
            let mut iso = timezone.is_none().then(IsoReader::default);
            if let Some(times) = iso
                .as_mut()
                .and_then(|iso| iso.all(text))
                .filter(|_| spec.null_values.is_none())
            {
                let times = PrimitiveArray::<TimestampMicrosecondType>::new(times.into(), None);
                return Parsed {
                    values: Arc::new(times.with_data_type(spec.column_type.data_type())),
                    invalid: Vec::new(),
                };
            }
            primitive::<TimestampMicrosecondType>(text, spec, |cell| {
                let quick = iso.as_mut().and_then(|iso| iso.wall_clock(cell));
                quick.or_else(|| Moment::read(cell)?.timestamp(order, timezone))
            })
        }
        (ColumnType::Timestamp, Some(pattern)) => {
            primitive::<TimestampMicrosecondType>(text, spec, |cell| {
                pattern.timestamp(cell, timezone)
            })
        }
    }
}

fn primitive<T: ArrowPrimitiveType>(
    text: &StringArray,
    spec: &ColumnSpec,
    read: impl FnMut(&str) -> Option<T::Native>,
) -> Parsed {
    let (values, nulls, invalid) = read_cells(text, spec, read);
    let array = PrimitiveArray::<T>::new(values.into(), nulls);
    let values = Arc::new(array.with_data_type(spec.column_type.data_type()));
    Parsed { values, invalid }
}

fn read_cells<T: Default>(
    text: &StringArray,
    spec: &ColumnSpec,
    mut read: impl FnMut(&str) -> Option<T>,
) -> (Vec<T>, Option<NullBuffer>, Vec<usize>) {
    let (mut missing, mut invalid) = (Vec::new(), Vec::new());
    let cells = Cells::new(text, spec);
    let value = |row: usize| {
        let content = cells.get(row);
        content.and_then(&mut read).unwrap_or_else(|| {
            missing.push(row);
            invalid.extend(content.map(|_| row));
            T::default()
        })
    };
    let values = (0..text.len()).map(value).collect();
    let nulls = (!missing.is_empty()).then(|| {
        let mut valid = BooleanBufferBuilder::new(text.len());
        valid.append_n(text.len(), true);
        missing.iter().for_each(|row| valid.set_bit(*row, false));
        NullBuffer::new(valid.finish())
    });
    (values, nulls, invalid)
}

/// Shares the input's buffers if no value needs a change.
fn trimmed(text: &StringArray, spec: &ColumnSpec) -> StringArray {
    let cells = Cells::new(text, spec);
    let is_tidy =
        |(content, cell): (Option<&str>, Option<&str>)| content.map(str::len) == cell.map(str::len);
    if cells.iter().zip(text).all(is_tidy) {
        return text.clone();
    }
    let offsets = text.value_offsets();
    let bytes = offsets[text.len()] - offsets[0];
    let mut builder = StringBuilder::with_capacity(text.len(), bytes as usize);
    builder.extend(cells.iter());
    builder.finish()
}
