//! Tables that stand one below another in a file.

use std::ops::Range;

use super::foot::Held;
use super::layout::{Layout, Padding};
use super::profile::{Shape, filled};
use super::sample::Row;
use super::summary::is_prose;

/// With fewer rows than this under it, a row of names may be the first of an export's details.
const ROWS_OF_A_TABLE: usize = 3;

fn could_be_names(cells: &[impl AsRef<str>]) -> bool {
    filled(cells).count() >= 2
        && filled(cells).all(|cell| Shape::of(cell) != Shape::Number && !cell.ends_with(':'))
}

/// The first of the rows that are a header and its rows, where `rows` are all above a table's header or start with one.
pub(super) fn first_table(rows: &[Row]) -> Option<Range<usize>> {
    let long = table_of(rows, ROWS_OF_A_TABLE);
    // Details are pairs, among which a word and then a number are common. A short table also has its block to itself.
    let stands_alone = |table: &Range<usize>| {
        let (head, below) = (&rows[table.start], rows.get(table.end));
        let above = table.start.checked_sub(1).map(|above| &rows[above]);
        (head.filled() > 2 || table.len() > 2)
            && (head.after_blank || above.is_none_or(|above| above.filled() == 1))
            && below.is_none_or(|below| below.after_blank || below.filled() == 1)
    };
    let short = table_of(rows, 1).filter(stands_alone);
    long.into_iter()
        .chain(short)
        .min_by_key(|table| table.start)
}

fn table_of(rows: &[Row], least: usize) -> Option<Range<usize>> {
    let mut heads = rows
        .iter()
        .enumerate()
        .filter(|(_, row)| could_be_names(&row.cells));
    heads.find_map(|(start, head)| {
        // Details too have a label and a value each, but their values are of many kinds.
        let is_value = |cell: &str| match Shape::of(cell) {
            Shape::Number => true,
            shape => shape.is_figure() && head.filled() > 2,
        };
        let is_row = |(index, row): &(usize, &Row)| {
            let mut pairs = head.cells.iter().zip(&row.cells);
            row.width() == head.width()
                && (*index == 0 || !row.after_blank)
                && !row.cells[0].trim().ends_with(':')
                && pairs.any(|(name, cell)| match Shape::of(name) {
                    Shape::Year => Shape::of(cell) == Shape::Number,
                    shape => shape == Shape::Text && is_value(cell),
                })
        };
        let count = rows[start + 1..]
            .iter()
            .enumerate()
            .take_while(is_row)
            .count();
        (count >= least).then_some(start..start + 1 + count)
    })
}

/// How many of the sample's rows to judge the file by: not those of a further table, nor a footer.
///
/// A short table at the top is seldom what the file is for, unless the source says that it `starts_there`.
pub(super) fn end_of_first(rows: &[Row], starts_there: bool) -> usize {
    let is_gap = |row: &Row| row.after_blank || row.filled() == 1;
    let first = match starts_there {
        true => first_table(rows),
        false => table_of(rows, ROWS_OF_A_TABLE),
    };
    let further = first.and_then(|table| {
        let is_head = |index: &usize| {
            let row = &rows[*index];
            (is_gap(row) || is_gap(&rows[index - 1]))
                && table_of(&rows[*index..rows.len().min(index + 2)], 1).is_some()
        };
        (table.end..rows.len()).find(is_head)
    });
    let rows = &rows[..further.unwrap_or(rows.len())];
    let footer = table_of(rows, 1).and_then(|table| {
        let has_values = |row: &Row| {
            row.width() >= rows[table.start].width()
                && row.filled() > 1
                && row.cells.iter().any(|cell| Shape::of(cell).is_figure())
        };
        let is_remark = |index: &usize| {
            rows[*index].after_blank || filled(&rows[*index].cells).next().is_some_and(is_prose)
        };
        (rows.iter().rposition(has_values)? + 1..rows.len()).find(is_remark)
    });
    footer.unwrap_or(rows.len())
}

/// Whether the last of the held records is the header of another table, whose first row is `next`.
///
/// A mistake would cut the table short, so one odd row is never enough.
pub(super) fn opens_table(held: &[Held], next: &[impl AsRef<str>], layout: &Layout) -> bool {
    let Some((head, above)) = held
        .split_last()
        .filter(|(head, _)| could_be_names(&head.cells))
    else {
        return false;
    };
    let (names, profile) = (&head.cells, &layout.profile);
    let is_named = |(name, cell): (&String, &str)| {
        Shape::of(name) == Shape::Text && Shape::of(cell).is_figure()
    };
    let names_figures = names
        .iter()
        .zip(next.iter().map(AsRef::as_ref))
        .any(is_named);
    let is_titled = above
        .last()
        .is_some_and(|title| filled(&title.cells).count() == 1);
    let shares_a_name = filled(names).any(|name| {
        layout
            .headers
            .iter()
            .any(|own| own.eq_ignore_ascii_case(name))
    });
    let has_other_width = !(layout.required..=layout.headers.len()).contains(&names.len())
        && next.len() == names.len();
    if !(head.after_blank || is_titled) {
        return has_other_width && names_figures && shares_a_name;
    }
    let is_misplaced = profile
        .shapes(next)
        .any(|(shape, column)| shape.is_figure() && (column.has_only_text() || column.is_unused()));
    let words = profile.words_over_figures(names);
    if has_other_width {
        names_figures || layout.padding == Padding::Never
    } else {
        names_figures
            && (words > 1
                || (words == 1 && (is_titled || shares_a_name))
                || is_misplaced && (words == 1 || profile.has_gap(next)))
    }
}
