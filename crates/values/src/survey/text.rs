//! What a column of text says about the notation of the typed columns beside it.
//!
//! It has a say only if all of it is quantities, or all of it dates. A version, an address or a sort code has none.

use serde::{Deserialize, Serialize};

use super::marks::Marks;
use super::{Rest, orders};
use crate::DecimalMark::{Comma, Point};
use crate::calendar::Day;
use crate::cell::is_missing;
use crate::evidence::Evidence;
use crate::moment::Moment;
use crate::number::Plain;
use crate::numeral::Numeral;
use crate::{DateOrder, DecimalMark};

/// A list, since any word would let in `2.0 TDI` and `4.1 beta`.
const UNITS: &[&str] = &[
    "K", "k", "M", "B", "bn", "Mio", "Mio.", "Mrd", "Mrd.", "‰", "g", "kg", "t", "mm", "cm", "m",
    "km", "m²", "m³", "ml", "l", "h", "kW", "kWh", "°C", "KB", "MB", "GB",
];

/// Each is `None` once a value has shown that the column is not of that kind.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Hints {
    marks: Option<Box<Marks>>,
    orders: Option<Box<Evidence<DateOrder>>>,
}

impl Default for Hints {
    fn default() -> Self {
        Self {
            marks: Some(Box::default()),
            orders: Some(Box::default()),
        }
    }
}

impl Hints {
    pub fn observe<'a>(&mut self, column: &str, cells: impl Iterator<Item = &'a str>) {
        for cell in cells.filter(|cell| !is_missing(cell)) {
            self.marks
                .take_if(|marks| weigh_quantity(marks, column, cell).is_none());
            self.orders
                .take_if(|orders| weigh_date(orders, column, cell).is_none());
            if self.marks.is_none() && self.orders.is_none() {
                return;
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.marks.take_if(|ours| {
            other
                .marks
                .as_ref()
                .map(|theirs| ours.merge(theirs))
                .is_none()
        });
        self.orders.take_if(|ours| {
            other
                .orders
                .as_ref()
                .map(|theirs| ours.merge(theirs))
                .is_none()
        });
    }

    pub fn tell(&self, rest: &mut Rest) {
        if let Some(marks) = self.marks.as_ref().filter(|marks| !marks.is_contested()) {
            rest.text_marks.hear(marks);
        }
        if let Some(orders) = self.orders.as_ref().filter(|orders| !orders.is_contested()) {
            rest.text_orders.hear(orders);
        }
    }
}

/// `None` if the cell is no quantity.
fn weigh_quantity(marks: &mut Marks, column: &str, cell: &str) -> Option<()> {
    if Plain::read(cell, Point).is_some() {
        return Some(());
    }
    let end = cell
        .rfind(|sign: char| sign.is_ascii_digit())
        .map_or(0, |last| last + 1);
    let has_unit = UNITS.contains(&cell[end..].trim_start());
    let figure = if has_unit { &cell[..end] } else { cell };
    let (reader, other, numeral) = match DecimalMark::ALL.map(|mark| Numeral::read(figure, mark)) {
        [None, None] => return None,
        [Some(_), Some(_)] => return Some(()),
        [Some(numeral), None] => (Point, Comma, numeral),
        [None, Some(numeral)] => (Comma, Point, numeral),
    };
    // `1,2` may be a list, `4.10` a version, and `10.128.200.254` an address.
    let is_decimal = match numeral.fraction.len() {
        0 => false,
        places => numeral.is_grouped() || (reader == Comma && places > 1),
    };
    if has_unit || numeral.unit.is_some() || is_decimal {
        marks.only(reader, other).add(column, cell, 1);
    }
    Some(())
}

/// `None` if the cell is no date with a whole year.
fn weigh_date(evidence: &mut Evidence<DateOrder>, column: &str, cell: &str) -> Option<()> {
    let day = Moment::read(cell)?.day;
    let is_date = DateOrder::ALL
        .iter()
        .any(|order| day.in_order(*order).is_some());
    (is_date && matches!(day, Day::Unordered([_, _, year]) if year.width == 4))
        .then(|| orders::weigh(evidence, column, cell, day, 1))
}
