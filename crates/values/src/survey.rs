//! Decides a file's notation from all of its values.

use std::collections::BTreeMap;

use arrow_array::StringArray;

use crate::{
    Ambiguity, ColumnSpec, ColumnType, Conventions, DateOrder,
    DecimalMark::{self, Comma, Point},
    Notation,
    calendar::Day,
    cell,
    evidence::{Evidence, Tally},
    iso::IsoReader,
    moment::Moment,
    number::{self, Plain},
    numeral::Numeral,
    parse,
};

/// Sees every value of one file, in any order and in any number of pieces. All columns pool their
/// evidence, since one program wrote them all.
#[derive(Debug, Clone)]
pub struct Survey {
    conventions: Conventions,
    marks: Evidence<DecimalMark>,
    /// Values like `1.234`: decimals in most files, but thousands in some. `decide` weighs them
    /// once it knows what kind of file this is.
    bare_points: Tally,
    orders: Evidence<DateOrder>,
    /// Whether a value may be invalid whatever the notation, under each mark, and under each order.
    has_invalid: bool,
    invalid_by_mark: [bool; 2],
    invalid_by_order: [bool; 3],
    /// The least and the greatest value of each column of integers.
    spans: BTreeMap<String, Span>,
    scratch: String,
}

type Span = [i64; 2];

const NO_VALUE: Span = [i64::MAX, i64::MIN];
/// For a value that depends on the notation.
const ANY_VALUE: Span = [i64::MIN, i64::MAX];

fn widen(span: &mut Span, [least, greatest]: Span) {
    *span = [span[0].min(least), span[1].max(greatest)];
}

impl Survey {
    pub fn new(conventions: &Conventions) -> Self {
        Self {
            conventions: conventions.clone(),
            marks: Evidence::new(),
            bare_points: Tally::default(),
            orders: Evidence::new(),
            has_invalid: false,
            invalid_by_mark: [false; 2],
            invalid_by_order: [false; 3],
            spans: BTreeMap::new(),
            scratch: String::new(),
        }
    }

    pub fn observe(&mut self, column: &str, spec: &ColumnSpec, text: &StringArray) {
        self.observe_repeated(column, spec, text, std::iter::repeat(1));
    }

    /// The same as observing each value of `text` as many times as `counts` says, which is at least once.
    pub fn observe_repeated(
        &mut self,
        column: &str,
        spec: &ColumnSpec,
        text: &StringArray,
        counts: impl Iterator<Item = u64>,
    ) {
        let cells = text
            .iter()
            .zip(counts)
            .filter_map(|(value, times)| Some((cell::content(value?)?, times)));
        match spec.column_type {
            ColumnType::Text => {}
            ColumnType::Int => {
                let mut span = NO_VALUE;
                for (cell, times) in cells {
                    let value = self.observe_number(column, ColumnType::Int, cell, times);
                    widen(&mut span, value.map_or(ANY_VALUE, |value| [value; 2]));
                }
                self.widen(column, span);
            }
            ColumnType::Double | ColumnType::Decimal { .. } => {
                cells.for_each(|(cell, times)| {
                    self.observe_number(column, spec.column_type, cell, times);
                });
            }
            ColumnType::Date | ColumnType::Timestamp if spec.format.is_none() => {
                // An ISO timestamp is valid, and no evidence of any order.
                let keeps_wall_clock = spec.column_type == ColumnType::Timestamp
                    && self.conventions.timezone.is_none();
                let mut iso = IsoReader::default();
                if keeps_wall_clock && iso.all(text).is_some() {
                    return;
                }
                for (cell, times) in cells {
                    if !keeps_wall_clock || iso.wall_clock(cell).is_none() {
                        self.observe_moment(column, spec.column_type, cell, times);
                    }
                }
            }
            // These hold no evidence, and only need checking.
            ColumnType::Bool | ColumnType::Date | ColumnType::Timestamp => {
                let zone = self.conventions.timezone;
                self.has_invalid = self.has_invalid
                    || !parse(text, spec, Notation::default(), zone)
                        .invalid
                        .is_empty();
            }
        }
    }

