//! Delimited text: CSV and its relatives.
//!
//! `layout` decides how to read the file from a `sample` of its start, with the help of `dialect`,
//! `header`, `head` and `profile`. `records` then cuts it up with the `scanner`, and this module makes
//! each record a row or gives the reason why not: its `form`, or that it belongs to the table's `foot`
//! or to a table `stacked` below. Runs of `simple` records skip most of that.
//!
//! A `span` of the file can be read by itself, which lets other threads read `pieces` of it, and other machines more.

mod dialect;
mod foot;
mod form;
mod head;
mod header;
mod layout;
mod pieces;
mod profile;
mod records;
#[cfg(test)]
mod reference;
mod sample;
mod scanner;
mod simple;
mod span;
mod stacked;
mod summary;
mod sums;
mod totals;

use self::foot::{Foot, Held, LAST_ROWS};
use self::layout::Layout;
use self::pieces::Pieces;
use self::records::{Record, Records};
use self::simple::{Row, Run};
use self::summary::{Likeness, has_label, is_statistic, totals_likeness};
use crate::chunk::ChunkBuilder;
use crate::names::distinct_names;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::{Chunk, Error, Malformed, Place, ReadOptions, Span, rule};

pub(crate) use self::pieces::SEARCHED_BYTES;

/// The rule that a record breaks, and how.
type Refusal = (&'static str, String);

fn not_data(rule: &'static str, what: &str) -> Refusal {
    (
        rule,
        format!("this row holds {what}; if it is data, set `detect_totals = false`"),
    )
}

fn other_table() -> Refusal {
    not_data(rule::OTHER_TABLE, "part of another table")
}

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
    /// How many records the slow path has judged. The first few all take it.
    judged: usize,
    foot: Foot,
    /// The last rows of a chunk wait for the next, in case the table ends with them.
    carried: Vec<(u64, Vec<String>)>,
    /// The line on which the first further table starts.
    next_table: Option<u64>,
    is_in_other_table: bool,
    /// Which of the file's tables this is, unless the source chose it.
    position: Option<usize>,
    padded: Occurrences,
    late_escapes: Occurrences,
    unwrapped: Occurrences,
    /// Where another reader takes over.
    stop: Option<Place>,
    pieces: Pieces,
}

