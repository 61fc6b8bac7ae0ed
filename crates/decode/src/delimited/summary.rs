//! Rows that speak about the data instead of being data: totals, labels, units and footnotes.
//!
//! `Total` is also a company, and a category in many statistics, so a label alone is never enough.

use super::profile::{Column, Profile, Shape, filled};
use crate::column_name;

/// Case is ignored in ASCII only, which keeps the test cheap enough for every row.
const LABELS: &[&str] = &[
    "total",
    "totals",
    "totales",
    "totale",
    "totaal",
    "totalt",
    "totaux",
    "sum",
    "suma",
    "summa",
    "summe",
    "somme",
    "soma",
    "gesamt",
    "insgesamt",
    "razem",
    "celkem",
    "toplam",
    "ogółem",
    "yhteensä",
    "összesen",
    "ukupno",
    "spolu",
    "Σύνολο",
    "Разом",
    "Итого",
    "ИТОГО",
    "итого",
    "Всего",
    "ВСЕГО",
    "合计",
    "总计",
    "合計",
    "総計",
    "總計",
    "합계",
    "총계",
];
/// Labels that nothing else goes by.
const PLAIN_LABELS: &[&str] = &[
    "subtotal",
    "sub-total",
    "sub total",
    "sous-total",
    "grand total",
    "total general",
    "total général",
    "total geral",
    "gesamtsumme",
    "gesamtergebnis",
    "zwischensumme",
    "小计",
    "小計",
    "소계",
];
/// What may stand under a total, and is no more data than it is.
const STATISTICS: &[&str] = &["median", "min", "minimum", "max", "maximum", "count"];
const MEANS: &[&str] = &[
    "average",
    "averages",
    "avg",
    "mean",
    "promedio",
    "media",
    "média",
    "moyenne",
    "durchschnitt",
    "mittelwert",
    "gemiddelde",
    "Среднее",
    "平均",
];
/// With a colon after them, these open a footnote.
const REMARKS: &[&str] = &[
    "source",
    "sources",
    "note",
    "notes",
    "disclaimer",
    "quelle",
    "stand",
    "hinweis",
    "fuente",
    "nota",
    "notas",
    "fonte",
    "bron",
    "Источник",
];
const UNITS: &[&str] = &[
    "mg", "g", "kg", "t", "lb", "lbs", "oz", "mm", "cm", "m", "km", "in", "ft", "mi", "m2", "m3",
    "ha", "ml", "l", "ms", "s", "sec", "min", "h", "hours", "days", "years", "hz", "v", "a", "w",
    "kw", "kwh", "mw", "mwh", "k", "pa", "hpa", "kpa", "bar", "ppm", "deg", "degc", "kb", "mb",
    "gb", "eur", "usd", "gbp", "chf", "jpy", "cny", "pcs", "count", "unit", "units",
];

fn is_among(words: &[&str], cell: &[u8]) -> bool {
    words
        .iter()
        .any(|word| word.as_bytes().eq_ignore_ascii_case(cell))
}

#[inline]
pub(super) fn is_label(cell: &[u8]) -> bool {
    if cell.len() > 20 || cell.first().is_none_or(u8::is_ascii_digit) {
        return false;
    }
    let cell = cell.trim_ascii();
    let cell = cell.strip_suffix(b":").unwrap_or(cell);
    is_among(LABELS, cell) || is_among(PLAIN_LABELS, cell)
}

/// The cheap test that every row takes: whether a cell is a word for "total", starts with one, or ends as `North Total` does.
#[inline]
pub(super) fn has_label(cell: &[u8]) -> bool {
    let ends_so = cell
        .last_chunk::<6>()
        .is_some_and(|end| end.eq_ignore_ascii_case(b" total"));
    if ends_so || cell.first().is_none_or(u8::is_ascii_digit) {
        return ends_so;
    }
    let cell = cell.trim_ascii_start();
    let end = cell.iter().take(16).position(|sign| b" :(".contains(sign));
    is_label(cell) || end.is_some_and(|end| is_label(&cell[..end]))
}

fn opens_with(words: &[&str], cells: &[impl AsRef<str>]) -> bool {
    let first = filled(cells).next();
    first.is_some_and(|first| is_among(words, first.trim_end_matches(':').as_bytes()))
}

pub(super) fn is_mean(cells: &[impl AsRef<str>]) -> bool {
    opens_with(MEANS, cells)
}

pub(super) fn is_statistic(cells: &[impl AsRef<str>]) -> bool {
    opens_with(STATISTICS, cells) || is_mean(cells)
}

