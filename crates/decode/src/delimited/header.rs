//! Which row of the sample is the header.
//!
//! The first row is, unless a later one looks like names and everything above that one looks like
//! titles. Skipping a real header loses a row of data, so the evidence is weighed against skipping.

use std::collections::HashSet;

use super::profile::{Profile, Shape};
use super::sample::{Row, profile, usual_width};
use super::summary::is_units_row;
use crate::{ReadOptions, column_name};

/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 100;

/// What a row is, going by the cells that it has in the columns of figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Data,
    /// There is no telling: the table has no figures, or this row has gaps there.
    Unknown,
    Names,
}

pub(super) fn role(row: &Row, profile: &Profile) -> Role {
    let (mut words, mut periods, mut values) = (0, 0, 0);
    for (shape, column) in profile
        .shapes(&row.cells)
        .filter(|(_, column)| column.holds_figures())
    {
        match shape {
            Shape::Text => words += 1,
            _ if column.is_named_by(shape) => periods += 1,
            _ if shape.is_figure() => values += 1,
            _ => {}
        }
    }
    match (words, values) {
        (0, 0) if periods > 1 => Role::Names,
        (0, 1..) => Role::Data,
        // A few columns may be named by figures, as percentiles and age bands are.
        (1.., _) if words + periods >= values => Role::Names,
        _ => Role::Unknown,
    }
}

/// How many of the row's cells name a column that the source expects.
pub(super) fn known_names(row: &Row, options: &ReadOptions) -> usize {
    if options.declared_columns.is_empty() {
        return 0;
    }
    let mut names: Vec<String> = row
        .cells
        .iter()
        .filter(|cell| cell.len() <= 256)
        .map(|cell| column_name(cell))
        .filter(|name| options.knows(name))
        .collect();
    names.sort_unstable();
    names.dedup();
    names.len()
}

/// The header's index in `rows`, which is not empty, and how it compares with the rows below.
pub(super) fn find(rows: &[Row], options: &ReadOptions) -> (usize, Role) {
    // Whatever stands above the table, the later half of the sample is likely to be data.
    let body = &rows[rows.len().div_ceil(2)..];
    let (profile, width) = (profile(body), usual_width(body));
    let index = if options.skip_lines.is_some() {
        0
    } else {
        // A header need not have the trailing delimiter that its rows have.
        let narrowest = body
            .iter()
            .map(Row::used_width)
            .max()
            .unwrap_or(0)
            .min(width);
        let mut candidates = (1..(rows.len() - 1).min(MAX_TITLE_ROWS))
            .filter(|&index| rows[index].width() >= narrowest);
        let by_shape = candidates.rfind(|&index| {
            is_below_titles(&rows[..index], &rows[index], &profile, width)
                && !recurs(&rows[index], &rows[index + 1..], &profile)
        });
        by_name(rows, by_shape.unwrap_or(0), width, options)
    };
    (index, role(&rows[index], &profile))
}

/// Prefers a row with more of the source's own column names to the one that shapes suggest.
fn by_name(rows: &[Row], by_shape: usize, width: usize, options: &ReadOptions) -> usize {
    let mut best = (by_shape, known_names(&rows[by_shape], options));
    if best.1 * 2 > rows[by_shape].filled().max(options.declared_columns.len()) {
        return by_shape;
    }
    let mut table_rows = 0;
    for (index, row) in rows.iter().enumerate().take(MAX_TITLE_ROWS) {
        let known = known_names(row, options);
        // One match may be a value that happens to be a column's name, or a title such as `Date:`.
        let is_convincing = known >= 2
            || (table_rows <= 1 && row.width() >= width)
            || (index == 0 && row.width() == 1);
        if known > best.1 && is_convincing {
            best = (index, known);
        }
        table_rows += usize::from(row.filled() >= width);
        // Past rows that have a table's shape, a header starts a second table.
        if index > by_shape && table_rows > 3 && width > 2 {
            break;
        }
    }
    best.0
}

/// Whether the row's words stand in the columns of figures of other rows too, as `on request` does among prices.
fn recurs(row: &Row, below: &[Row], profile: &Profile) -> bool {
    let is_shared = |other: &Row| {
        let mut cells = profile
            .shapes(&row.cells)
            .zip(row.cells.iter().zip(&other.cells));
        cells.any(|((shape, column), (own, other))| {
            shape == Shape::Text && column.holds_figures() && own == other
        })
    };
    row.after_blank
        && profile.words_over_figures(&row.cells) == 1
        && below
            .iter()
            .any(|other| other.raw != row.raw && is_shared(other))
}

fn is_below_titles(above: &[Row], header: &Row, profile: &Profile, width: usize) -> bool {
    if header.filled() * 2 <= header.used_width() || (is_comment(header) && header.width() == 1) {
        return false;
    }
    let all_are = |is_title: fn(&Row, &Row, usize) -> bool| {
        above.iter().all(|row| is_title(row, header, width))
    };
    if !all_are(may_be_title) || above.windows(3).any(is_table) {
        return false;
    }
    match role(header, profile) {
        Role::Data => false,
        Role::Unknown => all_are(is_plainly_title),
        Role::Names if is_units_row(&header.cells, profile) => false,
        // Rows as wide as the table are details only if they read so and a blank line follows.
        Role::Names => {
            // Under a title, a row that lacks only its first name is the upper half of a head.
            let is_upper_half = |row: &Row| row.width() == width && row.filled() + 1 == width;
            let is_slight =
                |(index, row)| is_slighter(row, header, width) || (index > 0 && is_upper_half(row));
            above.iter().enumerate().all(is_slight)
                || header.after_blank && (above.len() > 1 || !reads_as_names(&above[0]))
        }
    }
}

