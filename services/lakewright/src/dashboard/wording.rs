//! Numbers, times and outcomes as a person would say them.

use std::time::Duration;

use chrono::{DateTime, Utc};

/// A trait, so that templates can call it on a value or on a reference alike.
pub trait Readable {
    fn readable(&self) -> String;
}

impl Readable for u64 {
    fn readable(&self) -> String {
        grouped(&self.to_string())
    }
}

impl Readable for usize {
    fn readable(&self) -> String {
        grouped(&self.to_string())
    }
}

impl Readable for f64 {
    fn readable(&self) -> String {
        let decimals = match self.abs() {
            0.0 => 0,
            ..1e-4 | 1e15.. => return format!("{self:.2e}"),
            ..1.0 => 4,
            ..1000.0 => 2,
            _ => 0,
        };
        let digits = format!("{:.decimals$}", self.abs());
        let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
        let fraction = fraction.trim_end_matches('0');
        let sign = if *self < 0.0 { "-" } else { "" };
        let point = if fraction.is_empty() { "" } else { "." };
        format!("{sign}{}{point}{fraction}", grouped(whole))
    }
}

impl Readable for Duration {
    fn readable(&self) -> String {
        match self.as_secs() {
            0 => format!("{} ms", self.as_millis()),
            1..60 => format!("{:.1} s", self.as_secs_f64()),
            seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
            seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        }
    }
}

impl Readable for DateTime<Utc> {
    fn readable(&self) -> String {
        let ahead = (*self - Utc::now()).num_seconds();
        let span = match ahead.unsigned_abs() {
            0..60 if ahead > 0 => return "within a minute".into(),
            0..60 => return "just now".into(),
            seconds @ 60..3600 => format!("{} min", seconds / 60),
            seconds @ 3600..172_800 => format!("{} h", seconds / 3600),
            seconds => format!("{} days", seconds / 86_400),
        };
        if ahead > 0 {
            format!("in {span}")
        } else {
            format!("{span} ago")
        }
    }
}

/// "1 file", "12,000 rows".
pub trait Counted {
    fn counted(&self, noun: &str) -> String;
}

impl<T: Readable> Counted for T {
    fn counted(&self, noun: &str) -> String {
        let number = self.readable();
        let ending = if number == "1" { "" } else { "s" };
        format!("{number} {noun}{ending}")
    }
}

pub trait InBytes {
    fn in_bytes(&self) -> String;
}

impl InBytes for u64 {
    fn in_bytes(&self) -> String {
        bytesize::ByteSize(*self).to_string()
    }
}

fn grouped(digits: &str) -> String {
    let mut text = String::new();
    for (index, digit) in digits.char_indices() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// For axes, where there is room for five characters or so.
pub fn compact(number: f64) -> String {
    match number.abs() {
        1e3..1e6 => format!("{}k", (number / 1e3).readable()),
        1e6..1e9 => format!("{}M", (number / 1e6).readable()),
        1e9..1e12 => format!("{}B", (number / 1e9).readable()),
        1e12.. => format!("{number:.1e}"),
        _ => number.readable(),
    }
}

/// Never rounds a few to none, or most to all.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        0.0 => "0%".into(),
        100.0 => "100%".into(),
        ..0.1 => "<0.1%".into(),
        99.9.. => ">99.9%".into(),
        share => format!("{share:.1}%"),
    }
}

pub fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The class that colours a status or an outcome. The word itself is always shown too.
pub fn tone(word: &str) -> &'static str {
    match word {
        "succeeded" | "loaded" | "replaced" | "fresh" => "good",
        "partial" | "stale" | "out of date" | "skipped" | "held" => "warn",
        "failed" | "rejected" => "bad",
        "queued" | "running" => "busy",
        _ => "plain",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_and_rounded_to_their_size() {
        assert_eq!(u64::MAX.readable(), "18,446,744,073,709,551,615");
        let numbers = [0.0, -0.25, 14.4555, 999.999, -214_351.8, 1e-7, f64::NAN];
        let expected = ["0", "-0.25", "14.46", "1,000", "-214,352", "1.00e-7", "NaN"];
        assert_eq!(numbers.map(|number| number.readable()), expected);
        assert_eq!(
            [2500.0, 25e3, -2.5e6].map(compact),
            ["2.5k", "25k", "-2.5M"]
        );
    }

    #[test]
    fn one_refused_row_in_a_million_still_shows() {
        assert_eq!(percent(1, 1_000_000), "<0.1%");
        assert_eq!(percent(999_999, 1_000_000), ">99.9%");
        assert_eq!(percent(0, 0), "0%");
    }
}
