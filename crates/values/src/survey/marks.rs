//! The decimal mark of a column of numbers.

use serde::{Deserialize, Serialize};

use super::Rest;
use crate::DecimalMark::{self, Comma, Point};
use crate::evidence::{Evidence, Tally};
use crate::number::{self, Plain};
use crate::numeral::Numeral;
use crate::{Ambiguity, ColumnSpec, ColumnType};

pub(super) type Marks = Evidence<DecimalMark>;
type Span = [i64; 2];

const NO_VALUE: Span = [i64::MAX, i64::MIN];
/// For a value that depends on the notation.
const ANY_VALUE: Span = [i64::MIN, i64::MAX];

/// What the kind of file says about its numbers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Text,
    /// Text with `;` between fields, as is usual where commas are decimal marks.
    Semicolons,
    /// JSON and Parquet write their own numbers with a point, whatever the source's CSV files do.
    Native,
    /// The same, but people also type numbers into cells of text.
    Workbook,
}

impl Origin {
    pub fn of(delimiter: Option<char>, format: &str) -> Self {
        match format {
            "csv" if delimiter == Some(';') => Self::Semicolons,
            "csv" => Self::Text,
            "xlsx" | "xlsb" | "xls" | "ods" => Self::Workbook,
            _ => Self::Native,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Numbers {
    column_type: ColumnType,
    own_setting: Option<DecimalMark>,
    marks: Marks,
    bare_points: BarePoints,
    /// Whether a value may be invalid under each mark.
    invalid: [bool; 2],
    span: Span,
}

/// Values like `1.234`: decimals in most files, but thousands in some.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct BarePoints {
    tally: Tally,
    /// What stands before the point.
    least_whole: Option<u64>,
    has_trailing_zero: bool,
    has_fraction: bool,
    /// Of the column's other values, those that are digits alone.
    greatest_undotted: u64,
}

impl BarePoints {
    fn observe(&mut self, numeral: Numeral) {
        let whole = numeral.whole.parse().ok();
        self.least_whole = self.least_whole.into_iter().chain(whole).min();
        self.has_trailing_zero |= numeral.fraction.ends_with('0');
        self.has_fraction |= numeral.fraction != "000";
    }

    fn merge(&mut self, other: &Self) {
        self.tally.merge(&other.tally);
        self.least_whole = self.least_whole.into_iter().chain(other.least_whole).min();
        self.has_trailing_zero |= other.has_trailing_zero;
        self.has_fraction |= other.has_fraction;
        self.greatest_undotted = self.greatest_undotted.max(other.greatest_undotted);
    }

    /// How many things about them no writer of decimals would do.
    fn signs_of_thousands(&self, column_type: ColumnType) -> usize {
        let Some(least) = self.least_whole else {
            return 0;
        };
        let undotted = self.greatest_undotted;
        // Some styles leave four digits ungrouped.
        let is_mixed = (1..if least < 10 { 1000 } else { 10_000 }).contains(&undotted);
        let signs = [
            // A writer that pads `1.2` to `1.200` pads `950` too.
            is_mixed && self.has_trailing_zero && undotted >= 20,
            is_mixed && undotted >= 100 && undotted > least * 10,
            column_type == ColumnType::Int && self.has_fraction && (is_mixed || undotted == 0),
        ];
        signs.into_iter().filter(|sign| *sign).count()
    }
}

impl Numbers {
    pub fn new(spec: &ColumnSpec) -> Self {
        Self {
            column_type: spec.column_type,
            own_setting: spec.notation.decimal_mark,
            marks: Marks::default(),
            bare_points: BarePoints::default(),
            invalid: [false; 2],
            span: NO_VALUE,
        }
    }

    pub fn observe<'a>(&mut self, column: &str, cells: impl Iterator<Item = (&'a str, u64)>) {
        let mut scratch = String::new();
        for (cell, times) in cells {
            let integer = match Plain::read(cell, Point) {
                // Only with three decimals could the point be a group separator.
                Some(plain) if plain.scale != Some(3) => {
                    self.observe_plain(column, cell, plain, times)
                }
                _ => {
                    self.observe_numeral(column, cell, times, &mut scratch);
                    None
                }
            };
            self.widen(integer.map_or(ANY_VALUE, |value| [value; 2]));
        }
    }

    /// Returns the value of an integer that reads the same in every notation.
    #[inline]
    fn observe_plain(&mut self, column: &str, cell: &str, plain: Plain, times: u64) -> Option<i64> {
        let integer = (self.column_type == ColumnType::Int)
            .then(|| plain.int())
            .flatten();
        let fits = match self.column_type {
            ColumnType::Int => integer.is_some(),
            ColumnType::Decimal { precision, scale } => {
                number::decimal(cell, Point, precision, scale).is_some()
            }
            _ => true,
        };
        if !fits {
            self.invalid = [true; 2];
        }
        if plain.scale.is_some() {
            self.invalid[Comma as usize] = true;
            self.marks.only(Point, Comma).add(column, cell, times);
            return None;
        }
        self.bare_points.greatest_undotted = self.bare_points.greatest_undotted.max(plain.digits);
        integer
    }

