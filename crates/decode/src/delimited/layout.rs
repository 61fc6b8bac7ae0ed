//! Everything about a file that is decided from its start, before any row is read.

use memchr::memchr2_iter;

use super::Refusal;
use super::dialect::{self, Reading};
use super::head::{MAX_SKIPPED_BYTES, earlier_table, head, opens_large, shown};
use super::header::{Role, is_comment, is_data, known_names};
use super::profile::Profile;
use super::sample::{Row, Sample, profile, usual_width};
use super::scanner::Dialect;
use crate::names::distinct_names;
use crate::window::{Window, count_lines};
use crate::{Delimiter, Error, Malformed, ReadOptions, ShortRows, format, is_numbered};

/// The sample has this many bytes, and more if it takes more to hold `SAMPLE_LINES`.
const SAMPLE_BYTES: usize = 96 << 10;
const SAMPLE_LINES: usize = 32;
/// More rows than this above the header could be a table of their own.
const USUAL_TITLES: usize = 3;

/// What becomes of a record that stops short.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Padding {
    Never,
    /// Short records are the file's habit, so those that otherwise look like its rows are padded.
    Habitual,
    Always,
}

#[derive(Clone)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// Whether rows are wrapped whole in quotes.
    pub(super) unwraps: bool,
    pub(super) has_header: bool,
    /// The header's cells, trimmed, or the declared names. Any of them may be empty.
    pub(super) headers: Vec<String>,
    /// How many fields a record must have: the unnamed columns at the end are optional.
    pub(super) required: usize,
    pub(super) padding: Padding,
    pub(super) profile: Profile,
    /// Whether a carriage return alone is this file's line end, and so counts inside quotes too.
    pub(super) lone_returns: bool,
    /// Whether blank rows stand between rows so often that they set nothing apart.
    pub(super) is_double_spaced: bool,
    /// For each row of labels or units under the header, what it is.
    pub(super) head: Vec<Refusal>,
    pub(super) opens_large: bool,
    pub(super) skipped_lines: u64,
    pub(super) skipped_text: String,
    /// The records of a table that stands above the header.
    pub(super) earlier_table: Vec<Malformed>,
    /// What could as well have been decided otherwise.
    pub(super) doubts: Vec<String>,
}

impl Layout {
    /// Whether `cell` is what the header has in this column.
    #[inline]
    pub(super) fn is_name(&self, column: usize, cell: &[u8]) -> bool {
        let cell = cell.trim_ascii();
        // A header that was pasted in again may have brought its byte-order mark along.
        let unmarked = cell.strip_prefix("\u{feff}".as_bytes());
        let cell = unmarked.filter(|_| column == 0).unwrap_or(cell);
        cell.eq_ignore_ascii_case(self.headers[column].as_bytes())
    }

