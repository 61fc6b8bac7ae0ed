//! What all types share: white space, a spreadsheet's guards, and the spellings of "no value". Also booleans.

use std::borrow::Cow;

use arrow_array::{Array, StringArray};

use crate::{ColumnSpec, ColumnType};

/// What databases, languages and statistics offices write for a missing value, in any case.
const MISSING: &[&str] = &[
    "NA",
    "N/A",
    "N.A.",
    "#N/A",
    "<NA>",
    "N/D",
    "k.A.",
    "NULL",
    "(null)",
    "<null>",
    "[null]",
    "NaN",
    "NaT",
    "None",
    "nil",
    "undefined",
    r"\N",
    ".",
    "..",
    "...",
    "…",
    ":",
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
];

/// A column's text, as its type is to read it.
pub(crate) struct Cells<'a> {
    text: Cow<'a, StringArray>,
    null_values: Option<&'a [String]>,
    column_type: ColumnType,
}

impl<'a> Cells<'a> {
    pub fn new(text: &'a StringArray, spec: &'a ColumnSpec) -> Self {
        let mut cells = Self {
            text: Cow::Borrowed(text),
            null_values: spec.null_values.as_deref(),
            column_type: spec.column_type,
        };
        let offsets = text.value_offsets();
        let bytes = &text.value_data()[offsets[0] as usize..offsets[text.len()] as usize];
        if spec.column_type != ColumnType::Text && spec.format.is_none() && !bytes.is_ascii() {
            let respelt = (0..text.len()).map(|row| cells.get(row).map(in_ascii));
            cells.text = Cow::Owned(respelt.collect());
        }
        cells
    }

    /// The trimmed content of a row, or `None` if it stands for null.
    #[inline]
    pub fn get(&self, row: usize) -> Option<&str> {
        let text = unguarded(trim(self.text.value(row)));
        let is_null = text.is_empty()
            || self.text.is_null(row)
            || match (self.null_values, self.column_type) {
                (Some(marks), _) => marks.iter().any(|mark| mark == text),
                (None, ColumnType::Text) => false,
                (None, ColumnType::Date | ColumnType::Timestamp) => {
                    is_missing(text) || is_zero_date(text)
                }
                (None, _) => is_missing(text),
            };
        (!is_null).then_some(text)
    }

    pub fn iter(&self) -> impl Iterator<Item = Option<&str>> {
        (0..self.text.len()).map(|row| self.get(row))
    }
}

#[inline]
pub(crate) fn trim(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => cell,
        _ => cell.trim(),
    }
}

/// Without what an exporter adds to keep a spreadsheet from taking the value for a number or a formula.
#[inline]
fn unguarded(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'=', b'"', inner @ .., b'"'] if !inner.contains(&b'"') => trim(&cell[2..cell.len() - 1]),
        // `'07` is a year, and `'tis` a word.
        [b'\'', b'+' | b'-', _, ..] | [b'\'', b'0'..=b'9', _, _, ..]
            if cell
                .bytes()
                .skip(1)
                .all(|byte| b"0123456789+-.,:/% ".contains(&byte)) =>
        {
            &cell[1..]
        }
        _ => cell,
    }
}

#[inline]
pub(crate) fn is_missing(text: &str) -> bool {
    !matches!(text.as_bytes(), [b'0'..=b'9', ..] | [.., b'0'..=b'9']) && is_any_of(text, MISSING)
}

/// MySQL's `0000-00-00`, and SAP's `00.00.0000`.
#[inline]
pub(crate) fn is_zero_date(text: &str) -> bool {
    text.starts_with("00")
        && text.len() >= "00000000".len()
        && !text.starts_with("00:")
        && text.bytes().all(|byte| b"0-/.: TZ".contains(&byte))
}

/// Full-width signs, Arabic digits and dates such as `2024年3月4日`, as ASCII.
fn in_ascii(cell: &str) -> String {
    let shifted =
        |sign: char, from: char, to: u8| char::from(to + (sign as u32 - from as u32) as u8);
    let plain = |sign| match sign {
        '！'..='～' => shifted(sign, '！', b'!'),
        '٠'..='٩' => shifted(sign, '٠', b'0'),
        '۰'..='۹' => shifted(sign, '۰', b'0'),
        '\u{3000}' | '日' => ' ',
        '年' | '月' => '-',
        _ => sign,
    };
    let is_date = cell.contains('年') && cell.contains('月');
    let is_kept = |sign| !is_date && "年月日".contains(sign);
    let signs = cell.chars();
    signs
        .map(|sign| if is_kept(sign) { sign } else { plain(sign) })
        .collect()
}

pub(crate) fn boolean(text: &str) -> Option<bool> {
    match text.as_bytes() {
        [b't' | b'T' | b'y' | b'Y' | b'1'] => Some(true),
        [b'f' | b'F' | b'n' | b'N' | b'0'] => Some(false),
        _ if is_any_of(text, &["true", "yes"]) => Some(true),
        _ if is_any_of(text, &["false", "no"]) => Some(false),
        _ => None,
    }
}

fn is_any_of(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}
