//! What may follow a time of day to say where on earth it was.

use chrono::{DateTime, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{OffsetName, TZ_VARIANTS, Tz, TzOffset};

/// With hours east of UTC. `CST`, `IST` and `BST` are left out, as each stands for several zones.
const ABBREVIATIONS: &[(&str, i32)] = &[
    ("PST", -8),
    ("PDT", -7),
    ("MST", -7),
    ("MDT", -6),
    ("CDT", -5),
    ("EST", -5),
    ("EDT", -4),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("HKT", 8),
    ("SGT", 8),
    ("JST", 9),
    ("KST", 9),
    ("AEST", 10),
    ("AEDT", 11),
    ("NZST", 12),
    ("NZDT", 13),
];

#[derive(Debug, Clone, Copy)]
pub(crate) enum Zone {
    /// Seconds east of UTC.
    Offset(i32),
    Region(Tz),
    /// Three or four capitals, filled out with a space.
    Abbreviation([u8; 4]),
}

impl Zone {
    /// `CET`, or `Europe/Paris` in any case.
    pub fn named(name: &[u8]) -> Option<Self> {
        match *name {
            _ if name.contains(&b'/') => {
                let is_named = |zone: &&Tz| zone.name().as_bytes().eq_ignore_ascii_case(name);
                TZ_VARIANTS.iter().find(is_named).copied().map(Self::Region)
            }
            _ if !name.iter().all(u8::is_ascii_uppercase) => None,
            [a, b, c] => Some(Self::Abbreviation([a, b, c, b' '])),
            [a, b, c, d] => Some(Self::Abbreviation([a, b, c, d])),
            _ => None,
        }
    }

    /// Seconds east of UTC at a wall clock, given in microseconds. An abbreviation means what it does in
    /// the source's `timezone`, if it is in use there at that time.
    #[inline]
    pub fn offset(self, wall: i64, timezone: Option<Tz>) -> Option<i32> {
        let wall = || DateTime::from_timestamp_micros(wall).map(|wall| wall.naive_utc());
        let seconds = |offset: TzOffset| offset.fix().local_minus_utc();
        match self {
            Self::Offset(offset) => Some(offset),
            Self::Region(zone) => offset_in(zone, wall()?).map(seconds),
            Self::Abbreviation(name) => {
                let (name, wall) = (str::from_utf8(&name).ok()?.trim_end(), wall()?);
                let local = timezone.map(|zone| zone.offset_from_local_datetime(&wall));
                let mut local = local
                    .into_iter()
                    .flat_map(|all| [all.earliest(), all.latest()])
                    .flatten();
                let known = || ABBREVIATIONS.iter().find(|(known, _)| *known == name);
                (local
                    .find(|offset| offset.abbreviation() == Some(name))
                    .map(seconds))
                .or_else(|| known().map(|(_, hours)| hours * 3600))
            }
        }
    }
}

/// A repeated hour takes its earlier instant. A skipped hour takes the offset from before the
/// change, which moves it forward by the length of the gap.
fn offset_in(zone: Tz, wall: NaiveDateTime) -> Option<TzOffset> {
    let day_before = || wall.checked_sub_signed(TimeDelta::days(1));
    (zone.offset_from_local_datetime(&wall).earliest())
        .or_else(|| Some(zone.offset_from_utc_datetime(&day_before()?)))
}
