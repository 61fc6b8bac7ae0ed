//! The start of a file, split into rows under one guess at its dialect.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::is_blank;
use super::profile::Profile;
use super::scanner::{Dialect, Scan, Scanner};
use crate::window::line_end;

const MAX_ROWS: usize = 500;

/// A record that is not blank.
pub(super) struct Row<'a> {
    /// Empty if its quotes are broken.
    pub(super) cells: Vec<Cow<'a, str>>,
    pub(super) raw: &'a [u8],
    pub(super) start: usize,
    pub(super) next: usize,
    pub(super) has_quotes: bool,
    pub(super) after_blank: bool,
}

impl Row<'_> {
    pub(super) fn is_broken(&self) -> bool {
        self.cells.is_empty()
    }

    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    /// The width without the empty cells at the end.
    pub(super) fn used_width(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !is_blank(cell.as_bytes()))
            .map_or(0, |last| last + 1)
    }

    pub(super) fn filled(&self) -> usize {
        self.cells
            .iter()
            .filter(|cell| !is_blank(cell.as_bytes()))
            .count()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sample<'a> {
    pub(super) text: &'a [u8],
    pub(super) is_whole_file: bool,
    pub(super) max_fields: usize,
    /// Whether a row that is one quoted field is read as the fields inside it.
    pub(super) unwraps: bool,
}

impl<'a> Sample<'a> {
    pub(super) fn contains(self, bytes: &[u8]) -> bool {
        memchr::memmem::find(self.text, bytes).is_some()
    }

    pub(super) fn rows(self, dialect: Dialect) -> Vec<Row<'a>> {
        let mut scanner = Scanner::new(dialect, self.max_fields);
        scanner.index(self.text);
        let mut rows = Vec::new();
        let (mut start, mut after_blank) = (0, false);
        while start < self.text.len() && rows.len() < MAX_ROWS {
            let (end, next) = match scanner.scan(self.text, start, self.is_whole_file) {
                Scan::Record { end, next, .. } => (end, next),
                Scan::Incomplete { .. } if !rows.is_empty() => break,
                Scan::Broken { opened }
                | Scan::Incomplete {
                    opened: Some(opened),
                } => {
                    scanner.fields.clear();
                    line_end(self.text, opened)
                }
                Scan::Incomplete { opened: None } => break,
            };
            let mut row = Row {
                cells: scanner
                    .fields
                    .iter()
                    .map(|&field| dialect.cell(self.text, field))
                    .collect(),
                raw: &self.text[start..end],
                start,
                next,
                has_quotes: scanner.fields.iter().any(|field| field.quoted),
                after_blank,
            };
            if let [whole] = &row.cells[..]
                && self.unwraps
                && row.has_quotes
                && let Some(cells) = dialect.split(whole.as_bytes(), self.max_fields)
                // `"Smith, John"` is one value.
                && !cells.iter().skip(1).all(|cell| cell.starts_with(' '))
            {
                row.cells = cells
                    .into_iter()
                    .map(|cell| cell.into_owned().into())
                    .collect();
            }
            after_blank = !row.is_broken() && row.filled() == 0;
            if !after_blank {
                rows.push(row);
            }
            start = next;
        }
        rows
    }
}

/// The commonest width, and the wider of two that are as common.
pub(super) fn usual_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    for row in rows.iter().filter(|row| !row.is_broken()) {
        *counts.entry(row.width()).or_insert(0) += 1;
    }
    counts
        .into_iter()
        .max_by_key(|&(_, count)| count)
        .map_or(0, |(width, _)| width)
}

pub(super) fn profile<'a>(rows: impl IntoIterator<Item = &'a Row<'a>>) -> Profile {
    Profile::of(rows.into_iter().map(|row| row.cells.as_slice()))
}