    /// Takes in what a survey of another part of the same file saw.
    pub fn merge(&mut self, other: &Self) {
        self.marks.merge(&other.marks);
        self.bare_points.merge(&other.bare_points);
        self.orders.merge(&other.orders);
        self.has_invalid |= other.has_invalid;
        let ours = self
            .invalid_by_mark
            .iter_mut()
            .chain(&mut self.invalid_by_order);
        ours.zip(other.invalid_by_mark.iter().chain(&other.invalid_by_order))
            .for_each(|(ours, theirs)| *ours |= theirs);
        for (column, span) in &other.spans {
            self.widen(column, *span);
        }
    }

    fn widen(&mut self, column: &str, span: Span) {
        widen(self.spans.entry(column.into()).or_insert(NO_VALUE), span);
    }

    /// The least and the greatest value of those columns of integers that have digits alone.
    pub fn spans(&self) -> BTreeMap<String, [i64; 2]> {
        let mut spans = self.spans.clone();
        spans.retain(|_, span| ![NO_VALUE, ANY_VALUE].contains(span));
        spans
    }

    /// `delimiter` and `format` are what the file was read with, such as `;` and `csv`.
    pub fn decide(&self, delimiter: Option<char>, format: &str) -> Result<Notation, Ambiguity> {
        let format = format.to_ascii_lowercase();
        let has_native_numbers = format.contains("json") || format == "parquet";
        Ok(Notation {
            decimal_mark: self.decide_mark(delimiter, has_native_numbers)?,
            date_order: match self.conventions.date_order {
                Some(order) => Some(order),
                None => self.orders.decide()?,
            },
        })
    }

    /// Whether [`Survey::decide`] has to weigh some values against others. If not, it makes no
    /// difference how many times each was observed.
    pub fn is_contested(&self) -> bool {
        let mut marks = self.marks.clone();
        marks.only(Point, Comma).merge(&self.bare_points);
        marks.is_contested() || self.orders.is_contested()
    }

    /// True only if every value seen is sure to be valid in this notation.
    pub fn is_clean(&self, notation: Notation) -> bool {
        let has_invalid_date = match notation.date_order {
            Some(order) => self.invalid_by_order[order as usize],
            None => self.invalid_by_order.contains(&true) || self.orders.decide().is_err(),
        };
        let mark = notation.decimal_mark.unwrap_or(Point);
        !(self.has_invalid || self.invalid_by_mark[mark as usize] || has_invalid_date)
    }

    fn decide_mark(
        &self,
        delimiter: Option<char>,
        has_native_numbers: bool,
    ) -> Result<Option<DecimalMark>, Ambiguity> {
        let mut marks = self.marks.clone();
        let points = marks.only(Point, Comma).count;
        let commas = marks.only(Comma, Point).count;
        let has_bare_points = self.bare_points.count > 0;

        // JSON and Parquet write their own numbers with a point, whatever the source's CSV files do.
        if has_native_numbers && commas == 0 && (points > 0 || has_bare_points) {
            return Ok(Some(Point));
        }
        if let Some(mark) = self.conventions.decimal_mark {
            return Ok(Some(mark));
        }
        let favours_point = delimiter != Some(';') && (commas == 0 || points > commas);
        if has_native_numbers {
            marks.only(Point, Comma).merge(&self.bare_points);
        }
        if !favours_point {
            marks.split(Point, Comma).merge(&self.bare_points);
        }
        Ok(marks.decide()?.or(has_bare_points.then_some(Point)))
    }