/// How much a row looks like totals, before any arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Likeness {
    None,
    /// Numbers under some other text, or beside dates and gaps. Only arithmetic can tell it from data.
    Possible,
    /// Numbers and gaps under no label, or numbers under a loose one such as `Total North`.
    Faint,
    /// A label, in a row that is otherwise like any other.
    Labelled,
    /// A label and numbers, with gaps where the other rows have values.
    Plain,
}

pub(super) fn totals_likeness(cells: &[impl AsRef<str>], profile: &Profile) -> Likeness {
    let (mut numbers, mut dates, has_gap) = (0, 0, profile.has_gap(cells));
    let mut texts = Vec::new();
    for cell in filled(cells) {
        match Shape::of(cell) {
            Shape::Number | Shape::Year => numbers += 1,
            Shape::Date => dates += 1,
            Shape::Empty | Shape::Missing => {}
            Shape::Text => texts.push(cell),
        }
    }
    let has_label_word = |text: &str| {
        text.split([' ', '(', ':'])
            .any(|word| is_label(word.as_bytes()))
    };
    match texts[..] {
        _ if numbers == 0 => Likeness::None,
        [text] if is_label(text.as_bytes()) && dates == 0 && has_gap => Likeness::Plain,
        [text]
            if is_label(text.as_bytes()) && text.ends_with(':')
                || is_among(PLAIN_LABELS, text.as_bytes()) =>
        {
            Likeness::Plain
        }
        _ if texts.iter().any(|text| is_label(text.as_bytes())) => Likeness::Labelled,
        _ if dates > 0 && has_gap => Likeness::Possible,
        _ if dates > 0 => Likeness::None,
        [text, ..] if has_label_word(text) => Likeness::Faint,
        [] if has_gap => Likeness::Faint,
        [_, ..] => Likeness::Possible,
        _ => Likeness::None,
    }
}

/// Whether the row has units over the columns of figures, and nothing of its own anywhere else.
pub(super) fn is_units_row(cells: &[impl AsRef<str>], profile: &Profile) -> bool {
    let is_bracketed = |cell: &str| cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
    let is_unit = |cell: &str| {
        is_bracketed(cell)
            || cell.contains(['%', '$', '€', '£', '¥', '°', '²', '³', 'µ'])
            || cell.split('/').all(|part| is_among(UNITS, part.as_bytes()))
    };
    let (mut units, mut dashes, mut others) = (0, 0, 0);
    for ((shape, column), cell) in profile.shapes(cells).zip(cells) {
        let cell = cell.as_ref().trim();
        match shape {
            Shape::Empty => {}
            Shape::Missing => dashes += usize::from(cell == "-"),
            Shape::Text if column.holds_figures() && cell.len() <= 20 && is_unit(cell) => {
                units += 1
            }
            Shape::Text if column.holds_figures() => others += 1,
            Shape::Text
                if is_bracketed(cell) || is_among(&["unit", "units", "text"], cell.as_bytes()) => {}
            _ => return false,
        }
    }
    (units > 0 && units >= others)
        || (dashes > 0 && others == 0 && cells.len() > 1 && profile.has_figures())
}

/// Whether the row is the dashes that SQL clients and Markdown draw under a header.
pub(super) fn is_underline(cells: &[impl AsRef<str>]) -> bool {
    let is_drawn = |cell: &str| cell.bytes().all(|sign| b"-=:+ ".contains(&sign));
    (cells.len() > 1 || cells.iter().any(|cell| cell.as_ref().contains("-+-")))
        && cells.iter().all(|cell| is_drawn(cell.as_ref()))
        && cells.iter().any(|cell| cell.as_ref().contains("--"))
}

