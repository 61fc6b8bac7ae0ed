//! Where a table ends, and what stands below its last row: totals and footnotes.
//!
//! A record that could be one of those is held back until it is known whether data follows it. When none
//! does, it is judged together with the last few rows, which are taken back from the chunk for that.

use super::layout::Layout;
use super::profile::filled;
use super::summary::{Likeness, Remark, has_label, is_statistic, remark_likeness, totals_likeness};
use super::totals::Totals;
use super::{Refusal, not_data};
use crate::chunk::{ChunkBuilder, MAX_BYTES};
use crate::unpack::Package;
use crate::{Error, Malformed, ReadOptions, rule};

/// How many rows are taken back. They also show, with no second pass, that most last rows are no totals.
pub(super) const LAST_ROWS: usize = 8;

pub(super) struct Held {
    pub(super) line: u64,
    pub(super) raw: String,
    pub(super) cells: Vec<String>,
    pub(super) after_blank: bool,
    /// Why it is no row, wherever the table ends.
    pub(super) refusal: Option<Refusal>,
}

impl Held {
    pub(super) fn settle(self, refusal: Option<Refusal>, chunk: &mut ChunkBuilder) {
        let Self { line, raw, .. } = self;
        match refusal.or(self.refusal) {
            Some((rule, message)) => chunk.refuse(Malformed {
                line,
                rule,
                message,
                raw,
            }),
            None => chunk.push_row(line, &self.cells),
        }
    }

    fn is_refused_as(&self, is: impl Fn(&str) -> bool) -> bool {
        self.refusal.as_ref().is_some_and(|(rule, _)| is(rule))
    }
}

/// How far past the data the latest record stood.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Past {
    Nothing,
    Blank,
    Totals,
    Footnote,
}

pub(super) struct Foot {
    pub(super) totals: Totals,
    pub(super) held: Vec<Held>,
    held_bytes: usize,
    past: Past,
    /// The rows above this line have been judged.
    open_from: u64,
    /// Whether the rows before the first were read by another.
    lacks_start: bool,
}

impl Foot {
    pub(super) fn new(package: &Package, options: &ReadOptions) -> Self {
        Self::with(Totals::new(package, options), false)
    }

    pub(super) fn continued(&self) -> Self {
        Self::with(self.totals.afresh(), true)
    }

    fn with(totals: Totals, lacks_start: bool) -> Self {
        Self {
            totals,
            held: Vec::new(),
            held_bytes: 0,
            past: Past::Nothing,
            open_from: 0,
            lacks_start,
        }
    }

    /// Whether the latest record was plain data.
    pub(super) fn is_clear(&self) -> bool {
        self.held.is_empty() && self.past == Past::Nothing
    }

    pub(super) fn hold(
        &mut self,
        record: Held,
        layout: &Layout,
        chunk: &mut ChunkBuilder,
    ) -> Result<(), Error> {
        // Judged as they stand, so that memory does not depend on the file.
        if self.held.len() >= chunk.max_records() / 4 || self.held_bytes > MAX_BYTES {
            self.close(layout, chunk)?;
        }
        self.held_bytes += record.raw.len();
        self.held.push(record);
        Ok(())
    }

    fn take(&mut self) -> Vec<Held> {
        self.held_bytes = 0;
        std::mem::take(&mut self.held)
    }

    /// Data follows, so the held records are what they would be anywhere. In a file's last lines, though, what
    /// passes for data may be more of a footer.
    pub(super) fn release(&mut self, is_near_end: bool, layout: &Layout, chunk: &mut ChunkBuilder) {
        let held = self.take();
        match is_near_end {
            true => self.settle(held, None, false, layout, chunk),
            false => held
                .into_iter()
                .for_each(|record| record.settle(None, chunk)),
        }
        self.past = Past::Nothing;
    }

    /// The rows that a later total adds up start on this line.
    pub(super) fn start_at(&mut self, line: u64) {
        (self.totals.first_line, self.open_from, self.past) = (line, line, Past::Nothing);
    }

    /// No data follows.
    pub(super) fn close(&mut self, layout: &Layout, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        let last_rows = chunk.pop_rows(LAST_ROWS, self.open_from);
        let count = last_rows.len();
        if self.totals.lacks_end || (self.lacks_start && self.open_from == 0 && count < LAST_ROWS) {
            return Err(Error::needs_whole_file());
        }
        let taken_back = last_rows.into_iter().map(|(line, cells)| Held {
            line,
            raw: layout.dialect.join(&cells),
            cells,
            after_blank: false,
            refusal: None,
        });
        let mut records: Vec<_> = taken_back.chain(self.take()).collect();
        let total = self.totals.first_at_end(&records, &layout.profile)?;
        // Of those rows, any that has data below it is data too.
        let is_data =
            |row: &Held| remark_likeness(&row.cells, false, &layout.profile) < Remark::Plain;
        let rows = records[..total.map_or(count, |total| total.min(count))]
            .iter()
            .rposition(is_data)
            .map_or(0, |last| last + 1);
        for row in records.drain(..rows) {
            (self.past, self.open_from) = (Past::Nothing, row.line + 1);
            row.settle(None, chunk);
        }
        self.settle(
            records,
            total.map(|total| total - rows),
            true,
            layout,
            chunk,
        );
        Ok(())
    }

    fn settle(
        &mut self,
        records: Vec<Held>,
        total: Option<usize>,
        is_at_end: bool,
        layout: &Layout,
        chunk: &mut ChunkBuilder,
    ) {
        for (index, record) in records.into_iter().enumerate() {
            let (cells, profile) = (&record.cells, &layout.profile);
            self.past = self.past.max(if record.after_blank {
                Past::Blank
            } else {
                Past::Nothing
            });
            let is_malformed = record.is_refused_as(rule::marks_damage);
            let first = filled(cells).next().unwrap_or_default();
            let is_summary = || {
                let likeness = totals_likeness(cells, profile);
                likeness != Likeness::None
                    && (has_label(first.as_bytes())
                        || is_statistic(cells)
                        || likeness == Likeness::Plain
                        || likeness == Likeness::Faint && profile.has_gap(cells))
            };
            let needed = match self.past {
                Past::Nothing => Remark::Plain,
                Past::Totals if is_at_end && record.after_blank => Remark::Faint,
                Past::Blank | Past::Totals => Remark::Likely,
                Past::Footnote if is_at_end => Remark::Faint,
                Past::Footnote => Remark::Likely,
            };
            let (past, refusal) = if total == Some(index)
                || record.is_refused_as(|rule| rule == rule::TOTALS_ROW)
                || (is_at_end && self.past >= Past::Totals && is_summary())
            {
                (Past::Totals, Some(not_data(rule::TOTALS_ROW, "totals")))
            } else if remark_likeness(cells, is_malformed, profile) >= needed {
                (Past::Footnote, Some(not_data(rule::FOOTNOTE, "a footnote")))
            } else if is_malformed {
                (self.past, None)
            } else {
                (Past::Nothing, None)
            };
            (self.past, self.open_from) = (past, record.line + 1);
            record.settle(refusal, chunk);
        }
    }
}
