//! One pass over a file's records, with recovery from broken quotes.

use std::borrow::Cow;

use super::is_blank;
use super::layout::Layout;
use super::scanner::{Field, Scan, Scanner};
use super::simple::{Row, Run};
use super::summary::has_label;
use crate::unpack::Package;
use crate::window::{Window, count_lines, line_end};
use crate::{Error, ReadOptions};

/// A record is near the end if no more than this follows it.
pub(super) const TAIL_BYTES: usize = 1024;
/// How many lines inside an open quote are compared with the file's rows.
const LINES_COMPARED: usize = 20;

/// A record that is not blank. Its text is valid until the next is read.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) line: u64,
    start: usize,
    end: usize,
    /// If so, it has no fields.
    pub(super) is_broken: bool,
    pub(super) after_blank: bool,
}

impl Record {
    pub(super) fn len(self) -> usize {
        self.end - self.start
    }
}

pub(super) struct Records {
    pub(super) window: Window,
    pub(super) layout: Layout,
    scanner: Scanner,
    limit: usize,
    /// The last line of the latest record that was taken apart. None that starts within it is
    /// taken apart again, or each could scan to the same far end.
    pub(super) split_until: u64,
    /// The first record with a quoted field whose lines could each be a row.
    pub(super) first_doubtful: Option<u64>,
    /// The latest record without the quotes around the whole of it, if it had them. Else empty.
    unwrapped: Vec<u8>,
    inner: Scanner,
}