impl Delimited {
    pub(crate) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let Some(wanted) = options.table else {
            return Self::open_first(package, options);
        };
        // The declared names would lead past the earlier tables, which then could not be counted.
        let mut unnamed = ReadOptions {
            header: true,
            detect_totals: true,
            declared_columns: Vec::new(),
            aliases: Vec::new(),
            ..options.clone()
        };
        let mut table = Self::open_first(package, &unnamed)?;
        let short_table = table
            .records
            .layout
            .earlier_table
            .first()
            .map(|head| head.line);
        if let (Some(line), 1) = (short_table, wanted) {
            unnamed.skip_lines = Some(line - 1);
            table = Self::open_first(package, &unnamed)?;
        }
        for found in 1 + usize::from(short_table.is_some())..wanted {
            let line = table.find_next_table()?.ok_or_else(|| {
                Error::rejected(format!("`table` is {wanted}, but the file has only {found}; see `table` and `skip_lines`"))
            })?;
            unnamed.skip_lines = Some(line - 1);
            table = Self::open_first(package, &unnamed)?;
        }
        let skip_lines = Some(table.records.layout.skipped_lines);
        let table = Self::open_first(
            package,
            &ReadOptions {
                skip_lines,
                ..options.clone()
            },
        )?;
        Ok(Self {
            position: None,
            ..table
        })
    }

    fn open_first(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let records = Records::open(package, options)?;
        let layout = &records.layout;
        let width = if layout.required < layout.headers.len() {
            used_width(package, options)?
        } else {
            layout.required
        };
        let columns = distinct_names(&layout.headers[..width]);
        Ok(Self::over(
            records,
            columns,
            Foot::new(package, options),
            options,
        ))
    }

    fn over(records: Records, columns: Vec<String>, foot: Foot, options: &ReadOptions) -> Self {
        Self {
            options: options.clone(),
            position: Some(1 + usize::from(!records.layout.earlier_table.is_empty())),
            records,
            run: Run::new(columns.len()),
            columns,
            judged: 0,
            foot,
            carried: Vec::new(),
            next_table: None,
            is_in_other_table: false,
            padded: Occurrences::default(),
            late_escapes: Occurrences::default(),
            unwrapped: Occurrences::default(),
            stop: None,
            pieces: Pieces::default(),
        }
    }

    fn find_next_table(&mut self) -> Result<Option<u64>, Error> {
        let mut chunk = ChunkBuilder::new(self.columns.len());
        while self.next_table.is_none() {
            self.fill(&mut chunk)?;
            if chunk.take()?.is_none() {
                break;
            }
        }
        Ok(self.next_table)
    }

    /// Adds the next record as a row or as malformed, or holds it back. False at the end of the file.
    #[inline]
    fn add_record(&mut self, chunk: &mut ChunkBuilder) -> Result<bool, Error> {
        let Some(record) = self.records.next()? else {
            self.close(chunk)?;
            return Ok(false);
        };
        self.judged += 1;
        let mut refusal = self.judge_form(record);
        if self.records.is_unwrapped() {
            self.unwrapped.record(record.line);
        }
        if self.options.detect_totals {
            if let Some(refusal) = self.judge_place(record, &mut refusal, chunk)? {
                self.refuse(record, refusal, chunk);
                return Ok(true);
            }
            if self.may_be_foot(record, refusal.is_some()) {
                self.hold(record, refusal, chunk)?;
                return Ok(true);
            }
            self.foot
                .release(self.records.is_near_end(), &self.records.layout, chunk);
        }
        match refusal {
            None => self.push_row(record, chunk),
            Some(refusal) => self.repair_or_refuse(record, refusal, chunk),
        }
        Ok(true)
    }

    /// The refusal of a record that stands in the table's head or in another table, or is the header again.
    #[inline]
    fn judge_place(
        &mut self,
        record: Record,
        refusal: &mut Option<Refusal>,
        chunk: &mut ChunkBuilder,
    ) -> Result<Option<Refusal>, Error> {
        if let Some(header) = refusal.take_if(|(rule, _)| *rule == rule::REPEATED_HEADER) {
            self.close(chunk)?;
            self.foot.start_at(record.line);
            self.is_in_other_table = false;
            return Ok(Some(header));
        }
        let layout = &self.records.layout;
        if !self.foot.held.is_empty()
            && stacked::opens_table(&self.foot.held, &self.records.cells(), layout)
            && let Some(header) = self.foot.held.pop()
        {
            self.close(chunk)?;
            self.next_table.get_or_insert(header.line);
            self.is_in_other_table = true;
            header.settle(Some(other_table()), chunk);
        }
        let label = self.records.layout.head.get(self.judged - 1).cloned();
        Ok(label.or(self.is_in_other_table.then(other_table)))
    }

    /// Whether the latest record is unlike data in a way that would matter if the table ended here.
    #[inline]
    fn may_be_foot(&self, record: Record, is_refused: bool) -> bool {
        let (records, layout) = (&self.records, &self.records.layout);
        if is_refused {
            return self.reread_with_escapes(record).is_none();
        }
        let is_apart = record.after_blank || !self.foot.held.is_empty();
        let is_unlike = || {
            let cells = records.cells();
            cells.len() < layout.required
                || layout.profile.has_gap(&cells)
                || cells[0].ends_with(':')
                || is_statistic(&cells)
                || totals_likeness(&cells, &layout.profile) != Likeness::None && record.after_blank
        };
        records.has_label()
            || (layout.opens_large && self.is_at_first_row())
            || (layout.required > 1 && is_lone(records.values()))
            || (is_apart && is_unlike())
    }

    fn is_at_first_row(&self) -> bool {
        self.judged == self.records.layout.head.len() + 1
    }

    fn hold(
        &mut self,
        record: Record,
        mut refusal: Option<Refusal>,
        chunk: &mut ChunkBuilder,
    ) -> Result<(), Error> {
        let (cells, layout) = (self.records.cells(), &self.records.layout);
        if refusal.is_none() {
            let is_first = self.is_at_first_row();
            let totals = &mut self.foot.totals;
            if totals.is_subtotal(record.line, &cells, &layout.profile)?
                || (is_first && totals.heads_the_table(record.line, &cells, layout)?)
            {
                refusal = Some(not_data(rule::TOTALS_ROW, "totals"));
            } else if cells.len() < layout.required {
                self.padded.record(record.line);
            }
        }
        let held = Held {
            line: record.line,
            raw: String::from_utf8_lossy(self.records.raw(record)).into_owned(),
            cells: cells.into_iter().map(String::from).collect(),
            after_blank: record.after_blank,
            refusal,
        };
        self.foot.hold(held, layout, chunk)
    }

    fn close(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        match self.options.detect_totals {
            true => self.foot.close(&self.records.layout, chunk),
            false => Ok(()),
        }
    }

    fn repair_or_refuse(&mut self, record: Record, refusal: Refusal, chunk: &mut ChunkBuilder) {
        match self
            .reread_with_escapes(record)
            .filter(|_| rule::marks_damage(refusal.0))
        {
            Some(cells) => {
                chunk.push_row(record.line, &cells);
                self.late_escapes.record(record.line);
            }
            None => self.refuse(record, refusal, chunk),
        }
    }

    fn refuse(&self, record: Record, (rule, message): Refusal, chunk: &mut ChunkBuilder) {
        let raw = String::from_utf8_lossy(self.records.raw(record)).into_owned();
        chunk.refuse(Malformed {
            line: record.line,
            rule,
            message,
            raw,
        });
    }

    /// Adds the next records for as long as they are simple, and sure to be rows.
    fn add_simple_rows(&mut self, chunk: &mut ChunkBuilder) {
        if self.is_in_other_table
            || !self.foot.held.is_empty()
            || self.judged <= self.records.layout.head.len()
        {
            return;
        }
        let (line, start) = (self.records.window.line(), self.records.window.start());
        let left = self
            .stop
            .map_or(u64::MAX, |stop| stop.line.saturating_sub(line));
        let most = left.min(chunk.room() as u64) as usize;
        self.records.next_run(&mut self.run, most, is_plainly_data);
        if self.run.records == 0 {
            return;
        }
        for (index, column) in chunk.columns.iter_mut().enumerate() {
            column.push_spans(self.records.window.buffer(), self.run.column(index));
        }
        chunk.end_rows(line, self.run.records, self.run.end - start);
    }

    #[inline]
    fn push_row(&mut self, record: Record, chunk: &mut ChunkBuilder) {
        let (text, fields) = (self.records.text(), self.records.fields());
        if fields.len() < self.records.layout.required {
            self.padded.record(record.line);
        }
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
        chunk.end_row(record.line, record.len());
    }
}

