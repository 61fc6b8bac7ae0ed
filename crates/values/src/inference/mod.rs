//! Suggests a type for a column that has none.

mod moments;
mod numbers;

use arrow_array::StringArray;
use chrono::NaiveDate;

use self::moments::Moments;
use self::numbers::Numbers;
use crate::cell::{self, Cells};
use crate::{ColumnSpec, ColumnType, Conventions, DecimalMark};

/// After this many values that are not of a type, and fewer that are, the rest are not tried.
const HOPELESS: u64 = 1000;

/// Finds the narrowest type that holds every value seen and loses nothing. In doubt it is text.
#[derive(Debug, Clone)]
pub struct Inference {
    spec: ColumnSpec,
    by_mark: [(Fit, Numbers); 2],
    moments: (Fit, Moments),
    truths: (Fit, Truths),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Inferred {
    pub column_type: ColumnType,
    /// What kept the column from a narrower type, or is doubtful about this one.
    pub remark: Option<String>,
}

impl Inferred {
    fn plainly(column_type: ColumnType) -> Self {
        Self {
            column_type,
            remark: None,
        }
    }

    fn remarking(column_type: ColumnType, remark: String) -> Self {
        Self {
            column_type,
            remark: Some(remark),
        }
    }
}

/// How many values are of one kind, and the first that is not.
#[derive(Debug, Clone, Default)]
struct Fit {
    fits: u64,
    misfits: u64,
    first_misfit: Option<String>,
}

impl Fit {
    fn try_out(&mut self, cell: &str, fits: impl FnOnce() -> bool) {
        if self.misfits <= HOPELESS.max(self.fits) && fits() {
            self.fits += 1;
        } else {
            self.misfits += 1;
            self.first_misfit.get_or_insert_with(|| quoted(cell));
        }
    }

    fn is_whole(&self) -> bool {
        self.fits > 0 && self.misfits == 0
    }

    /// The value that stands in the way, if at least half of them are of the kind.
    fn obstacle(&self, kind: &str) -> Option<String> {
        let (misfit, others) = (self.first_misfit.as_ref()?, self.misfits - 1);
        let nor = if others > 0 {
            format!(", nor are {others} more")
        } else {
            String::new()
        };
        (self.fits >= self.misfits).then(|| format!("{misfit} is not {kind}{nor}"))
    }
}

fn quoted(cell: &str) -> String {
    const SHOWN_CHARS: usize = 60;
    format!("{:?}", String::from_iter(cell.chars().take(SHOWN_CHARS)))
}

impl Default for Inference {
    fn default() -> Self {
        Self::new(&Conventions::default())
    }
}

impl Inference {
    pub fn new(conventions: &Conventions) -> Self {
        Self {
            spec: conventions.column(ColumnType::Int),
            by_mark: Default::default(),
            moments: Default::default(),
            truths: Default::default(),
        }
    }

    pub fn observe(&mut self, text: &StringArray) {
        let mut scratch = String::new();
        for cell in Cells::new(text, &self.spec).iter().flatten() {
            for ((fit, numbers), mark) in self.by_mark.iter_mut().zip(DecimalMark::ALL) {
                fit.try_out(cell, || numbers.observe(cell, mark, &mut scratch).is_some());
            }
            if self.spec.null_values.is_some() || !cell::is_zero_date(cell) {
                let (fit, moments) = &mut self.moments;
                fit.try_out(cell, || moments.observe(cell).is_some());
            }
            let (fit, truths) = &mut self.truths;
            fit.try_out(cell, || truths.observe(cell).is_some());
        }
    }

    /// `today` tells which two-digit years are in the future.
    pub fn conclude(&self, today: NaiveDate) -> Inferred {
        let readings = self.by_mark.iter().filter(|(fit, _)| fit.is_whole());
        let as_number = numbers::conclude(readings.map(|(_, numbers)| numbers));
        let as_moment = self
            .moments
            .0
            .is_whole()
            .then(|| self.moments.1.conclude(today));
        match (as_number, as_moment) {
            (Some(number), Some(_)) if number.column_type == ColumnType::Int => {
                let remark =
                    "its values could be dates, written as yyyymmdd; if they are, make it a date";
                Inferred::remarking(ColumnType::Int, remark.into())
            }
            (Some(inferred), _) | (_, Some(inferred)) => inferred,
            _ if self.truths.0.is_whole() && self.truths.1.is_bool() => {
                Inferred::plainly(ColumnType::Bool)
            }
            _ => Inferred {
                column_type: ColumnType::Text,
                remark: self.obstacle(),
            },
        }
    }

    fn obstacle(&self) -> Option<String> {
        let [(points, _), (commas, _)] = &self.by_mark;
        let numbers = if commas.fits > points.fits {
            commas
        } else {
            points
        };
        (numbers.obstacle("a number like the others"))
            .or_else(|| self.moments.0.obstacle("a date"))
            .or_else(|| {
                self.truths
                    .0
                    .obstacle("true or false")
                    .filter(|_| self.truths.1.is_bool())
            })
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Truths {
    has_true: bool,
    has_false: bool,
    has_word: bool,
}

impl Truths {
    fn observe(&mut self, cell: &str) -> Option<()> {
        match cell::boolean(cell)? {
            true => self.has_true = true,
            false => self.has_false = true,
        }
        self.has_word |= cell.len() > "no".len();
        Some(())
    }

    /// A column of nothing but `F` or `NO` is more likely a grade or a country.
    fn is_bool(self) -> bool {
        self.has_word || self.has_true && self.has_false
    }
}