    fn observe_numeral(&mut self, column: &str, cell: &str, times: u64, scratch: &mut String) {
        let readings = DecimalMark::ALL.map(|mark| Numeral::read(cell, mark));
        for (mark, reading) in DecimalMark::ALL.into_iter().zip(readings) {
            let mut fits = || match self.column_type {
                ColumnType::Int => number::int(cell, mark).is_some(),
                ColumnType::Decimal { precision, scale } => {
                    number::decimal(cell, mark, precision, scale).is_some()
                }
                _ => number::double(cell, mark, scratch).is_some(),
            };
            let invalid = &mut self.invalid[mark as usize];
            *invalid = *invalid || reading.is_none() || !fits();
        }
        let tally = match readings {
            [Some(_), None] => self.marks.only(Point, Comma),
            [None, Some(_)] => self.marks.only(Comma, Point),
            [Some(point), Some(comma)] if point.power() != comma.power() => {
                // Money seldom has three decimals, so `$1.234` gets no benefit of the doubt.
                if point.fraction.is_empty() || point.has_currency() {
                    self.marks.split(Point, Comma)
                } else {
                    self.bare_points.observe(point);
                    &mut self.bare_points.tally
                }
            }
            _ => return,
        };
        tally.add(column, cell, times);
    }

    #[inline]
    fn widen(&mut self, [least, greatest]: Span) {
        self.span = [self.span[0].min(least), self.span[1].max(greatest)];
    }

    pub fn merge(&mut self, other: &Self) {
        self.marks.merge(&other.marks);
        self.bare_points.merge(&other.bare_points);
        self.invalid = [0, 1].map(|mark| self.invalid[mark] | other.invalid[mark]);
        self.widen(other.span);
    }

    pub fn span(&self) -> Option<Span> {
        Some(self.span).filter(|span| ![NO_VALUE, ANY_VALUE].contains(span))
    }

    pub fn is_clean(&self, mark: DecimalMark) -> bool {
        !self.invalid[mark as usize]
    }

    pub fn is_contested(&self) -> bool {
        self.evidence(Origin::Native).is_contested()
    }

    pub fn has_only_bare_points(&self, origin: Origin) -> bool {
        self.bare_points.tally.count > 0
            && self.marks.decide() == Ok(None)
            && !self.is_native(origin)
    }

    fn is_native(&self, origin: Origin) -> bool {
        // A workbook's own numbers are written with no zero at the end.
        origin == Origin::Native
            || (origin == Origin::Workbook && !self.bare_points.has_trailing_zero)
    }

    fn evidence(&self, origin: Origin) -> Marks {
        let mut marks = self.marks.clone();
        if self.is_native(origin) {
            marks.only(Point, Comma).merge(&self.bare_points.tally);
        }
        marks
    }

    pub fn tell(&self, origin: Origin, rest: &mut Rest) {
        if self.own_setting.is_none() {
            let marks = self.evidence(origin);
            rest.has_column_of_commas |= marks.count(Comma, Point) > marks.count(Point, Comma);
            rest.typed_marks.hear(&marks);
        }
    }

    /// `set` is the source's setting.
    pub fn decide(
        &self,
        set: Option<DecimalMark>,
        origin: Origin,
        rest: &Rest,
    ) -> Result<Option<DecimalMark>, Ambiguity> {
        let mut marks = self.evidence(origin);
        let (points, commas) = (marks.count(Point, Comma), marks.count(Comma, Point));
        if self.is_native(origin) && points > 0 && commas == 0 {
            return Ok(Some(Point));
        }
        if let Some(mark) = self.own_setting.or(set) {
            return Ok(Some(mark));
        }
        let is_open = points + commas == 0;
        let signs = self.bare_points.signs_of_thousands(self.column_type);
        let favours_point = origin != Origin::Semicolons
            && if is_open {
                Self::looks_like_decimals(signs, rest)
            } else {
                points > commas
            };
        if !favours_point {
            marks.split(Point, Comma).merge(&self.bare_points.tally);
        }
        let doubt = match marks.decide() {
            Err(doubt) if is_open => doubt,
            Ok(None) if self.bare_points.tally.count > 0 => return Ok(Some(Point)),
            verdict => return verdict,
        };
        for others in [&rest.typed_marks, &rest.text_marks] {
            marks.hear(others);
            match marks.decide() {
                // Coordinates have points even in files whose counts are grouped by them.
                Ok(Some(Point)) if signs > 1 => break,
                Err(still) if still.is_open() => {}
                verdict => return verdict,
            }
        }
        Err(doubt)
    }

    /// Whether nothing in the file suggests that the bare points stand between thousands.
    fn looks_like_decimals(signs: usize, rest: &Rest) -> bool {
        let has_points = rest.typed_marks.count(Point, Comma) > 0;
        let has_hint = signs > 0 || rest.text_marks.count(Comma, Point) > 0;
        !rest.has_column_of_commas && signs < 2 && (has_points || !has_hint)
    }
}
