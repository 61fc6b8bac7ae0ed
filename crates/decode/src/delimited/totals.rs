//! Decides which rows are totals: by their looks, and by arithmetic where those leave a doubt.

use super::foot::Held;
use super::layout::Layout;
use super::profile::{Profile, filled};
use super::summary::{Likeness, has_label, is_label, is_mean, is_statistic, totals_likeness};
use super::sums::{Adder, Sums};
use crate::unpack::Package;
use crate::{Error, ReadOptions};

/// With no label, the sum of fewer rows than this is too often chance.
const TELLING_TERMS: u64 = 3;

pub(super) struct Totals {
    package: Package,
    options: ReadOptions,
    adder: Option<Adder>,
    /// Where the rows start that a total would add up.
    pub(super) first_line: u64,
    pub(super) labelled_rows: u64,
    /// Whether another reader goes on from this one, and would have to know what it has added up.
    pub(super) lacks_end: bool,
    pub(super) doubt: Option<String>,
}

impl Totals {
    pub(super) fn new(package: &Package, options: &ReadOptions) -> Self {
        Self {
            package: package.clone(),
            options: options.clone(),
            adder: None,
            first_line: 0,
            labelled_rows: 0,
            lacks_end: false,
            doubt: None,
        }
    }

    pub(super) fn afresh(&self) -> Self {
        Self::new(&self.package, &self.options)
    }

    fn adder_at(&mut self, line: u64) -> Result<&mut Adder, Error> {
        if self.lacks_end {
            return Err(Error::needs_whole_file());
        }
        let mut adder = match self.adder.take() {
            Some(adder) => adder,
            None => Adder::open(&self.package, &self.options)?,
        };
        adder.add(self.first_line..line)?;
        Ok(self.adder.insert(adder))
    }

    /// Whether the first row is the total of those below it.
    pub(super) fn heads_the_table(
        &self,
        line: u64,
        cells: &[impl AsRef<str>],
        layout: &Layout,
    ) -> Result<bool, Error> {
        let likeness = totals_likeness(cells, &layout.profile);
        if likeness == Likeness::None || (likeness != Likeness::Labelled && !layout.opens_large) {
            return Ok(false);
        }
        let mut adder = Adder::open(&self.package, &self.options)?;
        adder.add(line + 1..u64::MAX)?;
        Ok(match likeness {
            Likeness::Labelled => adder.whole.compare(cells, 1).equal > 0,
            _ => adder
                .whole
                .compare(cells, TELLING_TERMS)
                .is_beyond_chance(layout.profile.has_gap(cells)),
        })
    }

    /// Whether a row holds totals wherever it stands. One like `Total for Ana,,,150` must add up the rows since the last such.
    pub(super) fn is_subtotal(
        &mut self,
        line: u64,
        cells: &[impl AsRef<str>],
        profile: &Profile,
    ) -> Result<bool, Error> {
        let likeness = totals_likeness(cells, profile);
        self.labelled_rows += u64::from(likeness == Likeness::Labelled);
        let is_sparse = filled(cells).count() < cells.len();
        if likeness != Likeness::Faint
            || !is_sparse
            || !filled(cells)
                .next()
                .is_some_and(|first| has_label(first.as_bytes()))
        {
            return Ok(likeness == Likeness::Plain);
        }
        let adder = self.adder_at(line)?;
        let adds_up = adder.group.compare(cells, 1).holds();
        if adds_up {
            adder.pass_subtotal()?;
        }
        Ok(adds_up)
    }

    /// Of a table's last records, the first that totals the rows above it, and has no plain data below it.
    pub(super) fn first_at_end(
        &mut self,
        records: &[Held],
        profile: &Profile,
    ) -> Result<Option<usize>, Error> {
        let is_data = |record: &Held| {
            let first = filled(&record.cells).next().unwrap_or_default();
            let is_summary =
                has_label(first.as_bytes()) || first.ends_with(':') || is_statistic(&record.cells);
            record.refusal.is_none() && !is_summary && !profile.has_gap(&record.cells)
        };
        let last_data = records.iter().rposition(is_data).unwrap_or(0);
        // Where several rows have the label, it names a category.
        let is_labelled =
            |record: &&Held| totals_likeness(&record.cells, profile) == Likeness::Labelled;
        self.labelled_rows = self
            .labelled_rows
            .max(records.iter().filter(is_labelled).count() as u64);
        let mut near = Sums::default();
        for (index, record) in records.iter().enumerate() {
            if record.refusal.is_some() {
                continue;
            }
            if index >= last_data && self.ends_the_table(&records[index..], &near, profile)? {
                return Ok(Some(index));
            }
            near.add(&record.cells);
        }
        Ok(None)
    }

    /// Of the rows above the first of `records`, which the adder may have passed on its way to a subtotal.
    fn sums_above(&mut self, records: &[Held]) -> Result<Sums, Error> {
        let adder = self.adder_at(records[0].line)?;
        let mut sums = adder.whole.clone();
        let passed = records
            .iter()
            .take_while(|record| adder.has_passed(record.line));
        passed
            .filter(|record| record.refusal.is_none())
            .for_each(|record| sums.take_out(&record.cells));
        Ok(sums)
    }

    /// Whether the first of `records` does. `near` has the last few rows above it, which spare most files a second pass.
    fn ends_the_table(
        &mut self,
        records: &[Held],
        near: &Sums,
        profile: &Profile,
    ) -> Result<bool, Error> {
        let record = &records[0];
        let (cells, line) = (&record.cells, record.line);
        let is_marked = profile.has_gap(cells) || record.after_blank;
        let scope = filled(cells).next().and_then(|first| first.split_once(':'));
        let is_scoped = scope.is_some_and(|(word, _)| is_label(word.as_bytes()));
        let (is_total, doubt) = match totals_likeness(cells, profile) {
            Likeness::None => return Ok(false),
            // `Average` is also a grade.
            _ if is_mean(cells) => {
                let agreement = self.sums_above(records)?.compare_means(cells);
                let is_sure =
                    agreement.is_beyond_chance(is_marked) || (agreement.equal > 0 && is_marked);
                (
                    is_sure,
                    (is_marked || agreement.holds())
                        .then_some("may hold the averages of the rows above it"),
                )
            }
            Likeness::Possible if !near.are_within(cells) => return Ok(false),
            Likeness::Plain => return Ok(true),
            // `Total: Account` may cover more than the report's rows.
            Likeness::Faint if is_scoped && is_marked => return Ok(true),
            Likeness::Labelled => {
                let (agreement, is_only) = (
                    self.sums_above(records)?.compare(cells, 1),
                    self.labelled_rows <= 1,
                );
                let adds_up = agreement.equal > 0 || (is_only && agreement.towers());
                (
                    adds_up,
                    is_only
                        .then_some("is labelled as a total but is not the sum of the other rows"),
                )
            }
            likeness => {
                let terms = if is_scoped { 1 } else { TELLING_TERMS };
                let agreement = self.sums_above(records)?.compare(cells, terms);
                let is_total = agreement.is_beyond_chance(is_marked)
                    || (agreement.holds() && (is_marked || likeness == Likeness::Faint));
                (
                    is_total,
                    agreement.holds().then_some(
                        "is the sum of the rows above it but is not labelled as a total",
                    ),
                )
            }
        };
        if let Some(doubt) = doubt.filter(|_| !is_total) {
            self.doubt = Some(format!("line {line} {doubt}, so it was kept as data"));
        }
        Ok(is_total)
    }
}