    /// Leaves the window at the first record after the header.
    pub(super) fn detect(window: &mut Window, options: &ReadOptions) -> Result<Self, Error> {
        window.fill(SAMPLE_BYTES)?;
        format::check_is_table(window.rest())?;
        let mut skipped = Vec::new();
        let announced = skip_opening_lines(window, &mut skipped, options)?;
        let first_line = window.line();
        let sample = take_sample(window, options)?;
        let delimiter = options.delimiter.map(|delimiter| delimiter.0).or(announced);
        let Some(mut reading) = dialect::detect(sample, delimiter, options) else {
            return Err(match sample.is_whole_file {
                true => Error::empty(),
                false if memchr::memchr2(b'\n', b'\r', sample.text).is_none() => {
                    Error::long_record(first_line, options.max_record_bytes)
                }
                false => Error::at(
                    first_line,
                    "no header is near the start of the file; set `skip_lines`",
                ),
            });
        };

        let (start, mut next) = reading
            .header()
            .map_or((0, 0), |header| (header.start, header.next));
        let line = first_line + count_lines(&sample.text[..start], true);
        skipped.extend(sample.text[..start].iter().take(MAX_SKIPPED_BYTES));
        let earlier_table = earlier_table(reading.titles().0, sample.text, first_line);
        let mut doubts = Vec::from_iter(earlier_table.first().map(|first| {
            format!("a table on line {} was quarantined, and the one on line {line} read; `table = 1` reads the first", first.line)
        }));
        if drop_false_header(&mut reading, line, options)? {
            next = start;
            doubts.push(format!(
                "line {line} looks like data, so the columns are named column_1 and so on; if it is the header, set `skip_lines = {}`",
                line - 1
            ));
        }
        doubts.extend(self::doubts(&reading, line, options));
        let headers = headers(&reading, line, options)?;
        let named = headers
            .iter()
            .rposition(|header| !header.is_empty())
            .map_or(1, |last| last + 1);
        let has_header = reading.header().is_some();
        let head = match has_header && options.detect_totals {
            true => head(reading.body(), &headers),
            false => Vec::new(),
        };
        let body = &reading.body()[head.len()..];
        let profile = profile(body.iter().filter(|row| row.width() <= headers.len()));
        let padding = match options.short_rows {
            Some(ShortRows::Pad) => Padding::Always,
            None if omits_empty_cells(body, named, &profile) => Padding::Habitual,
            Some(ShortRows::Quarantine) | None => Padding::Never,
        };
        let first = reading.header().or(body.first());
        let lone_returns = first.is_some_and(|row| sample.text[..row.next].ends_with(b"\r"));
        let set_apart = body.iter().filter(|row| row.after_blank).count();
        let is_double_spaced = set_apart >= 3 && set_apart * 2 > body.len();
        let opens_large = opens_large(body);
        let (dialect, unwraps) = (reading.dialect, reading.unwraps);
        let lines = count_lines(&sample.text[..next], true);
        window.consume(next, lines);
        Ok(Self {
            dialect,
            unwraps,
            has_header,
            headers,
            required: named,
            padding,
            profile,
            lone_returns,
            is_double_spaced,
            head,
            opens_large,
            skipped_lines: line - 1,
            skipped_text: shown(&skipped, dialect),
            earlier_table,
            doubts,
        })
    }
}

/// Consumes `skip_lines`, Excel's `sep=;` and blank lines. Returns the delimiter that `sep=` gave.
fn skip_opening_lines(
    window: &mut Window,
    skipped: &mut Vec<u8>,
    options: &ReadOptions,
) -> Result<Option<u8>, Error> {
    let limit = options.max_record_bytes;
    let mut announced = None;
    if let Some((end, next)) = window.peek_line(limit)? {
        announced = announced_delimiter(&window.rest()[..end]);
        if announced.is_some() {
            window.consume(next, 1);
        }
    }
    while window.line() <= options.skip_lines.unwrap_or(0) {
        let Some((_, next)) = window.peek_line(limit)? else {
            return Err(match window.line() {
                1 => Error::empty(),
                _ => Error::rejected("the file has fewer lines than `skip_lines` passes over"),
            });
        };
        skipped.extend(
            window.rest()[..next]
                .iter()
                .take(MAX_SKIPPED_BYTES.saturating_sub(skipped.len())),
        );
        window.consume(next, 1);
    }
    window.skip_blank_lines(limit)?;
    Ok(announced)
}

fn announced_delimiter(line: &[u8]) -> Option<u8> {
    let line = str::from_utf8(line).ok()?.trim_matches('"');
    let (key, rest) = line.split_at_checked(4)?;
    let (sign, padding) = rest.split_at_checked(1)?;
    let is_announcement =
        key.eq_ignore_ascii_case("sep=") && !padding.contains(char::is_alphanumeric);
    sign.parse::<Delimiter>()
        .ok()
        .filter(|_| is_announcement)
        .map(|delimiter| delimiter.0)
}

fn take_sample<'a>(window: &'a mut Window, options: &ReadOptions) -> Result<Sample<'a>, Error> {
    let mut size = SAMPLE_BYTES;
    loop {
        window.fill(size + 1)?;
        let text = &window.rest()[..window.rest().len().min(size)];
        let has_lines = memchr2_iter(b'\n', b'\r', text)
            .nth(2 * SAMPLE_LINES)
            .is_some();
        if has_lines || text.len() < size || size > options.max_record_bytes {
            break;
        }
        size *= 2;
    }
    let rest = window.rest();
    Ok(Sample {
        text: &rest[..rest.len().min(size)],
        is_whole_file: rest.len() <= size,
        max_fields: options.max_columns,
        unwraps: false,
    })
}

