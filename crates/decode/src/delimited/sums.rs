//! The arithmetic that tells a row of totals where its looks leave a doubt.

use super::layout::Padding;
use super::profile::Shape;
use super::records::{Record, Records};
use super::summary::{Likeness, totals_likeness};
use crate::unpack::Package;
use crate::{Error, ReadOptions};

/// Each column's sum, read with a decimal point and with a decimal comma.
#[derive(Clone, Default)]
pub(super) struct Sums {
    columns: Vec<[Sum; 2]>,
    rows: u64,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    terms: u64,
    /// The greatest term, without its sign.
    greatest: f64,
}

/// How a row's numbers compare with the sums of their columns.
#[derive(Default)]
pub(super) struct Agreement {
    pub(super) equal: usize,
    /// Those that are too large to be a mean or a rate, and the others.
    pub(super) unequal: usize,
    means: usize,
    /// Of the unequal, those that are short of the sum but well above any row, as counts of distinct things are.
    towering: usize,
    /// In those that are equal: how many digits there are, and how many without the zeros at either end.
    digits: usize,
    telling_digits: usize,
}

impl Agreement {
    pub(super) fn holds(&self) -> bool {
        self.equal > self.unequal + self.means
    }

    pub(super) fn towers(&self) -> bool {
        self.towering > 0 && self.towering == self.unequal
    }

    /// Small and round numbers often add up by chance. A row that `is_marked` as special may have other large numbers too.
    pub(super) fn is_beyond_chance(&self, is_marked: bool) -> bool {
        (self.equal > self.unequal || is_marked)
            && (self.telling_digits >= 3 || self.equal > 1 && self.digits >= 4)
    }
}

impl Sums {
    pub(super) fn add(&mut self, cells: &[impl AsRef<str>]) {
        self.add_times(cells, 1);
    }

    pub(super) fn take_out(&mut self, cells: &[impl AsRef<str>]) {
        self.add_times(cells, -1);
    }

    fn add_times(&mut self, cells: &[impl AsRef<str>], times: i8) {
        self.rows = self.rows.saturating_add_signed(times.into());
        self.columns
            .resize(self.columns.len().max(cells.len()), Default::default());
        for (sums, cell) in self.columns.iter_mut().zip(cells) {
            for (sum, (value, _)) in sums
                .iter_mut()
                .zip(amounts(cell.as_ref()).into_iter().flatten())
            {
                sum.value += value * f64::from(times);
                sum.greatest = sum.greatest.max(value.abs());
                sum.terms = sum.terms.saturating_add_signed(times.into());
            }
        }
    }

    /// A column counts as equal only if its sum has at least this many `terms`.
    pub(super) fn compare(&self, cells: &[impl AsRef<str>], terms: u64) -> Agreement {
        self.agreement(cells, |(sum, (value, unit))| {
            // A total is often computed before its terms are rounded.
            let rounding = if unit < 1.0 {
                unit * ((sum.terms + 1) as f64).sqrt()
            } else {
                0.0
            };
            sum.terms >= terms && (sum.value - value).abs() <= rounding + value.abs() * 1e-9
        })
    }

    /// The same, with each column's mean over its numbers other than zero, or over all rows.
    pub(super) fn compare_means(&self, cells: &[impl AsRef<str>]) -> Agreement {
        self.agreement(cells, |(sum, (value, unit))| {
            let is_mean = |count: u64| {
                (sum.value / count as f64 - value).abs() <= unit / 2.0 + value.abs() * 1e-9
            };
            sum.terms > 1 && (is_mean(sum.terms) || is_mean(self.rows))
        })
    }