/// Whether a row just under the header says more about the columns, as a survey's questions do.
/// `profile` is of the rows below it.
pub(super) fn is_label_row(
    cells: &[impl AsRef<str>],
    is_below_labels: bool,
    headers: &[String],
    profile: &Profile,
) -> bool {
    let is_out_of_place = |(shape, column): (Shape, Column)| {
        column.holds_figures() && (shape.is_figure() || shape == Shape::Text && column.has_text())
    };
    let letters = |text: &str| column_name(text).replace('_', "");
    let restates = |(cell, header): (&str, &String)| {
        letters(header).len() > 1 && letters(cell).contains(&letters(header))
    };
    let is_tag =
        |cell: &str| cell.starts_with('{') || cell.starts_with('#') && !cell.ends_with(['!', '?']);
    let is_error = |cell: &str| cell.starts_with('#') && !is_tag(cell);
    // `CHF 12` and `4 Mar 2024` are values, though they are not figures.
    let is_value = |cell: &str| {
        cell.contains(' ')
            && cell.contains(|sign: char| sign.is_ascii_digit())
            && cell.matches(char::is_alphabetic).count() <= 4
    };
    let over_figures = || {
        profile
            .shapes(cells)
            .zip(cells)
            .filter(|((_, column), _)| column.holds_figures())
    };
    let starts_empty = cells
        .first()
        .is_some_and(|first| first.as_ref().trim().is_empty());
    let is_heading =
        filled(cells).all(is_tag) || cells.iter().map(AsRef::as_ref).zip(headers).any(restates);
    let is_sure = match profile.words_over_figures(cells) {
        _ if is_below_labels && filled(cells).count() == 1 => true,
        0 => {
            starts_empty
                && profile.column(0).is_always_a_figure()
                && over_figures().count() > 1
                && over_figures().all(|((shape, _), _)| shape == Shape::Empty)
        }
        1 => is_heading,
        _ if over_figures().any(|(_, cell)| is_value(cell.as_ref().trim())) => false,
        // `Enterprise,Unlimited,Custom` is a row like any other in a list of prices.
        words => {
            let is_question = |(_, cell): (_, &str)| cell.ends_with('?') || is_prose(cell);
            let is_code =
                |(_, cell): (_, &str)| cell.starts_with(|first: char| first.is_ascii_digit());
            let texts = || over_figures().map(|(about, cell)| (about, cell.as_ref()));
            is_heading
                || is_below_labels
                || starts_empty
                || words > 3
                || !profile.fits(&cells[..1])
                || texts().any(is_question)
                || texts().all(is_code)
        }
    };
    is_sure && !profile.shapes(cells).any(is_out_of_place) && !filled(cells).any(is_error)
}

pub(super) fn is_prose(text: &str) -> bool {
    text.contains(": ")
        || text.starts_with(['*', '(', '©', '#', '_'])
        || text.split(' ').count() > 2
}

/// How much a row below the table looks like a remark on it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Remark {
    None,
    /// A word or two, perhaps with a value, which are a remark only among others.
    Faint,
    /// A remark if something sets it apart from the data.
    Likely,
    Plain,
}

/// `is_malformed` says that the record could not be a row anyway.
pub(super) fn remark_likeness(
    cells: &[impl AsRef<str>],
    is_malformed: bool,
    profile: &Profile,
) -> Remark {
    let (count, width) = (filled(cells).count(), cells.len());
    let Some(first) = filled(cells).next().filter(|_| is_malformed || width > 1) else {
        return Remark::None;
    };
    let is_drawn = first.len() > 2 && first.bytes().all(|sign| b"-_=*".contains(&sign));
    let is_announced = first.starts_with('©')
        || first.split_once(':').is_some_and(|(word, _)| {
            is_among(REMARKS, word.trim().as_bytes()) || is_label(word.as_bytes())
        });
    let is_balance = ["balance", "saldo", "solde", "kontostand"]
        .iter()
        .any(|word| first.to_lowercase().contains(word));
    let lacks_date = profile
        .shapes(cells)
        .any(|(shape, column)| shape != Shape::Date && column.holds_dates());
    let has_values = profile
        .shapes(cells)
        .any(|(shape, column)| shape.is_figure() && column.holds_figures());
    let is_lone = count == 1 && !cells[0].as_ref().is_empty() || is_malformed && !has_values;
    let is_misplaced = !profile.fits(&cells[..1]);
    // As `TRAILER` is under numbers. With a digit it could be a code like theirs.
    let is_odd_one_out =
        !first.contains(|sign: char| sign.is_ascii_digit()) && profile.column(0).has_few_words();
    if count == 1 && is_drawn {
        Remark::Plain
    } else if Shape::of(first) != Shape::Text {
        Remark::None
    } else if (is_lone || is_malformed) && is_announced
        || is_lone && is_misplaced && is_prose(first)
        || count < width
            && (first.ends_with(':') || is_balance && lacks_date || is_misplaced && is_odd_one_out)
    {
        Remark::Plain
    } else if count <= 2 && (first.ends_with(':') || is_misplaced && count < width) {
        Remark::Likely
    } else if count == 2 && width > 2 && !is_lone && !cells[0].as_ref().is_empty() {
        Remark::Faint
    } else if !is_lone
        || !(is_malformed || profile.has_figures() || width > 2 && profile.has_gap(cells))
    {
        Remark::None
    } else if is_malformed
        || first.contains(": ")
        || first.starts_with(['*', '(', '#'])
        || first.split(' ').count() > 4
    {
        Remark::Likely
    } else {
        Remark::Faint
    }
}
