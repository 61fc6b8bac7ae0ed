//! Rows as JSON, for the quarantine.
//!
//! Under `unique_key` a large share of all rows can end up there. Arrow writes dates, times and decimals through the
//! general formatting machinery, so those have quicker writers here, which give the same text.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, StringArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{max, min};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, FieldRef, TimeUnit, TimestampMicrosecondType,
};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use chrono::Datelike;

use crate::{Error, Result};

const DAY_MICROSECONDS: i64 = 86_400_000_000;
/// The years 1 to 9999, which have four digits.
const PLAIN_DAYS: std::ops::RangeInclusive<i64> = -719_162..=2_932_896;

/// Each row as a JSON object.
pub fn records(rows: &RecordBatch, with_nulls: bool) -> Result<StringArray> {
    let options = EncoderOptions::default().with_explicit_nulls(with_nulls);
    written(rows, &options.with_encoder_factory(Arc::new(Quick)))
}

fn written(rows: &RecordBatch, options: &EncoderOptions) -> Result<StringArray> {
    let objects = StructArray::from(rows.clone());
    let field = Arc::new(Field::new("", objects.data_type().clone(), false));
    let mut encoder = make_encoder(&field, &objects, options)?;
    let (mut json, mut ends) = (Vec::new(), vec![0]);
    for row in 0..rows.num_rows() {
        encoder.encode(row, &mut json);
        if row == 0 {
            json.reserve(json.len().min(1024) * rows.num_rows() * 9 / 8);
        }
        let too_long = |_| Error::Failed("a few refused rows hold more than 2 GiB of text".into());
        ends.push(i32::try_from(json.len()).map_err(too_long)?);
    }
    Ok(StringArray::try_new(
        OffsetBuffer::new(ends.into()),
        json.into(),
        None,
    )?)
}

#[derive(Debug)]
struct Quick;

impl EncoderFactory for Quick {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder = quick(array);
        Ok(encoder.map(|encoder| NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}

fn quick<'a>(array: &'a dyn Array) -> Option<Box<dyn Encoder + 'a>> {
    match array.data_type() {
        DataType::Date32 => {
            let days = array.as_primitive::<Date32Type>();
            let is_plain = |day: i32| PLAIN_DAYS.contains(&day.into());
            let mut dates = Dates::default();
            let write = move |row: usize, out: &mut Vec<u8>| {
                out.extend_from_slice(dates.opening(days.value(row)));
                out.push(b'"');
            };
            (is_plain(min(days)?) && is_plain(max(days)?)).then(|| Box::new(Writer(write)) as _)
        }
        DataType::Timestamp(TimeUnit::Microsecond, Some(zone))
            if ["UTC", "+00:00"].contains(&&**zone) =>
        {
            let times = array.as_primitive::<TimestampMicrosecondType>();
            let is_plain = |time: i64| PLAIN_DAYS.contains(&time.div_euclid(DAY_MICROSECONDS));
            let mut dates = Dates::default();
            let write = move |row: usize, out: &mut Vec<u8>| {
                let time = times.value(row);
                out.extend_from_slice(dates.opening(time.div_euclid(DAY_MICROSECONDS) as i32));
                write_clock(time.rem_euclid(DAY_MICROSECONDS).cast_unsigned(), out);
            };
            (is_plain(min(times)?) && is_plain(max(times)?)).then(|| Box::new(Writer(write)) as _)
        }
        &DataType::Decimal128(precision @ ..=18, scale @ 0..=18) => {
            let values = array.as_primitive::<Decimal128Type>();
            let fits = |value: i128| value.unsigned_abs() < 10_u128.pow(precision.into());
            let write = move |row: usize, out: &mut Vec<u8>| {
                write_decimal(values.value(row) as i64, scale.cast_unsigned().into(), out)
            };
            (fits(min(values)?) && fits(max(values)?)).then(|| Box::new(Writer(write)) as _)
        }
        _ => None,
    }
}