pub(super) fn is_comment(row: &Row) -> bool {
    [&b"#"[..], b"\"#", b"//", b"```"]
        .iter()
        .any(|mark| row.raw.starts_with(mark))
}

/// Whether the rows are alike, and hold more than a label and a value each.
fn is_table(rows: &[Row]) -> bool {
    rows.iter()
        .all(|row| row.filled() > 2 && row.width() == rows[0].width() && !is_comment(row))
}

fn reads_as_names(row: &Row) -> bool {
    let is_name = |cell: &str| Shape::of(cell) == Shape::Text && !cell.contains(':');
    row.cells.iter().all(|cell| is_name(cell.trim()))
        && (row.width() > 1 || !row.raw.contains(&b' '))
}

/// A title, or a detail such as `Exported,2024-01-08`, but not a row of an earlier table.
fn may_be_title(row: &Row, header: &Row, width: usize) -> bool {
    let starts_with_figure = row.cells.first().is_some_and(|cell| match Shape::of(cell) {
        Shape::Number => true,
        shape => shape.is_figure() && row.filled() > 1,
    });
    !starts_with_figure && (row.filled() <= 2 || is_slighter(row, header, width))
}

/// Whether the row has too little in it to be the header itself.
fn is_slighter(row: &Row, header: &Row, width: usize) -> bool {
    // pandas leaves its index column unnamed.
    let lacks_only_first =
        row.width() == width && row.filled() + 1 == width && row.cells[0].is_empty();
    let is_sparse = row.filled() * 3 <= header.filled() * 2 && !lacks_only_first;
    is_comment(row) || is_sparse || (row.width() < width && row.filled() < header.filled())
}

/// The stricter test, for a table in which names and data look alike.
fn is_plainly_title(row: &Row, header: &Row, width: usize) -> bool {
    if is_comment(row) {
        return row.width() != width
            || row.filled() == 1 && (width > 1 || row.raw.starts_with(b"# "));
    }
    if header.after_blank {
        return !row.is_broken() && row.filled() <= 2 && is_slighter(row, header, width);
    }
    // `name` above `Smith, John` is a file of one column.
    let is_prose = header
        .cells
        .iter()
        .skip(1)
        .all(|cell| cell.starts_with(' '));
    row.used_width() == 1 && !is_prose && (row.width() < width || width > 2)
}

/// Whether a would-be header is so like the rows below it that the file has none.
pub(super) fn is_data(header: &Row, body: &[Row]) -> bool {
    let profile = if body.is_empty() {
        profile([header])
    } else {
        profile(body)
    };
    // Columns may simply be numbered.
    let numbers: Vec<u64> = header
        .cells
        .iter()
        .filter_map(|cell| cell.trim().parse().ok())
        .collect();
    let is_numbering = matches!(numbers[..], [0, _, ..] | [1, _, _, ..])
        && numbers
            .iter()
            .copied()
            .eq((numbers[0]..).take(numbers.len()));
    role(header, &profile) == Role::Data && profile.fits(&header.cells) && !is_numbering
}

/// Whether every row starts with a name of its own, for which the header has no cell, as R writes them.
pub(super) fn lacks_row_names(header: &Row, body: &[Row]) -> bool {
    let mut names = HashSet::new();
    let is_named = |row: &'_ Row| row.width() == header.width() + 1 && !row.cells[0].is_empty();
    let is_digits = |cell: &str| cell.bytes().all(|sign| sign.is_ascii_digit());
    // A value with a comma in it, that lacks its quotes, also makes a field too many.
    let may_be_split = |row: &Row| {
        let mut pairs = row.cells[1..].windows(2);
        row.raw.contains(&b',')
            && !row.has_quotes
            && pairs.any(|pair| is_digits(&pair[0]) && is_digits(&pair[1]))
    };
    // R quotes the names, and other tools that leave out their column write tabs.
    let is_r_like = |(row, number): (&Row, usize)| {
        row.raw.starts_with(b"\"") || row.raw.contains(&b'\t') || row.cells[0] == number.to_string()
    };
    // Then it is some later name that the header lacks.
    let names_the_first = || {
        let (name, profile) = (column_name(&header.cells[0]), profile(body));
        ["id", "date"].iter().any(|word| name.ends_with(word))
            && profile.column(0).holds_figures()
            && !profile.column(1).holds_figures()
    };
    header.width() >= 2
        && body.len() >= 2
        && body
            .iter()
            .all(|row| is_named(row) && names.insert(&row.cells[0]))
        && body.iter().any(|row| row.used_width() > header.width())
        && body.iter().zip(1..).all(is_r_like)
        && !body.iter().all(may_be_split)
        && !names_the_first()
}
