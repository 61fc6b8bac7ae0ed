//! Whether a record has the form of a row: its width, its quotes, and that it is not the header again.

use std::borrow::Cow;

use super::layout::Padding;
use super::profile::Shape;
use super::records::Record;
use super::scanner::Dialect;
use super::{Delimited, Refusal, is_blank};
use crate::rule;

/// Fewer sampled rows than this say too little about what a column holds.
const ROWS_TO_JUDGE_A_SHIFT: usize = 5;

impl Delimited {
    /// Why the latest record cannot be a row, whatever it means.
    #[inline]
    pub(super) fn judge_form(&self, record: Record) -> Option<Refusal> {
        if record.is_broken {
            let message =
                "a quote does not close at the end of its field; see `quote` and `escape`";
            Some((rule::UNCLOSED_QUOTE, message.to_owned()))
        } else if self.records.layout.has_header && self.repeats_header() {
            Some((rule::REPEATED_HEADER, "the header appears again".to_owned()))
        } else if self.records.fields().len() == self.columns.len() {
            None
        } else {
            self.judge_width()
        }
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
    pub(super) fn reread_with_escapes(&self, record: Record) -> Option<Vec<Cow<'_, str>>> {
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
}
