//! A cell's value as the text that means the same.

use std::borrow::Cow;

use calamine::{CellErrorType, Data, ExcelDateTime};
use chrono::{NaiveTime, Timelike};

use super::codes;

/// Stands for a formula that was saved by a program that computes none. No type but text takes it.
pub(super) const NO_STORED_VALUE: &str = "#FORMULA WITH NO STORED VALUE!";
/// Beyond this, not every whole number has a double.
const MAX_EXACT: f64 = (1_u64 << 53) as f64;

/// `code` is the cell's number format, if that is a [`codes::pattern`].
pub(super) fn text<'a>(value: &'a Data, code: Option<&str>) -> Cow<'a, str> {
    let coded = |number: String| {
        code.and_then(|code| codes::fill(code, &number))
            .unwrap_or(number)
    };
    match value {
        Data::Empty => "".into(),
        Data::String(text) => text.into(),
        Data::Int(number) => coded(number.to_string()).into(),
        Data::Float(value) => coded(number(*value)).into(),
        Data::Bool(truth) => if *truth { "true" } else { "false" }.into(),
        Data::DateTime(serial) => moment(serial)
            .unwrap_or_else(|| number(serial.as_f64()))
            .into(),
        Data::DateTimeIso(text) => text.trim_end_matches("T00:00:00").replace('T', " ").into(),
        Data::DurationIso(text) => {
            iso_duration(text).map_or(text.into(), |seconds| duration(seconds).into())
        }
        // As text, `#N/A` stands for a missing value.
        Data::Error(CellErrorType::NA) => "#N/A!".into(),
        Data::Error(error) => error.to_string().into(),
    }
}

/// A spreadsheet shows 15 digits, and what lies beyond them is the noise of binary arithmetic.
pub(super) fn number(value: f64) -> String {
    if value.abs() > MAX_EXACT {
        // With its exponent it is not taken for an exact id, which it cannot be.
        format!("{value:E}").replace('E', "E+")
    } else if value.fract() == 0.0 {
        (value as i64).to_string()
    } else {
        format!("{value:.14e}").parse().unwrap_or(value).to_string()
    }
}

fn moment(serial: &ExcelDateTime) -> Option<String> {
    const DAY: f64 = 86_400.0;
    /// The serial of the year 10000.
    const END: f64 = 2_958_466.0;
    let days = Some(serial.as_f64()).filter(|days| days.abs() < END)?;
    if serial.is_duration() || days < 1.0 {
        return Some(duration(days * DAY));
    }
    let moment = serial.as_datetime()?;
    let layout = match moment.time() {
        NaiveTime::MIN => "%F",
        time if time.nanosecond() == 0 => "%F %T",
        _ => "%F %T%.3f",
    };
    Some(moment.format(layout).to_string())
}

/// Also a time of day.
fn duration(seconds: f64) -> String {
    let sign = if seconds < 0.0 { "-" } else { "" };
    let millis = (seconds.abs() * 1000.0).round() as u64;
    let (seconds, millis) = (millis / 1000, millis % 1000);
    let fraction = if millis > 0 {
        format!(".{millis:03}")
    } else {
        String::new()
    };
    format!(
        "{sign}{:02}:{:02}:{:02}{fraction}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )
}

/// The seconds in `PT14H30M00S`.
fn iso_duration(text: &str) -> Option<f64> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    [hours, minutes, seconds].iter().try_fold(0.0, |sum, part| {
        Some(sum * 60.0 + part.parse::<f64>().ok()?)
    })
}
