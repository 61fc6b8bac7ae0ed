//! Dates and times that follow a column's `format`.

use std::fmt::Write;

use chrono::{
    DateTime, Datelike, NaiveDate, Timelike,
    format::{self, Fixed, Item, Parsed, StrftimeItems},
};
use chrono_tz::Tz;

use crate::moment::{Clock, SECOND};
use crate::zone::Zone;

pub(crate) struct Pattern<'a> {
    items: Vec<Item<'a>>,
}

impl<'a> Pattern<'a> {
    pub fn new(format: &'a str) -> Self {
        Self {
            items: StrftimeItems::new(format).collect(),
        }
    }

    /// Why the pattern is of no use, found by writing an afternoon with it and reading that back.
    pub fn problem(&self) -> Option<&'static str> {
        if self.items.contains(&Item::Error) {
            return Some("has a % code that strftime does not know");
        }
        if self.items.contains(&Item::Fixed(Fixed::TimezoneName)) {
            return Some("has %Z, and a zone's short name does not tell its offset (use %z)");
        }
        if !self
            .items
            .iter()
            .any(|item| matches!(item, Item::Numeric(..) | Item::Fixed(_)))
        {
            return Some("has no % codes");
        }
        let sample = DateTime::from_timestamp(1_733_066_130, 0)?;
        let mut written = String::new();
        // Codes that can only be read, such as `%#z`, cannot be tried out in this way.
        write!(written, "{}", sample.format_with_items(self.items.iter())).ok()?;
        match self.read(&written) {
            Some((date, _)) if date == sample.date_naive() => None,
            _ => Some("does not give a whole date and time (%m is the month, and %I needs %p)"),
        }
    }

    /// Unlike a date with no pattern, it may have any time of day: the user has said what it is.
    pub fn date(&self, text: &str) -> Option<i32> {
        self.read(text).map(|(date, _)| date.to_epoch_days())
    }

    pub fn timestamp(&self, text: &str, zone: Option<Tz>) -> Option<i64> {
        let (date, clock) = self.read(text)?;
        clock.on(date, zone)
    }

    fn read(&self, text: &str) -> Option<(NaiveDate, Clock)> {
        let mut fields = Parsed::new();
        format::parse(&mut fields, text, self.items.iter()).ok()?;
        let offset = fields.offset().or(fields.timestamp().map(|_| 0));
        if fields.timestamp().is_none() {
            fill_defaults(&mut fields).ok()?;
        }
        let wall = fields
            .to_naive_datetime_with_offset(offset.unwrap_or(0))
            .ok()?;
        // `%Y` takes any number of digits, and would put `03/04/24` in the first century.
        let is_whole_year = match wall.year() {
            1000..=9999 => true,
            year @ 1..1000 => text.contains(&format!("{year:04}")),
            _ => false,
        };
        let micros = i64::from(wall.num_seconds_from_midnight()) * SECOND
            + i64::from(wall.nanosecond() / 1000);
        is_whole_year.then_some((
            wall.date(),
            Clock {
                micros,
                zone: offset.map(Zone::Offset),
            },
        ))
    }
}

/// A month starts on its first day, a day at midnight, and an hour at minute zero.
fn fill_defaults(fields: &mut Parsed) -> format::ParseResult<()> {
    if fields.month().is_some() && fields.day().is_none() {
        fields.set_day(1)?;
    }
    if fields.minute().is_none() {
        if fields.hour_mod_12().is_none() {
            fields.set_hour(0)?;
        }
        fields.set_minute(0)?;
    }
    Ok(())
}
