//! Which delimiter, quote and escape a file uses: each guess is tried on the sample, and the one
//! that gives the best table wins.

use std::cmp::Reverse;

use super::header::{self, Role, known_names};
use super::profile::Shape;
use super::sample::{Row, Sample, profile, usual_width};
use super::scanner::Dialect;
use super::stacked;
use crate::ReadOptions;

/// A later one wins a tie: it is less likely to be in the text by chance.
const DELIMITERS: &[u8] = b",|;\t\x01\x1f";
/// Too common in text to be believed without more evidence than the others need.
const RARE_DELIMITERS: &[u8] = b" :~^";

/// How good a table a delimiter gives. Each field matters only where those above it are equal.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    known_names: usize,
    most_rows_fit: bool,
    first_row_fits: bool,
    header_names_figures: bool,
    titles: Reverse<usize>,
    /// In twentieths of the sample, so that a few bad records decide nothing.
    misfits: Reverse<usize>,
    is_no_decimal_mark: bool,
    has_declared_width: bool,
    width: usize,
}

/// The sample as one dialect reads it. It has at least one row.
pub(super) struct Reading<'a> {
    pub(super) dialect: Dialect,
    pub(super) unwraps: bool,
    /// Whether the header was given a first cell for the rows' names.
    pub(super) has_row_names: bool,
    rows: Vec<Row<'a>>,
    /// Those below the first table.
    later_rows: Vec<Row<'a>>,
    /// The header's index and role, unless the source says that its files have none.
    header: Option<(usize, Role)>,
}

impl<'a> Reading<'a> {
    fn new(sample: Sample<'a>, dialect: Dialect, options: &ReadOptions) -> Option<Self> {
        let mut rows = Some(sample.rows(dialect)).filter(|rows| !rows.is_empty())?;
        let (first, later) =
            rows.split_at(stacked::end_of_first(&rows, options.skip_lines.is_some()));
        let most_known = |rows: &[Row]| rows.iter().map(|row| known_names(row, options)).max();
        let is_meant = later.is_empty() || most_known(first) >= most_known(later);
        let later_rows = rows.split_off(if is_meant { first.len() } else { rows.len() });

        let mut header = options.header.then(|| header::find(&rows, options));
        let mut has_row_names = false;
        if let Some((index, role)) = &mut header
            && let [head, body @ ..] = &mut rows[*index..]
            && header::lacks_row_names(head, body)
        {
            head.cells.insert(0, "row_name".into());
            (*role, has_row_names) = (header::role(head, &profile(&*body)), true);
        }
        Some(Self {
            dialect,
            unwraps: sample.unwraps,
            has_row_names,
            rows,
            later_rows,
            header,
        })
    }

    /// Takes what was thought to be the header for the first row.
    pub(super) fn drop_header(&mut self) {
        let titles = self.header.take().map_or(0, |(index, _)| index);
        self.rows.drain(..titles);
    }

