//! Date formats. DataFusion knows only `%` codes, and prints any other letters as they are.

use chrono::format::{Item, StrftimeItems};

use crate::refusal::{Refusal, Result};

/// PostgreSQL's, which may be in either case. It has a bare `HH` too, for the 12-hour clock, which is seldom meant.
#[rustfmt::skip]
const POSTGRES: &[(&str, &str)] = &[
    ("YYYY", "%Y"), ("IYYY", "%G"), ("YY", "%y"), ("MM", "%m"), ("FMMM", "%-m"), ("DDD", "%j"), ("DD", "%d"), ("FMDD", "%-d"),
    ("HH24", "%H"), ("HH12", "%I"), ("MI", "%M"), ("SS", "%S"), ("MS", "%3f"), ("US", "%6f"), ("IW", "%V"), ("ID", "%u"), ("Q", "%q"),
];
/// Its names, whose case shows that of the result.
#[rustfmt::skip]
const POSTGRES_NAMES: &[(&str, &str)] = &[
    ("FMMonth", "%B"), ("Mon", "%b"), ("FMDay", "%A"), ("Dy", "%a"), ("AM", "%p"), ("PM", "%p"),
];
/// Java's, and so Spark's. Each is a whole run of one letter.
#[rustfmt::skip]
const JAVA: &[(&str, &str)] = &[
    ("yyyy", "%Y"), ("yy", "%y"), ("MMMM", "%B"), ("MMM", "%b"), ("MM", "%m"), ("M", "%-m"), ("dd", "%d"), ("d", "%-d"), ("EEEE", "%A"),
    ("EEE", "%a"), ("E", "%a"), ("HH", "%H"), ("H", "%-H"), ("hh", "%I"), ("h", "%-I"), ("mm", "%M"), ("ss", "%S"), ("SSS", "%3f"), ("a", "%p"),
];

pub(crate) fn with_percent_codes(function: &str, format: &str) -> Result<String> {
    let codes = match format.contains('%') || format.is_empty() {
        true => Some(format.to_owned()),
        false => translated(format, '"', postgres_code).or_else(|| java(format)),
    };
    codes.filter(|codes| StrftimeItems::new(codes).all(|item| item != Item::Error)).ok_or_else(|| {
        Refusal::new(format!("{function}() cannot follow the format '{format}'. Write it with % codes, such as '%Y-%m-%d %H:%M:%S', and '%B' for the month's name"))
    })
}

/// DuckDB counts `%f` in microseconds, where DataFusion has nanoseconds, and has `%g` for milliseconds.
pub(crate) fn from_duckdb(format: &str) -> String {
    let parts = format
        .split("%%")
        .map(|part| part.replace("%f", "%6f").replace("%g", "%3f"));
    parts.collect::<Vec<_>>().join("%%")
}

/// For `date_format`, which is Spark's, and where `mm` is minutes.
pub(crate) fn from_java(format: &str) -> Option<String> {
    java(format).filter(|_| !format.contains('%'))
}

fn java(format: &str) -> Option<String> {
    translated(format, '\'', |rest| {
        let run = rest
            .find(|letter| !rest.starts_with(letter))
            .unwrap_or(rest.len());
        JAVA.iter()
            .copied()
            .find(|(pattern, _)| *pattern == &rest[..run])
    })
}

fn postgres_code(rest: &str) -> Option<(&'static str, &'static str)> {
    // In PostgreSQL `MMM` would be a month and a letter, and `Month` is padded.
    if rest.starts_with("MMM") || rest.starts_with("Month") {
        return None;
    }
    let in_any_case = |(pattern, _): &&(&str, &str)| {
        rest.get(..pattern.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(pattern))
    };
    let name = POSTGRES_NAMES
        .iter()
        .find(|(pattern, _)| rest.starts_with(pattern));
    name.or_else(|| POSTGRES.iter().find(in_any_case)).copied()
}

/// None if a letter outside quotes is part of no pattern.
fn translated(
    format: &str,
    quote: char,
    code: impl Fn(&str) -> Option<(&'static str, &'static str)>,
) -> Option<String> {
    let (mut codes, mut rest) = (String::new(), format);
    while let Some(next) = rest.chars().next() {
        if next == quote {
            let (text, after) = rest[1..].split_once(quote)?;
            codes.push_str(text);
            rest = after;
        } else if next.is_ascii_alphabetic() {
            let (pattern, code) = code(rest)?;
            codes.push_str(code);
            rest = &rest[pattern.len()..];
        } else {
            codes.push(next);
            rest = &rest[next.len_utf8()..];
        }
    }
    Some(codes)
}
