//! Delimited text: CSV and its relatives.
//!
//! `layout` decides how to read the file from a `sample` of its start, with the help of `dialect`,
//! `header` and `profile`. `records` then cuts it up with the `scanner`, and this module makes each
//! record a row or gives the reason why not. Runs of `simple` records skip most of that.

mod dialect;
mod header;
mod layout;
mod profile;
mod records;
#[cfg(test)]
mod reference;
mod sample;
mod scanner;
mod simple;
mod summary;
mod totals;

use std::borrow::Cow;

use self::layout::{Layout, Padding};
use self::profile::Shape;
use self::records::{Record, Records};
use self::scanner::Dialect;
use self::simple::{Row, Run};
use self::summary::{is_label, is_remark, is_underline, is_units_row};
use self::totals::Totals;
use crate::chunk::ChunkBuilder;
use crate::names::distinct_names;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::{Error, Malformed, ReadOptions, rule};

/// Fewer sampled rows than this say too little about what a column holds.
const ROWS_TO_JUDGE_A_SHIFT: usize = 5;

/// The rule that a record breaks, and how.
type Refusal = (&'static str, String);

/// How many records something was done to, and the line of the first.
#[derive(Clone, Copy, Default)]
struct Occurrences {
    count: u64,
    first_line: u64,
}

impl Occurrences {
    fn record(&mut self, line: u64) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
    }

    fn note(self, what: &str) -> Option<String> {
        (self.count > 0).then(|| {
            format!(
                "{what}: {}, the first on line {}",
                self.count, self.first_line
            )
        })
    }
}

pub(crate) struct Delimited {
    options: ReadOptions,
    records: Records,
    run: Run,
    columns: Vec<String>,
    is_first_record: bool,
    /// Whether a blank row stands between the latest row of data and here.
    is_set_apart: bool,
    totals: Totals,
    padded: Occurrences,
    late_escapes: Occurrences,
}

