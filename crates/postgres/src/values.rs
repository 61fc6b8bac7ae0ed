//! Arrow's values in PostgreSQL's text and binary forms.

use std::fmt::Write;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::*;
use arrow::error::ArrowError;
use arrow::json::writer::{EncoderOptions, make_encoder};
use arrow::temporal_conversions::{date32_to_datetime, timestamp_us_to_datetime};
use bytes::{BufMut, BytesMut};
use pgwire::api::Type;

use crate::types::{EPOCH_DAYS, EPOCH_MICROS, sent_as};

type Result<T = ()> = std::result::Result<T, ArrowError>;

/// One column of a batch, ready to be encoded.
pub(crate) struct Column {
    sent: Type,
    values: ArrayRef,
}

impl Column {
    /// `promised` is the type that the client was told of, which an argument's type may have changed since.
    pub fn new(values: &ArrayRef, promised: &DataType) -> Result<Self> {
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let (sent, encoded) = sent_as(promised);
        let values = match sent {
            Type::JSON => as_json(values)?,
            _ => cast_with_options(values, &encoded, &exact)?,
        };
        Ok(Self { sent, values })
    }

    pub fn write(&self, row: usize, is_binary: bool, out: &mut BytesMut) -> Result {
        match is_binary {
            true => write_field(&self.values, row, out, |out| {
                binary(&self.sent, &self.values, row, out)
            }),
            false => write_field(&self.values, row, out, |out| {
                text(&self.sent, &self.values, row, out)
            }),
        }
    }
}

fn as_json(values: &ArrayRef) -> Result<ArrayRef> {
    let field = Field::new("", values.data_type().clone(), true).into();
    let options = EncoderOptions::default().with_explicit_nulls(true);
    let mut encoder = make_encoder(&field, values, &options)?;
    let json = |row| {
        let mut json = Vec::new();
        (!encoder.is_null(row)).then(|| encoder.encode(row, &mut json))?;
        String::from_utf8(json).ok()
    };
    Ok(std::sync::Arc::new(StringArray::from_iter(
        (0..values.len()).map(json),
    )))
}

