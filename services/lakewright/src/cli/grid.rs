//! Tables of text that go to a terminal or into Markdown.

use serde_json::Value;

use super::terminal::{self, Table};

const LONGEST_VALUE: usize = 60;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    Markdown,
}

impl Form {
    /// Users' text, which must stay text.
    pub fn text(self, text: &str) -> String {
        let escaped = |sign: char| match sign {
            // A mention or a reference to an issue would notify somebody.
            '@' | '#' => format!("{sign}&#8203;"),
            _ if "\\`*_[]<>|~&!$:".contains(sign) => format!("\\{sign}"),
            _ => sign.into(),
        };
        match self {
            Self::Plain => terminal::line(text),
            Self::Markdown => terminal::line(text).chars().map(escaped).collect(),
        }
    }

    /// Nothing, if there are no rows. A heading that ends in `>` is that of numbers.
    pub fn table(self, headings: &[&str], rows: Vec<Vec<String>>) -> String {
        if self == Self::Plain || rows.is_empty() {
            let mut table = Table::new(headings);
            rows.into_iter().for_each(|row| table.row(row));
            return table.text();
        }
        let line = |cells: Vec<String>| format!("| {} |", cells.join(" | "));
        let names = headings
            .iter()
            .map(|heading| self.text(heading.trim_end_matches('>')));
        let rules = headings
            .iter()
            .map(|heading| if heading.ends_with('>') { "--:" } else { "---" }.to_owned());
        let rows = rows
            .iter()
            .map(|row| line(row.iter().map(|cell| self.text(cell)).collect()));
        Vec::from_iter(
            [line(names.collect()), line(rules.collect())]
                .into_iter()
                .chain(rows),
        )
        .join("\n")
    }

    /// Objects with the same keys, each after its mark. Only the columns that are `shown` are.
    pub fn marked_rows(self, rows: &[(&str, &Value)], shown: impl Fn(&str) -> bool) -> String {
        let names = rows
            .iter()
            .take(1)
            .filter_map(|(_, row)| row.as_object())
            .flat_map(|row| row.keys());
        let names = Vec::from_iter(names.map(String::as_str).filter(|name| shown(name)));
        let cell = |value: &Value| {
            let text = value
                .as_str()
                .map_or_else(|| value.to_string(), String::from);
            match text.char_indices().nth(LONGEST_VALUE) {
                Some((end, _)) => format!("{}...", &text[..end]),
                None => text,
            }
        };
        let cells = |(mark, row): &(&str, &Value)| {
            [mark.to_string()]
                .into_iter()
                .chain(names.iter().map(|name| cell(&row[name])))
                .collect()
        };
        self.table(
            &[&[""], &names[..]].concat(),
            rows.iter().map(cells).collect(),
        )
    }
}
