//! When something recurs.

use std::fmt;

use chrono::{DateTime, SubsecRound, Timelike, Utc};
use chrono_tz::Tz;
use croner::{Cron, parser::CronParser};

/// A cron expression that has a next occurrence, and the zone of its hours.
#[derive(Clone, PartialEq)]
pub struct Schedule {
    expression: String,
    cron: Cron,
    timezone: Tz,
}

impl Schedule {
    /// `None` for `off`.
    pub(crate) fn parse(expression: &str, timezone: Tz) -> Result<Option<Self>, String> {
        let expression = expression.trim();
        if matches!(expression, "" | "off") {
            return Ok(None);
        }
        // Quartz and EventBridge write `0/15` for `*/15`.
        let parser = CronParser::builder().sloppy_ranges(true).build();
        let cron = parser.parse(expression).map_err(|error| {
            let error = error.to_string();
            format!(
                "{expression:?} is not a cron expression ({}); write minute, hour, day, month \
                 and weekday, such as \"*/15 * * * *\", or \"off\"",
                error.trim_end_matches('.')
            )
        })?;
        let schedule = Self {
            expression: expression.to_owned(),
            cron,
            timezone,
        };
        match schedule.next_after(DateTime::UNIX_EPOCH) {
            Some(_) => Ok(Some(schedule)),
            None => Err(format!(
                "{expression:?} never comes; check its day and month"
            )),
        }
    }

    /// The first occurrence that is later than `time`.
    pub fn next_after(&self, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let local = time.trunc_subsecs(0).with_timezone(&self.timezone);
        Some(self.cron.find_next_occurrence(&local, false).ok()?.to_utc())
    }

    /// The last occurrence that is earlier than `time`.
    pub fn last_before(&self, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let local = time.trunc_subsecs(0).with_timezone(&self.timezone);
        let is_past = local < time;
        Some(
            self.cron
                .find_previous_occurrence(&local, is_past)
                .ok()?
                .to_utc(),
        )
    }

    /// The next few times with their weekdays, by which a person can check the expression.
    pub fn upcoming(&self) -> Vec<String> {
        let times = std::iter::successors(Some(Utc::now()), |time| self.next_after(*time));
        times.skip(1).take(3).map(|time| self.spell(time)).collect()
    }

    /// As its own zone's clocks show it.
    pub fn spell(&self, time: DateTime<Utc>) -> String {
        let format = if time.second() == 0 {
            "%a %F %R %Z"
        } else {
            "%a %F %T %Z"
        };
        time.with_timezone(&self.timezone)
            .format(format)
            .to_string()
    }

    /// A warning, if it looks written for Quartz or EventBridge, which number the weekdays otherwise.
    pub fn doubt(&self) -> Option<String> {
        let fields = Vec::from_iter(self.expression.split_whitespace());
        let weekdays = fields.get(5).or(fields.get(4))?;
        let is_numbered = weekdays.starts_with(|sign: char| sign.is_ascii_digit());
        (is_numbered && fields.contains(&"?")).then(|| {
            format!(
                "in {:?}, weekday 1 is Monday, where Quartz means Sunday. Write names such as MON-FRI",
                self.expression
            )
        })
    }
}

impl fmt::Debug for Schedule {
    /// Equal schedules are shown alike.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.timezone {
            Tz::UTC => f.write_str(&self.expression),
            zone => write!(f, "{} ({zone})", self.expression),
        }
    }
}