    pub(super) fn header(&self) -> Option<&Row<'a>> {
        self.header.map(|(index, _)| &self.rows[index])
    }

    /// The rows above the header, and how sure it is that the header is one.
    pub(super) fn titles(&self) -> (&[Row<'a>], Role) {
        let (index, role) = self.header.unwrap_or((0, Role::Unknown));
        (&self.rows[..index], role)
    }

    pub(super) fn body(&self) -> &[Row<'a>] {
        &self.rows[self.header.map_or(0, |(index, _)| index + 1)..]
    }

    fn width(&self) -> usize {
        self.header()
            .map_or_else(|| usual_width(&self.rows), Row::width)
    }

    /// How many rows, the header included, lack the table's width.
    fn misfits(&self) -> usize {
        let width = self.width();
        let rows = self.header().into_iter().chain(self.body());
        rows.filter(|row| row.is_broken() || row.width() < width || row.used_width() > width)
            .count()
    }

    fn known_names(&self, options: &ReadOptions) -> usize {
        self.header()
            .map_or(0, |header| known_names(header, options))
    }

    fn merit(&self, options: &ReadOptions) -> Merit {
        let (body, width, (titles, role)) = (self.body(), self.width(), self.titles());
        let fits = |row: &Row| row.width() >= 2 && row.used_width() <= width;
        let is_split = |row: &&Row| row.width() >= 2;
        let fitting = body.iter().filter(|row| fits(row)).count()
            + self.later_rows.iter().filter(is_split).count();
        Merit {
            known_names: self.known_names(options),
            most_rows_fit: fitting * 5 >= (body.len() + self.later_rows.len()) * 3,
            first_row_fits: body.first().is_none_or(fits),
            header_names_figures: role == Role::Names,
            titles: Reverse(titles.len()),
            misfits: Reverse(self.misfits() * 20 / self.rows.len()),
            is_no_decimal_mark: self.dialect.delimiter != Some(b',')
                || !self.rows.iter().all(|row| has_only_decimal_commas(row.raw)),
            has_declared_width: width == options.declared_columns.len(),
            width,
        }
    }

    fn is_better_unwrapped_than(&self, plain: &Self, options: &ReadOptions) -> bool {
        // Else the header of one column would be taken for a title, and its first value for a header.
        let keeps_header =
            self.titles().0.len() == plain.titles().0.len() || self.titles().1 == Role::Names;
        let is_tidier = match plain.width() {
            1 => self.misfits() * 5 <= self.rows.len(),
            _ => self.misfits() < plain.misfits(),
        };
        self.width() >= 2
            && keeps_header
            && is_tidier
            && self.known_names(options) >= plain.known_names(options)
    }

    /// Whether one of the rare delimiters has earned its place.
    fn is_convincing(&self, options: &ReadOptions) -> bool {
        let (body, (titles, role)) = (self.body(), self.titles());
        let is_regular =
            role == Role::Names && self.misfits() == 0 && body.len() >= 2 && self.width() >= 3;
        let is_quoted = self
            .rows
            .iter()
            .all(|row| row.has_quotes && row.width() >= 2 || row.is_broken());
        self.known_names(options) >= 2
            || (titles.is_empty() && self.width() >= 2 && (is_regular || is_quoted))
    }

    /// Whether the header holds the delimiter but, for its quotes, cannot be split.
    fn has_broken_header(&self) -> bool {
        let holds_delimiter = |row: &Row| {
            self.dialect
                .delimiter
                .is_some_and(|sign| row.raw.contains(&sign))
        };
        self.header()
            .is_some_and(|header| header.is_broken() && holds_delimiter(header))
    }

    /// Whether the rows are a table of several columns, whatever is wrong with the header.
    fn has_tabular_body(&self) -> bool {
        let (body, width) = (self.body(), usual_width(self.body()));
        let is_one_value = |row: &Row| {
            row.cells.iter().skip(1).all(|cell| cell.starts_with(' '))
                || Shape::of(&String::from_utf8_lossy(row.raw)) == Shape::Number
                    && has_only_decimal_commas(row.raw)
        };
        let split = body
            .iter()
            .filter(|row| row.width() == width && !is_one_value(row))
            .count();
        width >= 2 && split >= 2 && split * 10 >= body.len() * 9
    }
}

fn has_only_decimal_commas(raw: &[u8]) -> bool {
    let is_digit = |at: usize| raw.get(at).is_some_and(u8::is_ascii_digit);
    memchr::memchr_iter(b',', raw).all(|at| is_digit(at.wrapping_sub(1)) && is_digit(at + 1))
}

/// The best reading, or `None` if the sample has no record. `delimiter` is one that is known.
pub(super) fn detect<'a>(
    sample: Sample<'a>,
    delimiter: Option<u8>,
    options: &ReadOptions,
) -> Option<Reading<'a>> {
    let read = |delimiter| with_delimiter(sample, delimiter, options);
    if delimiter.is_some() {
        return read(delimiter);
    }
    let readings = |delimiters: &[u8]| -> Vec<Reading<'a>> {
        let marks = [options.quote, options.escape].map(|mark| mark.and_then(|mark| mark.0));
        let present = delimiters
            .iter()
            .filter(|&&sign| !marks.contains(&Some(sign)) && sample.contains(&[sign]));
        present.filter_map(|&sign| read(Some(sign))).collect()
    };

    let (split, unsplit): (Vec<_>, Vec<_>) = readings(DELIMITERS)
        .into_iter()
        .partition(|reading| reading.width() >= 2);
    let best = split
        .into_iter()
        .max_by_key(|reading| reading.merit(options));
    let is_declared_single = !options.header && options.declared_columns.len() == 1;
    if let Some(best) = best.filter(|best| !is_declared_single || best.has_tabular_body()) {
        return Some(best);
    }

    // One column, unless it is a wider table with a bad header, which must be refused.
    let has_value = |row: &Row| row.raw.iter().any(|byte| !b",;|\t\" ".contains(byte));
    let single = read(None).filter(|single| single.rows.iter().any(has_value))?;
    if is_declared_single || single.known_names(options) > 0 {
        return Some(single);
    }
    let damaged = unsplit
        .into_iter()
        .find(|reading| reading.has_broken_header() || reading.has_tabular_body());
    let rare = || {
        readings(RARE_DELIMITERS)
            .into_iter()
            .find(|reading| reading.is_convincing(options))
    };
    damaged.or_else(rare).or(Some(single))
}

