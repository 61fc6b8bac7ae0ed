//! Decides the notation of each of a file's columns.
//!
//! A setting comes first, then the column's own values, then the file's other typed columns, and then its text.

mod marks;
mod orders;
mod text;

use std::collections::BTreeMap;

use arrow_array::StringArray;
use serde::{Deserialize, Serialize};

use self::marks::{Marks, Numbers, Origin};
use self::orders::Moments;
use self::text::Hints;
use crate::cell::Cells;
use crate::evidence::Evidence;
use crate::iso::IsoReader;
use crate::{
    Ambiguity, ColumnSpec, ColumnType, Conventions, DateOrder, DecimalMark, Notation, Notations,
    parse,
};

/// Sees every value of one file, in any order and in any number of pieces.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    conventions: Conventions,
    numbers: BTreeMap<String, Numbers>,
    moments: BTreeMap<String, Moments>,
    texts: BTreeMap<String, Hints>,
    /// Whether a value is invalid in a column that has no notation.
    has_invalid: bool,
}

/// What all of a file's columns say, for those whose own values leave a doubt.
#[derive(Default)]
struct Rest {
    typed_marks: Marks,
    /// Whether that is more than a stray value.
    has_column_of_commas: bool,
    text_marks: Marks,
    typed_orders: Evidence<DateOrder>,
    text_orders: Evidence<DateOrder>,
}

impl Survey {
    pub fn new(conventions: &Conventions) -> Self {
        Self {
            conventions: conventions.clone(),
            numbers: BTreeMap::new(),
            moments: BTreeMap::new(),
            texts: BTreeMap::new(),
            has_invalid: false,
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
        let (column_type, zone) = (spec.column_type, self.conventions.timezone);
        let cells = Cells::new(text, spec);
        let cells = (cells.iter().zip(counts)).filter_map(|(cell, times)| Some((cell?, times)));
        if column_type == ColumnType::Text {
            let hints = self.texts.entry(column.into()).or_default();
            hints.observe(column, cells.map(|(cell, _)| cell));
        } else if column_type.is_number() {
            let numbers = self.numbers.entry(column.into());
            numbers
                .or_insert_with(|| Numbers::new(spec))
                .observe(column, cells);
        } else if column_type.is_moment() && spec.format.is_none() {
            let set = spec.notation.date_order.or(self.conventions.date_order);
            let moments = self
                .moments
                .entry(column.into())
                .or_insert_with(|| Moments::new(set));
            // An ISO timestamp is valid, and no evidence of any order.
            let keeps_wall_clock = column_type == ColumnType::Timestamp && zone.is_none();
            let mut iso = IsoReader::default();
            if keeps_wall_clock && iso.all(text).is_some() {
                return;
            }
            for (cell, times) in cells {
                if !keeps_wall_clock || iso.wall_clock(cell).is_none() {
                    moments.observe(column, column_type, zone, cell, times);
                }
            }
        } else {
            let invalid = || parse(text, spec, Notation::default(), zone).invalid;
            self.has_invalid = self.has_invalid || !invalid().is_empty();
        }
    }

    /// Takes in what a survey of another part of the same file saw.
    pub fn merge(&mut self, other: &Self) {
        fn each<T: Clone>(
            ours: &mut BTreeMap<String, T>,
            theirs: &BTreeMap<String, T>,
            merge: fn(&mut T, &T),
        ) {
            for (column, theirs) in theirs {
                let ours = ours.entry(column.clone());
                ours.and_modify(|ours| merge(ours, theirs))
                    .or_insert_with(|| theirs.clone());
            }
        }
        each(&mut self.numbers, &other.numbers, Numbers::merge);
        each(&mut self.moments, &other.moments, Moments::merge);
        each(&mut self.texts, &other.texts, Hints::merge);
        self.has_invalid |= other.has_invalid;
    }

    /// The least and the greatest value of those columns of integers that have digits alone.
    pub fn spans(&self) -> BTreeMap<String, [i64; 2]> {
        let span = |(column, numbers): (&String, &Numbers)| Some((column.clone(), numbers.span()?));
        self.numbers.iter().filter_map(span).collect()
    }

    /// `delimiter` and `format` are what the file was read with, such as `;` and `csv`.
    pub fn decide(&self, delimiter: Option<char>, format: &str) -> Result<Notations, Ambiguity> {
        let origin = Origin::of(delimiter, format);
        let (rest, set) = (self.rest(origin), self.conventions.notation());
        let mut columns = BTreeMap::<String, Notation>::new();
        for (column, numbers) in &self.numbers {
            let mark = numbers.decide(set.decimal_mark, origin, &rest)?;
            columns.entry(column.clone()).or_default().decimal_mark = mark;
        }
        for (column, moments) in &self.moments {
            columns.entry(column.clone()).or_default().date_order = moments.decide(&rest)?;
        }
        Ok(Notations::new(columns, set))
    }

    /// The columns with values like `1.234` that nothing of their own settles, unless other columns of
    /// decimals do. Their reading is worth a look.
    pub fn doubtful_points(&self, delimiter: Option<char>, format: &str) -> Vec<&str> {
        let origin = Origin::of(delimiter, format);
        let is_unsaid = self.conventions.decimal_mark.is_none()
            && self.rest(origin).typed_marks.decide() != Ok(Some(DecimalMark::Point));
        let doubtful = (self.numbers.iter())
            .filter(|(_, numbers)| is_unsaid && numbers.has_only_bare_points(origin));
        doubtful.map(|(column, _)| column.as_str()).collect()
    }

    /// Whether [`Survey::decide`] has to weigh some values against others. If not, it makes no
    /// difference how many times each was observed.
    pub fn is_contested(&self) -> bool {
        self.numbers.values().any(Numbers::is_contested)
            || self.rest(Origin::Text).typed_orders.is_contested()
    }

    /// True only if every value seen is sure to be valid in these notations.
    pub fn is_clean(&self, notations: &Notations) -> bool {
        let mark = |column| {
            notations
                .of(column)
                .decimal_mark
                .unwrap_or(DecimalMark::Point)
        };
        !self.has_invalid
            && (self.numbers.iter()).all(|(column, numbers)| numbers.is_clean(mark(column)))
            && (self.moments.iter())
                .all(|(column, moments)| moments.is_clean(notations.of(column).date_order))
    }

    fn rest(&self, origin: Origin) -> Rest {
        let mut rest = Rest::default();
        self.numbers
            .values()
            .for_each(|numbers| numbers.tell(origin, &mut rest));
        self.moments
            .values()
            .for_each(|moments| moments.tell(&mut rest));
        self.texts.values().for_each(|hints| hints.tell(&mut rest));
        rest
    }
}
