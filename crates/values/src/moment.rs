//! Dates and times as they are written, and the instants that they stand for.

use std::ops::RangeInclusive;

use chrono::{DateTime, NaiveDate};
use chrono_tz::Tz;

use crate::{DateOrder, calendar::Day, cursor::Cursor, zone::Zone};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;
/// The years 1 to 9999, which is all that many Delta readers can represent.
const READABLE: RangeInclusive<i64> = -62_135_596_800 * SECOND..=253_402_300_800 * SECOND - 1;
/// No date is this long, and the limit keeps the search for one short.
const MAX_BYTES: usize = 112;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub day: Day,
    pub clock: Option<Clock>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Clock {
    /// Since midnight.
    pub micros: i64,
    pub zone: Option<Zone>,
}

impl Moment {
    #[inline]
    pub fn read(text: &str) -> Option<Self> {
        if text.len() > MAX_BYTES {
            return None;
        }
        Self::in_digits(text.as_bytes())
            .or_else(|| Self::compact(text.as_bytes()))
            .or_else(|| Self::in_words(text))
            .or_else(|| Self::in_milliseconds(text))
    }

    /// Days since 1970. A time of day other than midnight is not a date, as `1.5` is not an int.
    #[inline]
    pub fn date(&self, order: Option<DateOrder>) -> Option<i32> {
        let date = self.day.resolve(order)?;
        self.is_midnight().then(|| date.to_epoch_days())
    }

    /// Microseconds since 1970.
    #[inline]
    pub fn timestamp(&self, order: Option<DateOrder>, zone: Option<Tz>) -> Option<i64> {
        self.clock
            .unwrap_or_default()
            .on(self.day.resolve(order)?, zone)
    }

    pub fn is_midnight(&self) -> bool {
        self.clock.is_none_or(|clock| clock.micros == 0)
    }

    /// `2024-03-04T10:15:00Z`, `3/4/2024 10:15 AM`, `04.03.24`.
    #[inline]
    fn in_digits(bytes: &[u8]) -> Option<Self> {
        let mut rest = Cursor(bytes);
        let first = rest.field()?;
        let separator = *rest
            .0
            .first()
            .filter(|byte| matches!(byte, b'-' | b'/' | b'.'))?;
        rest.expect(separator)?;
        let second = rest.field()?;
        rest.expect(separator)?;
        let day = Day::from_digits([first, second, rest.field()?])?;
        if rest.0.is_empty() {
            return Some(Self { day, clock: None });
        }
        match rest.0 {
            // Db2 joins the two with a dash, which elsewhere starts a date's offset.
            [b'-', time @ ..] if time.get(2) == Some(&b'.') => rest.0 = time,
            [b'T' | b't' | b' ' | b',', time @ ..] => rest.0 = time,
            _ => {}
        }
        rest.skip_spaces();
        let clock = Some(rest.clock()?);
        rest.0.is_empty().then_some(Self { day, clock })
    }

    /// `20240304` and `20240304T101500Z`. The year is bounded so that `01021012` is not a date.
    fn compact(bytes: &[u8]) -> Option<Self> {
        let mut rest = Cursor(bytes);
        let year = rest
            .digits(4)
            .filter(|year| matches!(year, 1800..2200 | 9999))?;
        let day = Day::Known(NaiveDate::from_ymd_opt(
            year as i32,
            rest.digits(2)?,
            rest.digits(2)?,
        )?);
        if rest.0.is_empty() {
            return Some(Self { day, clock: None });
        }
        let _ = rest.eat(b'T') || rest.eat(b' ');
        let time = [rest.digits(2)?, rest.digits(2)?, rest.digits(2)?];
        let clock = Some(rest.finish_clock(time, true)?);
        rest.0.is_empty().then_some(Self { day, clock })
    }

    /// `4 de marzo de 2024`, `Mon, 04 Mar 2024 10:15:00 GMT`, `Mon Mar 4 10:15:00 2024`.
    fn in_words(text: &str) -> Option<Self> {
        let bytes = text.as_bytes();
        let starts_a_number =
            |at: &usize| bytes[*at].is_ascii_digit() && !bytes[at - 1].is_ascii_digit();
        let with_clock = (1..bytes.len()).filter(starts_a_number).find_map(|hour| {
            let mut rest = Cursor(&bytes[hour..]);
            let mut clock = rest.clock()?;
            let late_year = match rest.0 {
                [] => None,
                _ => Some(rest.field()?),
            };
            rest.skip_spaces();
            // Git puts the offset after the year.
            clock.zone = clock.zone.or(rest.zone()?);
            let day = Day::from_words(text[..hour].trim_end_matches(':'), late_year)?;
            let clock = Some(clock);
            rest.0.is_empty().then_some(Self { day, clock })
        });
        with_clock.or_else(|| {
            Some(Self {
                day: Day::from_words(text, None)?,
                clock: None,
            })
        })
    }

    /// .NET's `/Date(1709547300000)/`.
    fn in_milliseconds(text: &str) -> Option<Self> {
        let millis = text
            .strip_prefix("/Date(")?
            .strip_suffix(")/")?
            .parse()
            .ok()?;
        let day = Day::Known(DateTime::from_timestamp_millis(millis)?.date_naive());
        let clock = Some(Clock {
            micros: millis.checked_mul(1000)?.rem_euclid(DAY),
            zone: Some(Zone::Offset(0)),
        });
        Some(Self { day, clock })
    }
}

impl Clock {
    /// The instant of this time on a date. With no offset and no zone, it keeps its wall clock.
    #[inline]
    pub fn on(self, date: NaiveDate, zone: Option<Tz>) -> Option<i64> {
        let wall = i64::from(date.to_epoch_days()) * DAY + self.micros;
        let offset = match self.zone.or(zone.map(Zone::Region)) {
            Some(own) => own.offset(wall, zone)?,
            None => 0,
        };
        Some(wall - i64::from(offset) * SECOND).filter(|instant| READABLE.contains(instant))
    }
}