impl Table for Delimited {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        (self.records.layout.earlier_table.drain(..)).for_each(|record| chunk.refuse(record));
        (self.carried.drain(..)).for_each(|(line, cells)| chunk.push_row(line, &cells));
        while !self.has_stopped()? && self.add_record(chunk)? {
            if !chunk.is_full() {
                self.add_simple_rows(chunk);
            }
            if chunk.is_full() || chunk.room() <= self.foot.held.len() && !chunk.is_empty() {
                self.carried = chunk.pop_rows(LAST_ROWS.min(chunk.rows() / 2), 0);
                break;
            }
        }
        Ok(())
    }

    fn use_threads(&mut self, threads: usize, piece_bytes: usize) {
        (self.pieces.threads, self.pieces.bytes) = (threads, piece_bytes);
    }

    fn ready(&mut self) -> Result<Option<Chunk>, Error> {
        self.chunk_from_helpers()
    }

    fn cut_in(&self, bytes: &[u8]) -> Option<usize> {
        let layout = &self.records.layout;
        let can_be_cut = self.records.window.is_as_stored() && !layout.lone_returns;
        can_be_cut.then(|| layout.cut_in(bytes))?
    }

    fn keep_to(&mut self, span: Span) -> Result<(), Error> {
        self.narrow_to(span)
    }

    fn check_span(&self, span: Span) -> Result<(), Error> {
        self.check_is_independent(span)
    }

    fn lacks_header(&self) -> bool {
        self.options.header && !self.records.layout.has_header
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
        detected.skipped_text =
            Some(layout.skipped_text.as_str().into()).filter(|_| !layout.skipped_text.is_empty());
        let next_table = self.next_table.zip(self.position).map(|(line, position)| {
            format!("another table starts on line {line}, and was quarantined; `table = {}` reads that one", position + 1)
        });
        let notes = [
            next_table,
            self.unwrapped.note("records were wrapped whole in quotes, and read without them"),
            self.padded.note("short rows were padded with nulls (`short_rows`)"),
            self.late_escapes.note("records were read with backslash escapes, unlike the others (`escape`)"),
            first_doubtful.map(|line| {
                format!("a quoted value on line {line} holds lines that look like rows; if they are, mend its quotes or set `quote = \"\"`")
            }),
            self.foot.totals.doubt.clone(),
        ];
        detected.notes.extend_from_slice(&layout.doubts);
        detected.notes.extend(notes.into_iter().flatten());
    }
}

/// Whether a record of the right width, away from both ends of the file, can be neither blank, nor
/// the header again, nor totals, nor a remark.
#[inline]
fn is_plainly_data(layout: &Layout, text: &[u8], cells: Row) -> bool {
    let all = cells.map(|cell| &text[cell.range()]);
    let values = all.clone().filter(|value| !value.is_empty());
    all.clone()
        .next()
        .is_some_and(|first| !layout.is_name(0, first))
        && values
            .clone()
            .next()
            .is_some_and(|first| !is_blank(first) && !has_label(first))
        && !(layout.required > 1 && is_lone(values))
}

/// Whether a record has one value, and that no figure.
#[inline]
fn is_lone<'a>(mut values: impl Iterator<Item = &'a [u8]>) -> bool {
    values
        .next()
        .is_some_and(|first| !first[0].is_ascii_digit())
        && values.next().is_none()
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