    /// Returns the value of an integer that reads the same in every notation.
    #[inline]
    fn observe_number(
        &mut self,
        column: &str,
        column_type: ColumnType,
        cell: &str,
        times: u64,
    ) -> Option<i64> {
        match Plain::read(cell, Point) {
            // Only with three decimals could the point be a group separator.
            Some(plain) if plain.scale != Some(3) => {
                let integer = (column_type == ColumnType::Int)
                    .then(|| plain.int())
                    .flatten();
                let fits = match column_type {
                    ColumnType::Int => integer.is_some(),
                    ColumnType::Double => true,
                    _ => self.fits(column_type, cell, Point),
                };
                self.has_invalid |= !fits;
                if plain.scale.is_some() {
                    self.invalid_by_mark[Comma as usize] = true;
                    self.marks.only(Point, Comma).add(column, cell, times);
                }
                integer.filter(|_| plain.scale.is_none())
            }
            _ => {
                self.observe_numeral(column, column_type, cell, times);
                None
            }
        }
    }

    fn observe_numeral(&mut self, column: &str, column_type: ColumnType, cell: &str, times: u64) {
        let readings = DecimalMark::ALL.map(|mark| Numeral::read(cell, mark));
        for (mark, reading) in DecimalMark::ALL.into_iter().zip(readings) {
            if !self.invalid_by_mark[mark as usize] {
                let fits = reading.is_some() && self.fits(column_type, cell, mark);
                self.invalid_by_mark[mark as usize] = !fits;
            }
        }
        let tally = match readings {
            [Some(_), None] => self.marks.only(Point, Comma),
            [None, Some(_)] => self.marks.only(Comma, Point),
            [Some(point), Some(comma)] if point.power() != comma.power() => {
                // Money seldom has three decimals, so `$1.234` gets no benefit of the doubt.
                if point.fraction.is_empty() || point.has_currency {
                    self.marks.split(Point, Comma)
                } else {
                    &mut self.bare_points
                }
            }
            _ => return,
        };
        tally.add(column, cell, times);
    }

    fn fits(&mut self, column_type: ColumnType, cell: &str, mark: DecimalMark) -> bool {
        match column_type {
            ColumnType::Int => number::int(cell, mark).is_some(),
            ColumnType::Decimal { precision, scale } => {
                number::decimal(cell, mark, precision, scale).is_some()
            }
            _ => number::double(cell, mark, &mut self.scratch).is_some(),
        }
    }

    #[inline]
    fn observe_moment(&mut self, column: &str, column_type: ColumnType, cell: &str, times: u64) {
        let Some(moment) = Moment::read(cell) else {
            self.has_invalid = true;
            return;
        };
        let zone = self.conventions.timezone;
        let fits = |order| match column_type {
            ColumnType::Date => moment.date(order).is_some(),
            _ => moment.timestamp(order, zone).is_some(),
        };
        if let Day::Known(_) = moment.day {
            self.has_invalid |= !fits(None);
            return;
        }
        for order in DateOrder::ALL {
            let invalid = &mut self.invalid_by_order[order as usize];
            let is_ruled_out = self.conventions.date_order.is_some_and(|set| set != order);
            *invalid = *invalid || is_ruled_out || !fits(Some(order));
        }
        if self.conventions.date_order.is_none() {
            self.weigh_orders(column, cell, moment.day, times);
        }
    }

    fn weigh_orders(&mut self, column: &str, cell: &str, day: Day, times: u64) {
        let readings = DateOrder::ALL.map(|order| (order, day.in_order(order)));
        for [(a, by_a), (b, by_b)] in [[0, 1], [0, 2], [1, 2]].map(|pair| pair.map(|i| readings[i]))
        {
            match (by_a, by_b) {
                (Some(_), None) => self.orders.only(a, b).add(column, cell, times),
                // Year first is never inferred: one mistyped `31/02/24` would choose it.
                (None, Some(_)) if b != DateOrder::Ymd => {
                    self.orders.only(b, a).add(column, cell, times)
                }
                _ if by_a != by_b => self.orders.split(a, b).add(column, cell, times),
                _ => {}
            }
        }
    }
}
