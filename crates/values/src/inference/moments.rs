//! Whether values that read as dates are meant as dates.

use std::collections::BTreeSet;

use chrono::{Datelike, NaiveDate};

use super::{Inferred, quoted};
use crate::calendar::Day;
use crate::moment::Moment;
use crate::{ColumnType, DateOrder};

/// So many different codes would not all be valid dates by chance.
const CONVINCING: usize = 8;

#[derive(Debug, Clone, Default)]
pub(super) struct Moments {
    /// The first value that is not a date in each order.
    refused: [Option<String>; 3],
    has_time_of_day: bool,
    /// Values like `20-11-43`, for as long as there are few and no others.
    codes: BTreeSet<String>,
    is_more_than_codes: bool,
    /// The latest date with a two-digit year.
    latest_short: Option<(NaiveDate, String)>,
}

impl Moments {
    /// `None` if the cell is no date in any order.
    pub fn observe(&mut self, cell: &str) -> Option<()> {
        let is_version = cell.len() < "01.02.24".len() && cell.contains('.');
        let moment = Moment::read(cell).filter(|_| !is_version)?;
        let readings = DateOrder::ALL.map(|order| {
            moment
                .timestamp(Some(order), None)
                .and(moment.day.in_order(order))
        });
        let date = readings.into_iter().flatten().next()?;
        for (refused, _) in self
            .refused
            .iter_mut()
            .zip(readings)
            .filter(|(_, date)| date.is_none())
        {
            refused.get_or_insert_with(|| quoted(cell));
        }
        self.has_time_of_day |= moment.clock.is_some();

        let is_code = matches!(cell.as_bytes(), [_, _, b'-', _, _, b'-', _, _]);
        if is_code && !self.is_more_than_codes {
            self.codes.insert(quoted(cell));
        }
        self.is_more_than_codes |= !is_code || self.codes.len() >= CONVINCING;
        let is_short = match moment.day {
            Day::Known(_) => false,
            Day::ShortYear(_) => true,
            Day::Unordered([_, _, year]) => year.width == 2,
        };
        if is_short
            && self
                .latest_short
                .as_ref()
                .is_none_or(|(latest, _)| date > *latest)
        {
            self.latest_short = Some((date, quoted(cell)));
        }
        Some(())
    }

    pub fn conclude(&self, today: NaiveDate) -> Inferred {
        let text = |remark| Inferred::remarking(ColumnType::Text, remark);
        if let [Some(dmy), Some(mdy), Some(_)] = &self.refused {
            return text(format!("{mdy} and {dmy} are not dates in the same order"));
        }
        if let Some(code) = self.codes.first().filter(|_| !self.is_more_than_codes) {
            return text(format!(
                "{code} could be a date or a code; if it is a date, make the column one"
            ));
        }
        let future = self
            .latest_short
            .as_ref()
            .filter(|(date, _)| date.year() > today.year());
        Inferred {
            column_type: if self.has_time_of_day { ColumnType::Timestamp } else { ColumnType::Date },
            remark: future.map(|(date, cell)| {
                format!("{cell} is read as in {}; if a century earlier is meant, keep it as text and mend it in SQL", date.year())
            }),
        }
    }
}