struct Writer<F>(F);

impl<F: FnMut(usize, &mut Vec<u8>)> Encoder for Writer<F> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        self.0(row, out)
    }
}

/// Neighbouring rows mostly have the same date.
#[derive(Default)]
struct Dates(Option<(i32, [u8; 11])>);

impl Dates {
    /// A quote and the date.
    fn opening(&mut self, day: i32) -> &[u8; 11] {
        self.0.take_if(|(latest, _)| *latest != day);
        let spelt = || {
            let (date, mut text) = (
                Date32Type::to_naive_date_opt(day).unwrap_or_default(),
                *b"\"0000-00-00",
            );
            fill(&mut text[1..5], date.year() as u64);
            fill(&mut text[6..8], date.month().into());
            fill(&mut text[9..], date.day().into());
            (day, text)
        };
        &self.0.get_or_insert_with(spelt).1
    }
}

fn write_clock(microseconds: u64, out: &mut Vec<u8>) {
    let (seconds, fraction, mut text) = (
        microseconds / 1_000_000,
        microseconds % 1_000_000,
        *b"T00:00:00.000000",
    );
    fill(&mut text[1..3], seconds / 3600);
    fill(&mut text[4..6], seconds / 60 % 60);
    fill(&mut text[7..9], seconds % 60);
    fill(&mut text[10..], fraction);
    out.extend_from_slice(match (fraction, fraction % 1000) {
        (0, _) => &text[..9],
        (_, 0) => &text[..13],
        _ => &text,
    });
    out.extend_from_slice(b"Z\"");
}

fn write_decimal(value: i64, scale: usize, out: &mut Vec<u8>) {
    let (size, mut digits) = (value.unsigned_abs(), [0; 19]);
    let digits = &mut digits[..=scale.max(size.checked_ilog10().unwrap_or(0) as usize)];
    fill(digits, size);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    out.extend((value < 0).then_some(b'-'));
    out.extend_from_slice(whole);
    out.extend((scale > 0).then_some(b'.'));
    out.extend_from_slice(fraction);
}

#[inline]
fn fill(digits: &mut [u8], mut value: u64) {
    for digit in digits.iter_mut().rev() {
        (*digit, value) = (b'0' + (value % 10) as u8, value / 10);
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Date32Array, Decimal128Array, TimestampMicrosecondArray};

    use super::*;

    #[test]
    fn the_quick_writers_give_what_arrow_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut quick_columns = 0;
        for _ in 0..2000 {
            let (digits, step) = (random.u32(1..=18), 10_i64.pow(random.u32(..9)));
            let precision = random.u8(digits as u8..=20);
            let (scale, zone) = (
                random.i8(0..=precision as i8),
                ["UTC", "+00:00", "+01:00"][random.usize(..3)],
            );
            let mut value = || {
                let value = random.i64(..) % 10_i64.pow(digits);
                (random.u8(..8) > 0).then_some(value)
            };
            let values = [value(), value(), value()];
            let decimals = Decimal128Array::from_iter(values.map(|value| value.map(i128::from)));
            let times = TimestampMicrosecondArray::from_iter(
                values.map(|value| Some(value? / step * step)),
            );
            let days =
                Date32Array::from_iter(values.map(|value| Some((value? % 3_500_000) as i32)));
            let columns: [(_, ArrayRef); _] = [
                (
                    "decimal",
                    Arc::new(decimals.with_precision_and_scale(precision, scale).unwrap()),
                ),
                ("time", Arc::new(times.with_timezone(zone))),
                ("date", Arc::new(days)),
            ];
            quick_columns += columns
                .iter()
                .filter(|(_, column)| quick(column).is_some())
                .count();
            let rows = RecordBatch::try_from_iter(columns).unwrap();
            let plain = written(&rows, &EncoderOptions::default()).unwrap();
            assert_eq!(records(&rows, false).unwrap(), plain);
        }
        assert!(quick_columns > 3000, "{quick_columns}");
    }
}