    fn agreement(
        &self,
        cells: &[impl AsRef<str>],
        is_equal: impl Copy + Fn((&Sum, (f64, f64))) -> bool,
    ) -> Agreement {
        let mut agreement = Agreement::default();
        for (sums, cell) in self.columns.iter().zip(cells) {
            let Some(amounts) = amounts(cell.as_ref()) else {
                continue;
            };
            if sums.iter().zip(amounts).any(is_equal) {
                let digits = cell
                    .as_ref()
                    .replace(|sign: char| !sign.is_ascii_digit(), "");
                agreement.equal += 1;
                agreement.digits += digits.trim_start_matches('0').len();
                agreement.telling_digits += digits.trim_matches('0').len();
            } else if sums
                .iter()
                .zip(amounts)
                .all(|(sum, (value, _))| value.abs() <= sum.greatest)
            {
                agreement.means += 1;
            } else {
                let towers = |(sum, (value, _)): (&Sum, (f64, f64))| {
                    sum.terms >= 3 && (sum.greatest * 1.2..sum.value).contains(&value)
                };
                agreement.unequal += 1;
                agreement.towering += usize::from(sums.iter().zip(amounts).any(towers));
            }
        }
        agreement
    }

    /// Whether half of the row's numbers are at least these sums, as they are if it totals these rows and more.
    pub(super) fn are_within(&self, cells: &[impl AsRef<str>]) -> bool {
        let reaches = |(sums, cell): (&[Sum; 2], &str)| {
            let mut pairs = sums.iter().zip(amounts(cell)?);
            Some(pairs.any(|(sum, (value, unit))| {
                sum.terms > 1 && value.abs() + 3.0 * unit >= sum.value.abs()
            }))
        };
        let columns = self.columns.iter().zip(cells.iter().map(AsRef::as_ref));
        let verdicts: Vec<bool> = columns.filter_map(reaches).collect();
        verdicts.contains(&true)
            && verdicts.iter().filter(|reaches| **reaches).count() * 2 >= verdicts.len()
    }
}

/// A second pass over the file, which is made only if a row ever looks like the total of others.
pub(super) struct Adder {
    records: Records,
    next: Option<Record>,
    first_line: u64,
    pub(super) whole: Sums,
    /// Since the last subtotal.
    pub(super) group: Sums,
}

impl Adder {
    pub(super) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let mut records = Records::open(package, options)?;
        Ok(Self {
            next: records.next()?,
            records,
            first_line: 0,
            whole: Sums::default(),
            group: Sums::default(),
        })
    }

    /// Adds up the records on these lines that are neither short nor plainly subtotals. It only moves forward.
    pub(super) fn add(&mut self, lines: std::ops::Range<u64>) -> Result<(), Error> {
        if self.first_line != lines.start {
            (self.first_line, self.whole, self.group) =
                (lines.start, Sums::default(), Sums::default());
        }
        while let Some(record) = self.next.filter(|record| record.line < lines.end) {
            let (cells, layout) = (self.records.cells(), &self.records.layout);
            if self.records.has_label()
                && totals_likeness(&cells, &layout.profile) == Likeness::Plain
            {
                self.pass_subtotal()?;
                continue;
            }
            let is_short = cells.len() < layout.required && layout.padding == Padding::Never;
            if record.line >= lines.start && !is_short {
                self.whole.add(&cells);
                self.group.add(&cells);
            }
            self.next = self.records.next()?;
        }
        Ok(())
    }

    pub(super) fn has_passed(&self, line: u64) -> bool {
        self.next.is_none_or(|next| next.line > line)
    }

    pub(super) fn pass_subtotal(&mut self) -> Result<(), Error> {
        (self.group, self.next) = (Sums::default(), self.records.next()?);
        Ok(())
    }
}

/// Under each decimal mark, a number's value and the worth of its last digit. `None` for zero, which adds nothing.
fn amounts(cell: &str) -> Option<[(f64, f64); 2]> {
    // Rates do not add up, though shares do, to a sum that says little.
    if !matches!(Shape::of(cell), Shape::Number | Shape::Year) || cell.contains('%') {
        return None;
    }
    let sign = if cell.contains(['-', '−', '(']) {
        -1.0
    } else {
        1.0
    };
    let amounts = ['.', ','].map(|mark| {
        let (mut value, mut unit, mut in_fraction) = (0.0, 1.0, false);
        for sign in cell.chars() {
            if let Some(digit) = sign.to_digit(10) {
                value = value * 10.0 + f64::from(digit);
                unit /= if in_fraction { 10.0 } else { 1.0 };
            }
            in_fraction |= sign == mark;
        }
        (sign * value * unit, unit)
    });
    Some(amounts).filter(|[(value, _), _]| *value != 0.0)
}
