//! The short cut that most records take: many at a time, and copied a column at a time.
//!
//! A simple record is one line with the expected number of fields, each bare or wholly in quotes,
//! and nothing to unescape. A run of them ends at the first other record, which is left to the
//! [`Scanner`], so the short cut decides only how fast a file is read, and never what it holds.

use std::iter::StepBy;
use std::slice::Iter;

use super::scanner::{ABSENT, Marks, Scanner};
use crate::chunk::Span;

/// Few enough that a run's text stays in the nearest caches while each column is copied from it.
const RUN_CELLS: usize = 4096;

/// One record's cells.
pub(super) type Row<'a> = StepBy<Iter<'a, Span>>;

/// Consecutive simple records.
pub(super) struct Run {
    /// The most records that it holds.
    capacity: usize,
    /// Column after column. In each, those past `records` are left over from other runs.
    cells: Vec<Span>,
    pub(super) records: usize,
    /// Where the next record begins.
    pub(super) end: usize,
}

impl Run {
    pub(super) fn new(width: usize) -> Self {
        // Odd, so that the columns do not all compete for the same few lines of the cache.
        let capacity = (RUN_CELLS / width.max(1)) | 1;
        Self {
            capacity,
            cells: vec![Span::default(); capacity * width],
            records: 0,
            end: 0,
        }
    }

    /// Scans at most `most` records from `start`, for as long as they are simple and `accepts` them.
    /// A record counts only if `text` goes on after it.
    #[inline(never)]
    pub(super) fn scan(
        &mut self,
        scanner: &Scanner,
        text: &[u8],
        start: usize,
        most: usize,
        accepts: impl Fn(Row) -> bool,
    ) {
        (self.records, self.end) = (0, start);
        let dialect = scanner.dialect;
        if dialect.spaced || start >= text.len() || u32::try_from(text.len()).is_err() {
            return;
        }
        let quote = dialect.quote.filter(|_| dialect.quote != dialect.escape);
        let mut cursor = Cursor {
            text,
            marks: scanner.marks_from(start),
            at: start,
            delimiter: dialect.delimiter.unwrap_or(ABSENT),
            quote: quote.unwrap_or(ABSENT),
        };
        let capacity = self.capacity;
        for record in 0..capacity.min(most) {
            let cells = self.cells.get_mut(record..).unwrap_or_default();
            if cursor.record(cells, capacity).is_none() || !accepts(cells.iter().step_by(capacity))
            {
                break;
            }
            (self.records, self.end) = (record + 1, cursor.at);
        }
    }

    pub(super) fn column(&self, index: usize) -> &[Span] {
        &self.cells[index * self.capacity..][..self.records]
    }
}

/// Its methods give `None` for what is not simple, and it is of no use after that.
struct Cursor<'a> {
    text: &'a [u8],
    marks: Marks<'a>,
    at: usize,
    delimiter: u8,
    quote: u8,
}

impl Cursor<'_> {
    /// Fills every `step`th of `cells`.
    #[inline(always)]
    fn record(&mut self, cells: &mut [Span], step: usize) -> Option<()> {
        let (mut index, mut sign) = (0, self.delimiter);
        while let Some(cell) = cells.get_mut(index) {
            if sign != self.delimiter {
                return None;
            }
            (index, sign) = (index + step, self.field(cell)?);
        }
        match (sign, self.text.get(self.at)?) {
            (b'\r', b'\n') => self.at = self.marks.next() + 1,
            (b'\r' | b'\n', _) => {}
            _ => return None,
        }
        Some(())
    }

    /// Steps over a field and the sign that ends it, and gives that sign.
    #[inline(always)]
    fn field(&mut self, cell: &mut Span) -> Option<u8> {
        let (mut end, mut sign) = self.next_sign()?;
        *cell = Span::new(self.at, end);
        if sign == self.quote && end == self.at {
            let (mut closed, mut inner) = self.next_sign()?;
            while inner == self.delimiter {
                (closed, inner) = self.next_sign()?;
            }
            (end, sign) = self.next_sign()?;
            if inner != self.quote || end != closed + 1 {
                return None;
            }
            *cell = Span::new(self.at + 1, closed);
        }
        self.at = end + 1;
        Some(sign)
    }

    #[inline(always)]
    fn next_sign(&mut self) -> Option<(usize, u8)> {
        let at = self.marks.next();
        Some((at, *self.text.get(at)?))
    }
}