/// Settles the rest of the dialect. Each departure from RFC 4180 has to earn its place.
fn with_delimiter<'a>(
    sample: Sample<'a>,
    delimiter: Option<u8>,
    options: &ReadOptions,
) -> Option<Reading<'a>> {
    let quote = options
        .quote
        .map_or(Some(b'"'), |mark| mark.0)
        .filter(|&quote| Some(quote) != delimiter);
    let read = |quote| with_quote(sample, delimiter, quote, options);
    let mut best = read(quote)?;

    let is_free = ![delimiter, options.escape.and_then(|mark| mark.0)].contains(&Some(b'\''));
    let opens_with_apostrophe = |row: &Row| {
        row.cells
            .iter()
            .any(|cell| cell.trim_start().starts_with('\''))
    };
    if options.quote.is_none()
        && is_free
        && best.rows.iter().any(opens_with_apostrophe)
        && let Some(other) = read(Some(b'\''))
    {
        let has_header =
            |reading: &Reading| reading.header().is_some_and(|header| header.has_quotes);
        let is_tidier =
            other.misfits() < best.misfits() && !best.rows.iter().any(|row| row.has_quotes);
        if is_tidier || (has_header(&other) && !has_header(&best)) {
            best = other;
        }
    }

    let is_wrapped = |row: &Row| row.has_quotes && row.width() == 1;
    if delimiter.is_some_and(|sign| DELIMITERS.contains(&sign))
        && best.rows.iter().any(is_wrapped)
        && let Some(other) = Reading::new(
            Sample {
                unwraps: true,
                ..sample
            },
            best.dialect,
            options,
        )
        && other.is_better_unwrapped_than(&best, options)
    {
        best = other;
    }

    best.dialect.spaced = delimiter.is_some_and(|delimiter| is_spaced(&best, delimiter));
    Some(best)
}

fn with_quote<'a>(
    sample: Sample<'a>,
    delimiter: Option<u8>,
    quote: Option<u8>,
    options: &ReadOptions,
) -> Option<Reading<'a>> {
    let read = |escape: Option<u8>| {
        let escape = escape.filter(|_| escape != quote && escape != delimiter);
        Reading::new(
            sample,
            Dialect {
                delimiter,
                quote,
                escape,
                spaced: false,
            },
            options,
        )
    };
    if let Some(mark) = options.escape {
        return read(mark.0);
    }
    let plain = read(None)?;
    let has_backslashes = [quote, delimiter]
        .into_iter()
        .flatten()
        .any(|sign| sample.contains(&[b'\\', sign]));
    let escaped = if has_backslashes {
        read(Some(b'\\'))
    } else {
        None
    };
    escaped
        .filter(|escaped| escaped.misfits() < plain.misfits())
        .or(Some(plain))
}

/// Whether a space follows every delimiter. Rows with quotes are no evidence either way.
fn is_spaced(reading: &Reading, delimiter: u8) -> bool {
    let first = reading.header().unwrap_or(&reading.rows[0]).raw;
    let mut followers = memchr::memchr_iter(delimiter, first)
        .filter_map(|at| first.get(at + 1))
        .peekable();
    let is_spaced_cell = |cell: &str| cell.is_empty() || cell.starts_with(' ');
    delimiter != b' '
        && followers.peek().is_some()
        && followers.all(|&next| next == b' ')
        && reading
            .body()
            .iter()
            .all(|row| row.has_quotes || row.cells.iter().skip(1).all(|cell| is_spaced_cell(cell)))
}