impl Delimited {
    pub(crate) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let records = Records::open(package, options)?;
        let layout = &records.layout;
        let width = if layout.required < layout.headers.len() {
            used_width(package, options)?
        } else {
            layout.required
        };
        Ok(Self {
            options: options.clone(),
            columns: distinct_names(&layout.headers[..width]),
            records,
            run: Run::new(width),
            is_first_record: true,
            is_set_apart: false,
            totals: Totals::new(package),
            padded: Occurrences::default(),
            late_escapes: Occurrences::default(),
        })
    }

    /// Why the latest record is not a row, if it is not.
    #[inline]
    fn judge(&mut self, record: Record) -> Result<Option<Refusal>, Error> {
        let is_first = std::mem::take(&mut self.is_first_record);
        self.is_set_apart |= record.after_blank;
        if record.is_broken {
            let message =
                "a quote does not close at the end of its field; see `quote` and `escape`";
            return Ok(Some((rule::UNCLOSED_QUOTE, message.to_owned())));
        }
        if self.options.header && self.repeats_header() {
            return Ok(Some((
                rule::REPEATED_HEADER,
                "the header appears again".to_owned(),
            )));
        }
        let count = self.records.fields().len();
        if count != self.columns.len()
            && let Some(refusal) = self.judge_width()
        {
            return Ok(Some(refusal));
        }
        if self.options.detect_totals
            && let Some((rule, what)) = self.judge_meaning(record, is_first)?
        {
            let message =
                format!("this row holds {what}; if it is data, set `detect_totals = false`");
            return Ok(Some((rule, message)));
        }
        self.is_set_apart = false;
        if count < self.records.layout.required {
            self.padded.record(record.line);
        }
        Ok(None)
    }

    /// The rule for a well-formed record that is about the data, and what it holds instead.
    #[inline]
    fn judge_meaning(
        &mut self,
        record: Record,
        is_first: bool,
    ) -> Result<Option<(&'static str, &'static str)>, Error> {
        let (records, profile) = (&self.records, &self.records.layout.profile);
        if is_first && self.options.header {
            let cells = records.cells();
            if is_underline(&cells) || is_units_row(&cells, profile) {
                return Ok(Some((rule::UNITS_ROW, "units or dashes")));
            }
        }
        if self.is_set_apart && records.is_near_end() && is_remark(&records.cells(), profile) {
            return Ok(Some((rule::FOOTNOTE, "a footnote")));
        }
        let is_total = self
            .totals
            .judge(records, record.line, is_first, &self.options)?;
        Ok(is_total.then_some((rule::TOTALS_ROW, "totals")))
    }

    #[inline]
    fn repeats_header(&self) -> bool {
        let (fields, layout) = (self.records.fields(), &self.records.layout);
        let is_name = |index: usize| layout.is_name(index, self.records.bytes(&fields[index]));
        fields.len() >= layout.required
            && (0..layout.required).all(is_name)
            && (layout.required > 1 || layout.profile.has_figures())
            && layout
                .headers
                .iter()
                .any(|header| Shape::of(header) == Shape::Text)
    }

    fn judge_width(&self) -> Option<Refusal> {
        let (fields, layout, width) = (
            self.records.fields(),
            &self.records.layout,
            self.columns.len(),
        );
        let count = fields.len();
        if count < layout.required {
            let is_padded = match layout.padding {
                Padding::Never => false,
                Padding::Habitual => layout.profile.fits(&self.records.cells()),
                Padding::Always => true,
            };
            return (!is_padded).then(|| {
                let advice = "if the missing ones are empty, set `short_rows = \"pad\"`";
                (
                    rule::TOO_FEW_FIELDS,
                    format!(
                        "expected {} fields, found {count}; {advice}",
                        layout.required
                    ),
                )
            });
        }
        let has_extra_value = fields
            .iter()
            .skip(width)
            .any(|field| !is_blank(self.records.bytes(field)));
        (has_extra_value || (count > layout.headers.len() && self.is_shifted())).then(|| {
            let found = if count > self.options.max_columns {
                "more".to_owned()
            } else {
                count.to_string()
            };
            let advice = "a value that holds the delimiter must be in quotes";
            (
                rule::TOO_MANY_FIELDS,
                format!(
                    "expected {} fields, found {found}; {advice}",
                    layout.headers.len()
                ),
            )
        })
    }

    /// An unquoted delimiter moves the values after it one column on. If the last was empty, all
    /// that shows is an extra empty field, and values in columns where they do not belong.
    fn is_shifted(&self) -> bool {
        let profile = &self.records.layout.profile;
        if profile.rows < ROWS_TO_JUDGE_A_SHIFT {
            return false;
        }
        let (cells, last) = (self.records.cells(), self.columns.len() - 1);
        let has_last = cells
            .get(last)
            .is_some_and(|cell| !is_blank(cell.as_bytes()));
        !profile.fits(&cells) || (has_last && profile.column(last).is_unused())
    }

    /// Reads a refused record again with backslash escapes, which the sample may not have shown.
    fn reread_with_escapes(&self, record: Record) -> Option<Vec<Cow<'_, str>>> {
        let (raw, layout) = (self.records.raw(record), &self.records.layout);
        let dialect = Dialect {
            escape: Some(b'\\'),
            ..layout.dialect
        };
        let is_open = self.options.escape.is_none() && layout.dialect.escape.is_none();
        let is_free = ![dialect.quote, dialect.delimiter].contains(&dialect.escape);
        memchr::memmem::find(raw, &[b'\\', dialect.quote?]).filter(|_| is_open && is_free)?;
        let cells = dialect.split(raw, layout.headers.len())?;
        let is_one_line = memchr::memchr2(b'\n', b'\r', raw).is_none();
        let has_no_extra = cells
            .iter()
            .skip(self.columns.len())
            .all(|cell| cell.is_empty());
        (is_one_line && has_no_extra && cells.len() == layout.headers.len()).then_some(cells)
    }

    /// Adds the next record, as a row or as malformed. False at the end of the file.
    #[inline]
    fn add_record(&mut self, chunk: &mut ChunkBuilder) -> Result<bool, Error> {
        let Some(record) = self.records.next()? else {
            return Ok(false);
        };
        if let Some((rule, message)) = self.judge(record)? {
            let Some(cells) = self
                .reread_with_escapes(record)
                .filter(|_| rule::marks_damage(rule))
            else {
                let raw = String::from_utf8_lossy(self.records.raw(record)).into_owned();
                chunk.refuse(Malformed {
                    line: record.line,
                    rule,
                    message,
                    raw,
                });
                return Ok(true);
            };
            chunk
                .columns
                .iter_mut()
                .zip(cells)
                .for_each(|(column, cell)| column.push(cell.as_bytes()));
            self.late_escapes.record(record.line);
        } else {
            self.push_row(chunk);
        }
        chunk.end_row(record.line, record.len());
        Ok(true)
    }

    /// Adds the next records for as long as they are simple, and sure to pass [`Self::judge`].
    fn add_simple_rows(&mut self, chunk: &mut ChunkBuilder) {
        let (line, start) = (self.records.window.line(), self.records.window.start());
        self.records
            .next_run(&mut self.run, chunk.room(), is_plainly_data);
        if self.run.records == 0 {
            return;
        }
        for (index, column) in chunk.columns.iter_mut().enumerate() {
            column.push_spans(self.records.window.buffer(), self.run.column(index));
        }
        chunk.end_rows(line, self.run.records, self.run.end - start);
        self.is_set_apart = false;
    }

    #[inline]
    fn push_row(&self, chunk: &mut ChunkBuilder) {
        let (text, fields) = (self.records.window.buffer(), self.records.fields());
        for (column, &field) in chunk.columns.iter_mut().zip(fields) {
            if field.escaped {
                column.push_with(|bytes| self.records.layout.dialect.unescape(text, field, bytes));
            } else {
                column.push_range(text, field.start, field.end);
            }
        }
        for column in chunk.columns.iter_mut().skip(fields.len()) {
            column.push(b"");
        }
    }
}