/// Its length, or -1 for null, and then its bytes.
fn write_field(
    values: &ArrayRef,
    row: usize,
    out: &mut BytesMut,
    write: impl FnOnce(&mut BytesMut) -> Result,
) -> Result {
    let start = out.len();
    out.put_i32(-1);
    if values.is_valid(row) {
        write(out)?;
        let length = (out.len() - start - 4) as i32;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
    Ok(())
}

fn item_type(array: &Type) -> &Type {
    match array.kind() {
        postgres_types::Kind::Array(item) => item,
        _ => array,
    }
}

fn out_of_range() -> ArrowError {
    ArrowError::CastError("a date or a time is out of range".into())
}

fn text(sent: &Type, values: &ArrayRef, row: usize, out: &mut BytesMut) -> Result {
    macro_rules! value {
        ($arrow:ty) => {
            values.as_primitive::<$arrow>().value(row)
        };
    }
    let float = |debug: String| debug.trim_end_matches(".0").replace("inf", "Infinity");
    let written = match values.data_type() {
        DataType::Boolean => out.write_str(if values.as_boolean().value(row) {
            "t"
        } else {
            "f"
        }),
        DataType::Int16 => write!(out, "{}", value!(Int16Type)),
        DataType::Int32 => write!(out, "{}", value!(Int32Type)),
        DataType::Int64 => write!(out, "{}", value!(Int64Type)),
        DataType::Float32 => out.write_str(&float(format!("{:?}", value!(Float32Type)))),
        DataType::Float64 => out.write_str(&float(format!("{:?}", value!(Float64Type)))),
        // A client in C would take the text to end at a NUL.
        DataType::Utf8 => out.write_str(
            &values
                .as_string::<i32>()
                .value(row)
                .replace('\0', "\u{fffd}"),
        ),
        DataType::Binary => {
            out.put_slice(b"\\x");
            values
                .as_binary::<i32>()
                .value(row)
                .iter()
                .try_for_each(|byte| write!(out, "{byte:02x}"))
        }
        DataType::Date32 => write!(
            out,
            "{}",
            date32_to_datetime(value!(Date32Type))
                .ok_or_else(out_of_range)?
                .date()
        ),
        DataType::Time64(_) => out.write_str(&clock(value!(Time64MicrosecondType))),
        DataType::Timestamp(..) => {
            let time = timestamp_us_to_datetime(value!(TimestampMicrosecondType))
                .ok_or_else(out_of_range)?;
            write!(
                out,
                "{time}{}",
                if *sent == Type::TIMESTAMPTZ {
                    "+00"
                } else {
                    ""
                }
            )
        }
        DataType::Interval(_) => {
            let IntervalMonthDayNano {
                months,
                days,
                nanoseconds,
            } = value!(IntervalMonthDayNanoType);
            for (count, unit) in [
                (months / 12, "years"),
                (months % 12, "mons"),
                (days, "days"),
            ] {
                if count != 0 {
                    out.put_slice(format!("{count} {unit} ").as_bytes());
                }
            }
            out.write_str(&clock(nanoseconds / 1000))
        }
        _ => {
            let (items, mut item) = (values.as_list::<i32>().value(row), BytesMut::new());
            let mut spelt = Vec::new();
            for index in 0..items.len() {
                if items.is_null(index) {
                    spelt.push("NULL".to_owned());
                    continue;
                }
                text(item_type(sent), &items, index, &mut item)?;
                spelt.push(array_item(&String::from_utf8_lossy(&item.split())));
            }
            write!(out, "{{{}}}", spelt.join(","))
        }
    };
    written.map_err(|error| ArrowError::ExternalError(error.into()))
}

fn array_item(text: &str) -> String {
    let is_special = |sign: char| sign.is_whitespace() || "{},\"\\".contains(sign);
    match text.is_empty() || text.eq_ignore_ascii_case("null") || text.contains(is_special) {
        true => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
        false => text.to_owned(),
    }
}

fn clock(micros: i64) -> String {
    let (sign, seconds, fraction) = (
        if micros < 0 { "-" } else { "" },
        micros.unsigned_abs() / 1_000_000,
        micros.unsigned_abs() % 1_000_000,
    );
    let fraction = format!(".{fraction:06}");
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!(
        "{sign}{:02}:{:02}:{:02}{fraction}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )
}

fn binary(sent: &Type, values: &ArrayRef, row: usize, out: &mut BytesMut) -> Result {
    macro_rules! value {
        ($arrow:ty) => {
            values.as_primitive::<$arrow>().value(row)
        };
    }
    match values.data_type() {
        DataType::Boolean => out.put_u8(values.as_boolean().value(row).into()),
        DataType::Int16 => out.put_i16(value!(Int16Type)),
        DataType::Int32 => out.put_i32(value!(Int32Type)),
        DataType::Int64 => out.put_i64(value!(Int64Type)),
        DataType::Float32 => out.put_f32(value!(Float32Type)),
        DataType::Float64 => out.put_f64(value!(Float64Type)),
        DataType::Utf8 if *sent == Type::NUMERIC => {
            numeric(values.as_string::<i32>().value(row), out)
        }
        DataType::Utf8 => text(sent, values, row, out)?,
        DataType::Binary => out.put_slice(values.as_binary::<i32>().value(row)),
        DataType::Date32 => out.put_i32(
            value!(Date32Type)
                .checked_sub(EPOCH_DAYS)
                .ok_or_else(out_of_range)?,
        ),
        DataType::Time64(_) => out.put_i64(value!(Time64MicrosecondType)),
        DataType::Timestamp(..) => out.put_i64(
            value!(TimestampMicrosecondType)
                .checked_sub(EPOCH_MICROS)
                .ok_or_else(out_of_range)?,
        ),
        DataType::Interval(_) => {
            let interval = value!(IntervalMonthDayNanoType);
            out.put_i64(interval.nanoseconds / 1000);
            out.put_i32(interval.days);
            out.put_i32(interval.months);
        }
        _ => {
            let (items, item) = (values.as_list::<i32>().value(row), item_type(sent));
            // Its dimensions, whether it has nulls and its items' type, and then each dimension's length and first index.
            let head = [
                (!items.is_empty()).into(),
                (items.null_count() > 0).into(),
                item.oid(),
                items.len() as u32,
                1,
            ];
            head.iter()
                .take(if items.is_empty() { 3 } else { 5 })
                .for_each(|word| out.put_u32(*word));
            for index in 0..items.len() {
                write_field(&items, index, out, |out| binary(item, &items, index, out))?;
            }
        }
    }
    Ok(())
}

/// In base 10,000: the count of its digits, the power of the first, its sign, its decimal places, and the digits.
fn numeric(decimal: &str, out: &mut BytesMut) {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let whole = whole.trim_start_matches('-');
    let (before, after) = (
        whole.len().next_multiple_of(4),
        fraction.len().next_multiple_of(4),
    );
    let padded = format!("{whole:0>before$}{fraction:0<after$}");
    let groups = padded.as_bytes().chunks(4);
    let digits = Vec::from_iter(groups.map(|four| {
        four.iter()
            .fold(0, |sum, digit| sum * 10 + i16::from(digit & 15))
    }));
    let first = digits.iter().position(|digit| *digit != 0).unwrap_or(0);
    let digits = &digits[first
        ..digits
            .iter()
            .rposition(|digit| *digit != 0)
            .map_or(0, |last| last + 1)];
    let power = if digits.is_empty() {
        0
    } else {
        (before / 4) as i16 - 1 - first as i16
    };
    let head = [
        digits.len() as i16,
        power,
        if decimal.starts_with('-') { 0x4000 } else { 0 },
        fraction.len() as i16,
    ];
    head.iter()
        .chain(digits)
        .for_each(|word| out.put_i16(*word));
}
