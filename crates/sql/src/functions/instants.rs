//! Timestamps from and to text, and between time zones.

use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::array::{Array, ArrayRef, AsArray, StringBuilder, TimestampMicrosecondArray};
use arrow::datatypes::{DataType, TimeUnit};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use chrono::format::{Parsed, StrftimeItems, parse};
use chrono::{Offset, TimeDelta, TimeZone};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::calendar::{clock, micros, moment};
use super::scalar::{Function, Kernel, Latest, is_text};

pub(super) fn all() -> Vec<Function> {
    let lenient = Function {
        name: "try_strptime",
        kernel: Kernel::Rows(|arguments| read_times(arguments, false)),
        ..STRPTIME
    };
    vec![STRPTIME, lenient, TO_CHAR, TIMEZONE]
}

pub(crate) fn utc() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

pub(crate) const STRPTIME: Function = Function {
    name: "strptime",
    takes: "text and one or more formats",
    types: |given| {
        (given.len() > 1 && given.iter().all(is_text))
            .then(|| (vec![DataType::Utf8; given.len()], utc()))
    },
    kernel: Kernel::Rows(|arguments| read_times(arguments, true)),
};

fn read_times(arguments: &[ArrayRef], must_fit: bool) -> Result<ArrayRef> {
    let times = arguments[0].as_string::<i32>().iter().enumerate().map(|(row, text)| {
        let formats = arguments[1..].iter().filter(|formats| formats.is_valid(row));
        let mut formats = formats.map(|formats| formats.as_string::<i32>().value(row)).peekable();
        let Some((text, first)) = text.zip(formats.peek().copied()) else {
            return Ok(None);
        };
        match formats.find_map(|format| read_time(text, format)) {
            None if must_fit => exec_err!("{text:?} does not follow the format '{first}'. Correct it, or use try_strptime, which gives null"),
            time => Ok(time),
        }
    });
    let times = times.collect::<Result<TimestampMicrosecondArray>>()?;
    Ok(Arc::new(times.with_data_type(utc())))
}

/// What the format leaves out is the first month, day, hour or minute.
fn read_time(text: &str, format: &str) -> Option<i64> {
    let mut parts = Parsed::new();
    parse(&mut parts, text, StrftimeItems::new(format)).ok()?;
    if parts.timestamp().is_none() {
        // A part that the text gave cannot be set to another value, so these change only what is missing.
        if parts.to_naive_date().is_err() {
            let _ = (parts.set_month(1), parts.set_day(1));
        }
        if parts.hour_mod_12().is_none() {
            parts.set_hour(0).ok()?;
        }
        let _ = parts.set_minute(0);
    }
    let offset = parts.offset().unwrap_or(0);
    let time =
        parts.to_naive_datetime_with_offset(offset).ok()? - TimeDelta::seconds(offset.into());
    Some(time.and_utc().timestamp_micros())
}

/// `to_char`, whose signature has a timestamp with a zone cast to nanoseconds.
pub(crate) const TO_CHAR: Function = Function {
    name: "_to_char",
    takes: "a timestamp and a format",
    types: |given| {
        Some((
            vec![moment(given.first()?)?, DataType::Utf8],
            DataType::Utf8,
        ))
    },
    kernel: Kernel::Rows(|arguments| {
        let (times, formats) = (&arguments[0], arguments[1].as_string::<i32>());
        let (mut texts, mut latest) = (StringBuilder::new(), Latest::new());
        for (row, format) in formats.iter().enumerate() {
            let Some(format) = format.filter(|_| times.is_valid(row)) else {
                texts.append_null();
                continue;
            };
            let options = |format| {
                FormatOptions::new()
                    .with_timestamp_format(Some(format))
                    .with_timestamp_tz_format(Some(format))
            };
            let formatter = latest.get(format, |format| {
                Ok(ArrayFormatter::try_new(times, &options(format))?)
            })?;
            formatter.value(row).write(&mut texts)?;
            texts.append_value("");
        }
        Ok(Arc::new(texts.finish()))
    }),
};

/// `time AT TIME ZONE zone`: for an instant, the zone's wall clock then, and for a wall clock, the instant at which the
/// zone shows it. No value has any zone but UTC, because a table could not keep it.
pub(crate) const TIMEZONE: Function = Function {
    name: "timezone",
    takes: "the name of a zone and a timestamp",
    types: |given| match given {
        [zone, time] if is_text(zone) => {
            let time = moment(time)?;
            let is_instant = matches!(time, DataType::Timestamp(_, Some(_)));
            let result = if is_instant {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            } else {
                utc()
            };
            Some((vec![DataType::Utf8, time], result))
        }
        _ => None,
    },
    kernel: Kernel::Rows(|arguments| {
        let times = micros(&arguments[1]);
        let is_instant = times.timezone().is_some();
        let mut latest = Latest::new();
        let moved = arguments[0]
            .as_string::<i32>()
            .iter()
            .zip(times)
            .map(|(zone, time)| {
                let zone = zone
                    .map(|zone| latest.get(zone, named_zone).copied())
                    .transpose()?;
                zone.zip(time)
                    .map(|(zone, time)| in_zone(zone, time, is_instant))
                    .transpose()
            });
        let moved = moved.collect::<Result<TimestampMicrosecondArray>>()?;
        Ok(Arc::new(
            moved.with_timezone_opt((!is_instant).then_some("UTC")),
        ))
    }),
};

fn named_zone(name: &str) -> Result<Tz> {
    name.parse().map_err(|_| {
        exec_datafusion_err!("'{name}' is no time zone. Give an IANA name, such as 'Europe/Madrid'")
    })
}

/// A time that the clocks show twice is the later one, and one that they skip has the offset from before.
fn in_zone(zone: Tz, time: i64, is_instant: bool) -> Result<i64> {
    let shown = clock(time)?;
    let ahead =
        |offset: <Tz as TimeZone>::Offset| i64::from(offset.fix().local_minus_utc()) * 1_000_000;
    if is_instant {
        return Ok(time + ahead(zone.offset_from_utc_datetime(&shown)));
    }
    let day_before = shown
        .checked_sub_signed(TimeDelta::days(1))
        .unwrap_or(shown);
    let offset = zone.offset_from_local_datetime(&shown).latest();
    Ok(time - ahead(offset.unwrap_or_else(|| zone.offset_from_utc_datetime(&day_before))))
}