/// Returns whether the would-be header is data. Numbering the columns is then right only for a source that names none.
fn drop_false_header(
    reading: &mut Reading,
    line: u64,
    options: &ReadOptions,
) -> Result<bool, Error> {
    let is_false = |header: &Row| {
        !header.is_broken() && known_names(header, options) == 0 && is_data(header, reading.body())
    };
    if options.skip_lines.is_some() || !reading.header().is_some_and(is_false) {
        return Ok(false);
    }
    if !is_numbered(&options.declared_columns) {
        return Err(Error::at(
            line,
            format!(
                "this looks like data, not a header; set `header = false` and list the \
                 `columns` in order, or `skip_lines = {}` if it is the header",
                line - 1
            ),
        ));
    }
    reading.drop_header();
    Ok(true)
}

fn headers(reading: &Reading, line: u64, options: &ReadOptions) -> Result<Vec<String>, Error> {
    let body = reading.body();
    let headers = match reading.header() {
        None => {
            let mut names = options.declared_columns.clone();
            names.resize(names.len().max(usual_width(body)).max(1), String::new());
            if options.declared_columns.is_empty() {
                names = distinct_names(&names);
            }
            names
        }
        Some(header) if header.is_broken() => {
            return Err(Error::at(
                line,
                "the header has a quote that does not close at the end of its field; mend it, or \
                 set `quote`, `delimiter` or `skip_lines`",
            ));
        }
        Some(header) if header.raw.len() > options.max_record_bytes => {
            return Err(Error::long_record(line, options.max_record_bytes));
        }
        Some(header) => header
            .cells
            .iter()
            .map(|cell| cell.trim().to_owned())
            .collect(),
    };
    if headers.len() > options.max_columns
        && headers[options.max_columns..]
            .iter()
            .any(|header| !header.is_empty())
    {
        return Err(Error::many_columns(options.max_columns));
    }
    Ok(headers
        .into_iter()
        .take(options.max_columns.max(1))
        .collect())
}

fn doubts(reading: &Reading, line: u64, options: &ReadOptions) -> Vec<String> {
    let mut doubts = Vec::new();
    let Some(header) = reading.header() else {
        return doubts;
    };
    let (titles, role) = reading.titles();
    let titles = titles.iter().filter(|row| !is_comment(row)).count();
    let is_sure = role == Role::Names || known_names(header, options) > 0;
    if titles > USUAL_TITLES || (titles > 0 && !is_sure) {
        doubts.push(format!(
            "line {line} was taken as the header, and what is above it as titles; if that is wrong, set `skip_lines`"
        ));
    }
    if reading.has_row_names {
        doubts.push(format!(
            "the header on line {line} is one name short of its rows, so their first values were read as `row_name`; if it lacks another name, add that"
        ));
    }
    let body = reading.body();
    if !body.is_empty()
        && body
            .iter()
            .all(|row| row.width() > header.width() && row.used_width() <= header.width())
    {
        doubts.push(format!(
            "the rows end in an empty field that the header lacks; check that line {line} has lost no delimiter"
        ));
    }
    doubts
}

/// Whether the writer leaves off the empty cells at the end of a row. Such a writer does so often,
/// and never ends a row with a delimiter.
fn omits_empty_cells(body: &[Row], width: usize, profile: &Profile) -> bool {
    let is_short = |row: &&Row| !row.is_broken() && row.width() < width && profile.fits(&row.cells);
    let short = body.iter().filter(is_short).count();
    let is_common = (short >= 3 && short * 5 >= body.len()) || (short == 2 && body.len() <= 3);
    is_common
        && !body
            .iter()
            .any(|row| row.cells.last().is_some_and(|cell| cell.is_empty()))
}
