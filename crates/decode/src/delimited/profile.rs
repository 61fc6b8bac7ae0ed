//! What a file's cells look like, column by column. It is how a row of names, units or totals is
//! told from a row of data; giving cells their types is not its business.

use std::collections::HashSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Empty,
    /// `N/A`, a dash and the like, which any column may hold.
    Missing,
    Number,
    /// A number that could also name a column.
    Year,
    /// A date, a time, or other digits in groups.
    Date,
    Text,
}

impl Shape {
    pub(super) fn of(cell: &str) -> Self {
        const MISSING: &[&str] = &[
            "na", "n/a", "n.a.", "#n/a", "null", "nan", "none", "unknown", "tbd", "\\n", "-", "--",
            "–", "—", "?", ".", "..", "...", ":",
        ];
        let cell = cell.trim();
        if cell.is_empty() {
            return Self::Empty;
        }
        if MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
            return Self::Missing;
        }
        let digits = cell.trim_start_matches(|sign| "+-−(.,$€£¥='\" ".contains(sign));
        let is_figure = digits.starts_with(|first: char| first.is_ascii_digit())
            && digits
                .chars()
                .all(|sign| !sign.is_alphabetic() || "eETZAPM".contains(sign));
        if !is_figure {
            Self::Text
        } else if is_date(digits) {
            Self::Date
        } else if cell.len() == 4
            && cell
                .parse()
                .is_ok_and(|year: u16| (1900..2100).contains(&year))
        {
            Self::Year
        } else {
            Self::Number
        }
    }

    pub(super) fn is_figure(self) -> bool {
        matches!(self, Self::Number | Self::Year | Self::Date)
    }
}

/// Whether a figure is in groups that no number has: `1/2`, `10:30`, `2024-01` or `31.01.2024`.
fn is_date(figure: &str) -> bool {
    let has_inner_dash = figure.trim_end_matches('-').contains('-') && !figure.contains(['e', 'E']);
    has_inner_dash
        || figure.contains(['/', ':'])
        || matches!(figure.as_bytes(), [_, _, b'.', _, _, b'.', ..])
}

/// How many cells of each shape a column has in the sample.
#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    empty: usize,
    figures: usize,
    years: usize,
    dates: usize,
    texts: usize,
}

impl Column {
    pub(super) fn holds_figures(self) -> bool {
        self.figures > 0 && self.figures >= self.texts
    }

    pub(super) fn has_text(self) -> bool {
        self.texts > 0
    }

    pub(super) fn has_few_words(self) -> bool {
        self.texts <= 3 && self.figures >= 3 * self.texts.max(1)
    }

    pub(super) fn is_always_a_figure(self) -> bool {
        self.figures >= 2 && self.empty + self.texts == 0
    }

    pub(super) fn holds_dates(self) -> bool {
        self.dates >= 2 && self.is_dense()
    }

    pub(super) fn has_only_text(self) -> bool {
        self.texts > 0 && self.figures == 0
    }

    /// Whether it is filled in all rows but the one being judged and a few like it.
    pub(super) fn is_dense(self) -> bool {
        let filled = self.figures + self.texts;
        filled >= 2 && self.empty <= 1.max(filled / 2)
    }

    pub(super) fn is_unused(self) -> bool {
        self.figures + self.texts == 0 && self.empty > 0
    }

    /// Whether a figure of this shape would be a period that names the column, not a value in it.
    pub(super) fn is_named_by(self, shape: Shape) -> bool {
        match shape {
            Shape::Year => self.years * 2 <= self.figures,
            Shape::Date => self.dates == 0,
            _ => false,
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Profile {
    columns: Vec<Column>,
    pub(super) rows: usize,
}

impl Profile {
    pub(super) fn of<'a, C: AsRef<str> + 'a>(rows: impl IntoIterator<Item = &'a [C]>) -> Self {
        let mut profile = Self::default();
        for cells in rows {
            profile.rows += 1;
            if profile.columns.len() < cells.len() {
                profile.columns.resize(cells.len(), Column::default());
            }
            for (column, cell) in profile.columns.iter_mut().zip(cells) {
                let shape = Shape::of(cell.as_ref());
                column.empty += usize::from(shape == Shape::Empty);
                column.figures += usize::from(shape.is_figure());
                column.years += usize::from(shape == Shape::Year);
                column.dates += usize::from(shape == Shape::Date);
                column.texts += usize::from(shape == Shape::Text);
            }
        }
        profile
    }

    pub(super) fn column(&self, index: usize) -> Column {
        self.columns.get(index).copied().unwrap_or_default()
    }

    pub(super) fn has_figures(&self) -> bool {
        self.columns.iter().any(|column| column.holds_figures())
    }

    /// Each cell's shape, beside its column.
    pub(super) fn shapes<'a>(
        &'a self,
        cells: &'a [impl AsRef<str>],
    ) -> impl Iterator<Item = (Shape, Column)> + 'a {
        cells
            .iter()
            .enumerate()
            .map(|(index, cell)| (Shape::of(cell.as_ref()), self.column(index)))
    }

    /// Whether the row lacks a value where the other rows have one, or has text where they have figures.
    pub(super) fn has_gap(&self, cells: &[impl AsRef<str>]) -> bool {
        let is_gap = |(shape, column): (Shape, Column)| {
            matches!(shape, Shape::Empty | Shape::Missing) && column.is_dense()
        };
        self.shapes(cells).any(is_gap) || !self.fits(cells)
    }

    /// How many different words the row has where the other rows have figures.
    pub(super) fn words_over_figures(&self, cells: &[impl AsRef<str>]) -> usize {
        let is_word = |((shape, column), _): &((Shape, Column), _)| {
            *shape == Shape::Text && column.holds_figures()
        };
        let words = self.shapes(cells).zip(cells).filter(is_word);
        HashSet::<_>::from_iter(words.map(|(_, cell)| cell.as_ref().trim())).len()
    }

    /// Whether no text stands where the other rows have figures.
    pub(super) fn fits(&self, cells: &[impl AsRef<str>]) -> bool {
        !self
            .shapes(cells)
            .any(|(shape, column)| shape == Shape::Text && column.holds_figures())
    }
}

/// The cells that hold anything, trimmed.
pub(super) fn filled(cells: &[impl AsRef<str>]) -> impl Iterator<Item = &str> + Clone {
    cells
        .iter()
        .map(|cell| cell.as_ref().trim())
        .filter(|cell| !super::is_blank(cell.as_bytes()))
}
