//! The order of day, month and year in a column of dates.

use chrono_tz::Tz;

use serde::{Deserialize, Serialize};

use super::Rest;
use crate::DateOrder::{self, Dmy, Mdy, Ymd};
use crate::calendar::Day;
use crate::evidence::Evidence;
use crate::moment::Moment;
use crate::{Ambiguity, ColumnType};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Moments {
    setting: Option<DateOrder>,
    orders: Evidence<DateOrder>,
    /// Whether a value may be invalid under each order.
    invalid: [bool; 3],
    /// The numbers that stand first, and those that stand last, in dates like `26.06.24`. A bit for each.
    ends: [u128; 2],
    /// Whether any is written with other signs than dots.
    has_other_signs: bool,
}

impl Moments {
    pub fn new(setting: Option<DateOrder>) -> Self {
        Self {
            setting,
            ..Self::default()
        }
    }

    #[inline]
    pub fn observe(
        &mut self,
        column: &str,
        column_type: ColumnType,
        zone: Option<Tz>,
        cell: &str,
        times: u64,
    ) {
        let Some(moment) = Moment::read(cell) else {
            self.invalid = [true; 3];
            return;
        };
        let fits = |order| match column_type {
            ColumnType::Date => moment.date(order).is_some(),
            _ => moment.timestamp(order, zone).is_some(),
        };
        if let Day::Known(_) = moment.day {
            if !fits(None) {
                self.invalid = [true; 3];
            }
            return;
        }
        for order in DateOrder::ALL {
            let invalid = &mut self.invalid[order as usize];
            let is_ruled_out = self.setting.is_some_and(|set| set != order);
            *invalid = *invalid || is_ruled_out || !fits(Some(order));
        }
        if self.setting.is_none() {
            weigh(&mut self.orders, column, cell, moment.day, times);
        }
        if let Day::Unordered([first, _, last]) = moment.day {
            self.has_other_signs |= cell.as_bytes()[first.width] != b'.';
            if first.width <= 2 && last.width <= 2 {
                self.ends[0] |= 1 << first.value;
                self.ends[1] |= 1 << last.value;
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.orders.merge(&other.orders);
        self.invalid = [0, 1, 2].map(|order| self.invalid[order] | other.invalid[order]);
        self.ends = [0, 1].map(|end| self.ends[end] | other.ends[end]);
        self.has_other_signs |= other.has_other_signs;
    }

    pub fn is_clean(&self, order: Option<DateOrder>) -> bool {
        match order {
            Some(order) => !self.invalid[order as usize],
            None => !self.invalid.contains(&true) && self.orders.decide().is_ok(),
        }
    }

    pub fn tell(&self, rest: &mut Rest) {
        rest.typed_orders.hear(&self.orders);
    }

    pub fn decide(&self, rest: &Rest) -> Result<Option<DateOrder>, Ambiguity> {
        if self.setting.is_some() {
            return Ok(self.setting);
        }
        let mut orders = self.orders.clone();
        // A value that can only start with its year is left to raise its doubt.
        if self.ends_in_years() && self.invalid[..2].contains(&false) {
            for order in [Dmy, Mdy] {
                let both = std::mem::take(orders.split(order, Ymd));
                orders.only(order, Ymd).merge(&both);
            }
        }
        for others in [&rest.typed_orders, &rest.text_orders] {
            match orders.decide() {
                Err(doubt) if doubt.is_open() => orders.hear(others),
                verdict => return verdict,
            }
        }
        orders.decide()
    }

    /// A file's days vary more than its years.
    fn ends_in_years(&self) -> bool {
        /// A series that has a date each month, for many years, has it on one of these days.
        const FIRSTS_AND_LASTS: u128 = 1 << 1 | 0b1111 << 28;
        let [first, last] = self
            .ends
            .map(|bits| 128_u32.saturating_sub(bits.leading_zeros() + bits.trailing_zeros()));
        let varies_more = match self.has_other_signs {
            true => last <= 2 && first >= 10 && self.ends[0].count_ones() >= 4,
            // Very few write the year first with dots.
            false => first > last,
        };
        varies_more && self.ends[1] & !FIRSTS_AND_LASTS != 0
    }
}

pub(super) fn weigh(
    orders: &mut Evidence<DateOrder>,
    column: &str,
    cell: &str,
    day: Day,
    times: u64,
) {
    let readings = DateOrder::ALL.map(|order| (order, day.in_order(order)));
    for [(a, by_a), (b, by_b)] in [[0, 1], [0, 2], [1, 2]].map(|pair| pair.map(|i| readings[i])) {
        match (by_a, by_b) {
            (Some(_), None) => orders.only(a, b).add(column, cell, times),
            // Year first is never inferred: one mistyped `31/02/24` would choose it.
            (None, Some(_)) if b != Ymd => orders.only(b, a).add(column, cell, times),
            _ if by_a != by_b => orders.split(a, b).add(column, cell, times),
            _ => {}
        }
    }
}
