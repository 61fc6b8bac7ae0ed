//! Steps through the digits and signs of a date, and reads a time of day.

use crate::calendar::Field;
use crate::moment::{Clock, DAY, SECOND};
use crate::zone::Zone;

/// The bytes not yet read.
pub(crate) struct Cursor<'a>(pub &'a [u8]);

impl Cursor<'_> {
    #[inline]
    pub fn eat(&mut self, byte: u8) -> bool {
        match self.0 {
            [first, rest @ ..] if *first == byte => {
                self.0 = rest;
                true
            }
            _ => false,
        }
    }

    #[inline]
    pub fn expect(&mut self, byte: u8) -> Option<()> {
        self.eat(byte).then_some(())
    }

    fn eat_any(&mut self, words: &[&str]) -> bool {
        let rest = words.iter().find_map(|word| {
            let (start, rest) = self.0.split_at_checked(word.len())?;
            start.eq_ignore_ascii_case(word.as_bytes()).then_some(rest)
        });
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    /// Also the no-break spaces that browsers and Java put before `PM`.
    #[inline]
    pub fn skip_spaces(&mut self) {
        while let [b' ', rest @ ..] | [0xC2, 0xA0, rest @ ..] | [0xE2, 0x80, 0xAF, rest @ ..] =
            self.0
        {
            self.0 = rest;
        }
    }

    #[inline]
    fn digit(&mut self) -> Option<u32> {
        let [digit @ b'0'..=b'9', rest @ ..] = self.0 else {
            return None;
        };
        self.0 = rest;
        Some(u32::from(digit - b'0'))
    }

    #[inline]
    pub fn digits(&mut self, width: usize) -> Option<u32> {
        (0..width).try_fold(0, |value, _| Some(value * 10 + self.digit()?))
    }

    #[inline]
    pub fn field(&mut self) -> Option<Field> {
        let mut field = Field::default();
        while let Some(digit) = self.digit() {
            if field.width == 4 {
                return None;
            }
            field.value = field.value * 10 + digit;
            field.width += 1;
        }
        (field.width > 0).then_some(field)
    }

    #[inline]
    pub fn clock(&mut self) -> Option<Clock> {
        let hour = self.field().filter(|hour| hour.width <= 2)?.value;
        let separator = *self.0.first().filter(|sign| matches!(sign, b':' | b'.'))?;
        self.expect(separator)?;
        let minute = self.digits(2)?;
        let has_seconds = self.eat(separator);
        let second = if has_seconds { self.digits(2)? } else { 0 };
        self.finish_clock([hour, minute, second], has_seconds)
    }

    /// Reads what may follow the digits of a time: a fraction, AM or PM, and an offset.
    #[inline]
    pub fn finish_clock(&mut self, time: [u32; 3], has_seconds: bool) -> Option<Clock> {
        let [mut hour, minute, second] = time;
        let mut fraction = 0;
        let mut zone = None;
        if has_seconds && (self.eat(b'.') || self.eat(b',') || self.eat_milliseconds_colon()) {
            let mut unit = SECOND / 10;
            fraction = i64::from(self.digit()?) * unit;
            while let Some(digit) = self.digit() {
                unit /= 10;
                fraction += i64::from(digit) * unit;
            }
        }
        if !self.0.is_empty() {
            self.skip_spaces();
            hour = self.half_day(hour)?;
            self.skip_spaces();
            zone = self.zone()?;
            self.skip_spaces();
        }
        let micros = i64::from(hour * 3600 + minute * 60 + second) * SECOND + fraction;
        // ISO 8601 allows 24:00:00 for the end of a day.
        (minute < 60 && second < 60 && micros <= DAY).then_some(Clock { micros, zone })
    }

    #[inline]
    fn half_day(&mut self, hour: u32) -> Option<u32> {
        let (start, rest) = match self.0 {
            // `PST` and `America/Lima` are zones.
            [_, second, third, ..]
                if second.is_ascii_alphabetic() && third.is_ascii_alphabetic() =>
            {
                return Some(hour);
            }
            [b'a' | b'A', rest @ ..] if hour <= 12 => (0, rest),
            [b'p' | b'P', rest @ ..] if (1..=12).contains(&hour) => (12, rest),
            _ => return Some(hour),
        };
        self.0 = rest;
        self.eat_any(&["m", ".m.", ". m.", ".\u{a0}m."])
            .then_some(start + hour % 12)
    }

    /// SQL Server's `2:30:45:123PM`.
    fn eat_milliseconds_colon(&mut self) -> bool {
        let digits = self
            .0
            .iter()
            .skip(1)
            .take_while(|byte| byte.is_ascii_digit());
        digits.count() == 3 && self.eat(b':')
    }

    /// `Some(None)` if there is none.
    #[inline]
    pub fn zone(&mut self) -> Option<Option<Zone>> {
        let name = self.name();
        let is_utc = [&b"Z"[..], b"UTC", b"GMT"]
            .iter()
            .any(|utc| utc.eq_ignore_ascii_case(name));
        if !(is_utc || name.is_empty()) {
            return Zone::named(name).map(Some);
        }
        let offset = match self.0 {
            [b'+' | b'-', ..] => self.offset()?,
            _ if is_utc => 0,
            _ => return Some(None),
        };
        // After the offset, Java, JavaScript and Go say the same again by name.
        self.skip_spaces();
        if let [b'[', .., b']'] | [b'(', .., b')'] = self.0 {
            self.0 = &[];
        } else if !self.name().iter().all(u8::is_ascii_uppercase) {
            return None;
        }
        Some(Some(Zone::Offset(offset)))
    }

    fn name(&mut self) -> &[u8] {
        let is_region = self.0.contains(&b'/');
        let is_part =
            |byte: &&u8| byte.is_ascii_alphabetic() || (is_region && b"/_-".contains(byte));
        let starts = self.0.first().is_some_and(u8::is_ascii_alphabetic);
        let (name, rest) = self.0.split_at(
            self.0
                .iter()
                .take_while(|byte| starts && is_part(byte))
                .count(),
        );
        self.0 = rest;
        name
    }

    /// Seconds east of UTC.
    fn offset(&mut self) -> Option<i32> {
        let sign = if self.eat(b'+') {
            1
        } else {
            self.expect(b'-').map(|()| -1)?
        };
        let Field { value, width } = self.field()?;
        let (hours, minutes) = match width {
            4 => (value / 100, value % 100),
            1 | 2 if self.eat(b':') => (value, self.digits(2)?),
            1 | 2 => (value, 0),
            _ => return None,
        };
        (hours <= 14 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60) as i32)
    }
}
