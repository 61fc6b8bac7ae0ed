//! What stands around the header: titles and earlier tables above it, and rows of labels below.

use super::foot::LAST_ROWS;
use super::profile::Shape;
use super::sample::{Row, profile};
use super::scanner::Dialect;
use super::stacked::first_table;
use super::summary::{is_label_row, is_underline, is_units_row};
use super::sums::Sums;
use super::{Refusal, not_data, other_table};
use crate::window::count_lines;
use crate::{Malformed, rule};

const MAX_LABEL_ROWS: usize = 4;
/// How much is kept of the text above the header.
pub(super) const MAX_SKIPPED_BYTES: usize = 4096;

/// The skipped lines that hold anything, without the delimiters that pad them.
pub(super) fn shown(skipped: &[u8], dialect: Dialect) -> String {
    let text = String::from_utf8_lossy(&skipped[..skipped.len().min(MAX_SKIPPED_BYTES)]);
    let is_padding =
        |sign: char| sign.is_whitespace() || dialect.delimiter.map(char::from) == Some(sign);
    let lines = text
        .split(['\r', '\n'])
        .map(|line| line.trim_end_matches(is_padding));
    let lines = lines.map(|line| {
        line.strip_prefix('"')
            .and_then(|inner| inner.strip_suffix('"'))
            .filter(|inner| !inner.contains('"'))
            .unwrap_or(line)
    });
    Vec::from_iter(lines.filter(|line| !line.is_empty())).join("\n")
}

/// A whole table among the `titles` is quarantined, where each of its rows is counted and can be seen.
pub(super) fn earlier_table(titles: &[Row], text: &[u8], first_line: u64) -> Vec<Malformed> {
    let rows = first_table(titles).map_or(&[][..], |table| &titles[table.start..]);
    let refused = |row: &Row| {
        let (rule, message) = other_table();
        let line = first_line + count_lines(&text[..row.start], true);
        Malformed {
            line,
            rule,
            message,
            raw: String::from_utf8_lossy(row.raw).into_owned(),
        }
    };
    rows.iter().map(refused).collect()
}

/// The most rows at the start of `body` that are all about the rows below them.
pub(super) fn head(body: &[Row], headers: &[String]) -> Vec<Refusal> {
    // Most first rows show by themselves that they are data.
    let is_data = |row: &Row| {
        row.cells.iter().all(|cell| Shape::of(cell) != Shape::Text) && !row.raw.contains(&b'-')
    };
    let most = body
        .iter()
        .take(MAX_LABEL_ROWS)
        .take_while(|row| !is_data(row) && row.used_width() <= headers.len())
        .count();
    let of_length = |length: usize| {
        let (head, rest) = body.split_at(length);
        let profile = profile(rest.iter().take(50));
        let kind = |(index, row): (usize, &Row)| {
            if is_underline(&row.cells) || is_units_row(&row.cells, &profile) {
                Some(not_data(rule::UNITS_ROW, "units or dashes"))
            } else {
                let is_label = is_label_row(&row.cells, index > 0, headers, &profile)
                    && row.width() >= headers.len();
                is_label.then(|| not_data(rule::LABEL_ROW, "labels for the columns"))
            }
        };
        head.iter()
            .enumerate()
            .map(kind)
            .collect::<Option<Vec<_>>>()
    };
    (1..=most).rev().find_map(of_length).unwrap_or_default()
}

/// Whether the first row's numbers are large enough to be the totals of the next few rows, and more.
pub(super) fn opens_large(body: &[Row]) -> bool {
    let mut sums = Sums::default();
    (body.iter().skip(1).take(LAST_ROWS)).for_each(|row| sums.add(&row.cells));
    body.first()
        .is_some_and(|first| sums.are_within(&first.cells))
}