impl Table for Delimited {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        while !chunk.is_full() && self.add_record(chunk)? {
            if !chunk.is_full() {
                self.add_simple_rows(chunk);
            }
        }
        Ok(())
    }

    fn describe(&self, detected: &mut Detected) {
        let Records {
            window,
            layout,
            first_doubtful,
            ..
        } = &self.records;
        window.describe(detected);
        detected.delimiter = layout.dialect.delimiter.map(char::from);
        detected.quote = layout.dialect.quote.map(char::from);
        detected.escape = layout.dialect.escape.map(char::from);
        detected.skipped_lines = layout.skipped_lines;
        let notes = [
            self.padded.note("short rows were padded with nulls (`short_rows`)"),
            self.late_escapes.note("records were read with backslash escapes, unlike the others (`escape`)"),
            first_doubtful.map(|line| {
                format!("a quoted value on line {line} holds lines that look like rows; if they are, mend its quotes or set `quote = \"\"`")
            }),
            self.totals.note(),
];
        detected.notes.extend_from_slice(&layout.doubts);
        detected.notes.extend(notes.into_iter().flatten());
    }
}

/// Whether a record of the right width, away from both ends of the file, can be neither blank, nor
/// the header again, nor totals.
#[inline]
fn is_plainly_data(layout: &Layout, text: &[u8], cells: Row) -> bool {
    let mut values = cells.map(|cell| &text[cell.range()]);
    values
        .clone()
        .next()
        .is_some_and(|first| !layout.is_name(0, first))
        && values
            .find(|value| !value.is_empty())
            .is_some_and(|first| !is_blank(first) && !is_label(first))
}

/// White space counts as nothing, and so do the NULs and Ctrl-Z that old writers end a file with.
#[inline]
fn is_blank(cell: &[u8]) -> bool {
    cell.iter().all(|&byte| byte <= b' ')
}

/// How many columns a file has whose header ends in empty cells. Mostly they come from a trailing
/// delimiter, but only a pass over the whole file can show that no value stands under them.
fn used_width(package: &Package, options: &ReadOptions) -> Result<usize, Error> {
    let mut records = Records::open(package, options)?;
    let (mut width, most) = (records.layout.required, records.layout.headers.len());
    while width < most && records.next()?.is_some() {
        let fields = records.fields();
        if fields.len() <= most {
            let last = fields
                .iter()
                .rposition(|field| !is_blank(records.bytes(field)));
            width = width.max(last.map_or(0, |last| last + 1));
        }
    }
    Ok(width)
}