impl Records {
    pub(super) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let mut window = Window::open(package, options)?;
        let layout = Layout::detect(&mut window, options)?;
        let mut records = Self::over(window, layout, options);
        records.index();
        Ok(records)
    }

    pub(super) fn over(window: Window, layout: Layout, options: &ReadOptions) -> Self {
        let scanner = || Scanner::new(layout.dialect, options.max_columns.max(1));
        Self {
            scanner: scanner(),
            inner: scanner(),
            unwrapped: Vec::new(),
            window,
            layout,
            limit: options.max_record_bytes,
            split_until: 0,
            first_doubtful: None,
        }
    }

    /// Has to follow any change to the window's buffer.
    pub(super) fn index(&mut self) {
        self.scanner.index(self.window.buffer());
    }

    /// The latest record's fields, as places in [`Self::text`].
    #[inline]
    pub(super) fn fields(&self) -> &[Field] {
        &self.scanner.fields
    }

    #[inline]
    pub(super) fn text(&self) -> &[u8] {
        if self.is_unwrapped() {
            &self.unwrapped
        } else {
            self.window.buffer()
        }
    }

    #[inline]
    pub(super) fn is_unwrapped(&self) -> bool {
        !self.unwrapped.is_empty()
    }

    #[inline]
    pub(super) fn bytes(&self, field: &Field) -> &[u8] {
        &self.text()[field.start..field.end]
    }

    /// The text of the fields that have any.
    #[inline]
    pub(super) fn values(&self) -> impl Iterator<Item = &[u8]> {
        self.fields()
            .iter()
            .map(|field| self.bytes(field))
            .filter(|value| !value.is_empty())
    }

    #[inline]
    pub(super) fn has_label(&self) -> bool {
        self.values().next().is_some_and(has_label)
    }

    pub(super) fn raw(&self, record: Record) -> &[u8] {
        &self.window.buffer()[record.start..record.end]
    }

    pub(super) fn cells(&self) -> Vec<Cow<'_, str>> {
        self.fields()
            .iter()
            .map(|&field| self.layout.dialect.cell(self.text(), field))
            .collect()
    }

    #[inline]
    pub(super) fn is_near_end(&self) -> bool {
        self.window.ended() && self.window.rest().len() <= TAIL_BYTES
    }

    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Record>, Error> {
        let mut after_blank = false;
        self.unwrapped.clear();
        loop {
            let (text, start, line) = (
                self.window.buffer(),
                self.window.start(),
                self.window.line(),
            );
            if start == text.len() && self.window.ended() {
                return Ok(None);
            }
            // Looking no further than the limit makes the outcome the same wherever blocks end.
            let horizon = text
                .len()
                .min(start.saturating_add(self.limit).saturating_add(2));
            let is_last = self.window.ended() && horizon == text.len();
            let scan = self.scanner.scan(&text[..horizon], start, is_last);
            let is_starved = match scan {
                Scan::Record { next, .. } => text.len() - next <= TAIL_BYTES,
                Scan::Broken { opened } => {
                    line_end(text, opened).1 == text.len() && text.len() == horizon
                }
                Scan::Incomplete { .. } => text.len() == horizon,
            };
            if is_starved && !self.window.ended() {
                self.window.grow()?;
                self.index();
                continue;
            }

            let broken_at = match scan {
                Scan::Record {
                    multiline: false, ..
                } => None,
                Scan::Record { end, .. } => self.stray_pair(start, end),
                Scan::Broken { opened } => Some(opened),
                Scan::Incomplete {
                    opened: Some(opened),
                } if self.rows_follow(opened, horizon) => Some(opened),
                Scan::Incomplete { .. } => return Err(Error::long_record(line, self.limit)),
            };
            let text = self.window.buffer();
            let (end, next, multiline) = match (broken_at, scan) {
                (
                    None,
                    Scan::Record {
                        end,
                        next,
                        multiline,
                    },
                ) => (end, next, multiline),
                _ => {
                    let (end, next) = line_end(text, broken_at.unwrap_or(start));
                    (end, next, true)
                }
            };
            if end - start > self.limit {
                return Err(Error::long_record(line, self.limit));
            }
            let inner_lines = if multiline {
                count_lines(&text[start..end], self.layout.lone_returns)
            } else {
                0
            };
            self.window.consume(next - start, inner_lines + 1);

            let is_broken = broken_at.is_some();
            if is_broken {
                self.scanner.fields.clear();
            }
            if is_broken
                || !self
                    .fields()
                    .iter()
                    .all(|field| is_blank(self.bytes(field)))
            {
                if let [whole @ Field { quoted: true, .. }] = self.scanner.fields[..] {
                    self.unwrap(whole);
                }
                return Ok(Some(Record {
                    line,
                    start,
                    end,
                    is_broken,
                    after_blank: after_blank && !self.layout.is_double_spaced,
                }));
            }
            after_blank = true;
        }
    }

    /// A spreadsheet that takes a whole line for one cell saves it in quotes.
    fn unwrap(&mut self, whole: Field) {
        let Layout {
            dialect,
            headers,
            required,
            profile,
            unwraps,
            ..
        } = &self.layout;
        if *required < 2 || !(*unwraps || profile.has_figures()) {
            return;
        }
        dialect.unescape(self.window.buffer(), whole, &mut self.unwrapped);
        self.inner.index(&self.unwrapped);
        let scan = self.inner.scan(&self.unwrapped, 0, true);
        let cells = Vec::from_iter(
            self.inner
                .fields
                .iter()
                .map(|field| dialect.cell(&self.unwrapped, *field)),
        );
        let is_row = matches!(scan, Scan::Record { next, .. } if next == self.unwrapped.len())
            && (*required..=headers.len()).contains(&cells.len())
            && (*unwraps || profile.fits(&cells));
        if is_row {
            std::mem::swap(&mut self.scanner.fields, &mut self.inner.fields);
        } else {
            self.unwrapped.clear();
        }
    }

    /// Reads on into `run`, for as long as records are simple and `accepts` them. None of them is
    /// near the end or over the limit.
    #[inline]
    pub(super) fn next_run(
        &mut self,
        run: &mut Run,
        most: usize,
        accepts: impl Fn(&Layout, &[u8], Row) -> bool,
    ) {
        let (text, start) = (self.window.buffer(), self.window.start());
        let horizon = text.len().saturating_sub(TAIL_BYTES + 1);
        let text = &text[..horizon.min(start.saturating_add(self.limit))];
        run.scan(&self.scanner, text, start, most, |cells| {
            accepts(&self.layout, text, cells)
        });
        self.window.consume(run.end - start, run.records as u64);
    }

    /// Tells a record of several lines from several records between two stray quotes, and gives a
    /// place on the first line in the second case. A record of the right width is always believed.
    fn stray_pair(&mut self, start: usize, end: usize) -> Option<usize> {
        let is_sound =
            (self.layout.required..=self.layout.headers.len()).contains(&self.fields().len());
        let line = self.window.line();
        if (is_sound && self.first_doubtful.is_some()) || line <= self.split_until {
            return None;
        }
        let text = &self.window.buffer()[..end];
        let mut lines = lines_after(text, start).take(LINES_COMPARED).peekable();
        // Without figures to go by, the tail of a real record can pass for a row.
        let has_evidence = self.layout.profile.has_figures() || lines.clone().count() > 1;
        if !(has_evidence && lines.peek().is_some() && lines.all(|line| self.is_row(line))) {
            return None;
        }
        if is_sound {
            self.first_doubtful = Some(line).filter(|_| self.layout.headers.len() > 1);
            return None;
        }
        self.split_until = line + count_lines(&text[start..], true);
        Some(start)
    }

    /// Tells a quote that was left open from a field that is over the limit.
    fn rows_follow(&self, opened: usize, horizon: usize) -> bool {
        let lines = lines_after(&self.window.buffer()[..horizon], opened).take(LINES_COMPARED);
        let (rows, others): (Vec<_>, Vec<_>) = lines.partition(|line| self.is_row(line));
        rows.len() > others.len()
    }

    fn is_row(&self, line: &[u8]) -> bool {
        let Layout {
            dialect,
            headers,
            required,
            profile,
            ..
        } = &self.layout;
        let delimiters = dialect
            .delimiter
            .map_or(0, |sign| memchr::memchr_iter(sign, line).count());
        delimiters + 1 >= *required
            && dialect.split(line, headers.len()).is_some_and(|cells| {
                (*required..=headers.len()).contains(&cells.len()) && profile.fits(&cells)
            })
    }
}

/// The lines below the one that holds `from`, without the empty ones.
fn lines_after(text: &[u8], from: usize) -> impl Iterator<Item = &[u8]> + Clone {
    let rest = &text[line_end(text, from).1..];
    rest.split(|byte| matches!(byte, b'\n' | b'\r'))
        .filter(|line| !line.is_empty())
}
