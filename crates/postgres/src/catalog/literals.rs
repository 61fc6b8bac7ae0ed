//! Puts values in place of a catalog query's parameters, and numbers in place of the tables that it names as `regclass`.
//!
//! That is done in the text, because the parser's own rewrites depend on seeing literals.

use lakewright_sql::Argument;

use super::tables::{Table, oid};
use crate::statements::{Piece, pieces};
use crate::{Failure, Request};

pub(super) fn written_out(request: &Request, tables: &[Table]) -> Result<String, Failure> {
    let bound = replace(&request.sql, |rest| {
        let argument = request
            .arguments
            .get(rest[0].parameter()?.checked_sub(1)?)?;
        Some((1, literal(argument)))
    })?;
    let path = request.settings.search_path();
    replace(&bound, |rest| {
        let words = Vec::from_iter(rest.iter().take(8).map(Piece::word));
        let (name, length) = match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["", "::", "regclass", ..] => (0, 3),
            ["", "::", "pg_catalog", ".", "regclass", ..] => (0, 5),
            ["cast", "(", "", "as", "regclass", ")", ..] => (2, 6),
            ["cast", "(", "", "::", _, "as", "regclass", ")"] => (2, 8),
            ["current_schema", "(", ..] => return None,
            ["current_schema", ..] => return Some((1, "current_schema()".into())),
            ["current_catalog", ..] => return Some((1, "current_database()".into())),
            _ => return None,
        };
        let name = rest[name].text().replace('"', "");
        let is_meant = |table: &&Table| table.name == name && path.contains(&table.schema);
        let number = name
            .parse()
            .ok()
            .or(tables.iter().find(is_meant).map(Table::oid));
        Some((length, number.unwrap_or_else(|| oid(&name)).to_string()))
    })
}

/// `swap` is shown the pieces from each one on, and may give a text for the first few of them.
fn replace(
    text: &str,
    swap: impl Fn(&[Piece]) -> Option<(usize, String)>,
) -> Result<String, Failure> {
    let (pieces, mut result, mut copied) = (pieces(text)?, String::new(), 0);
    let mut rest = &pieces[..];
    while let [first, ..] = rest {
        let mut length = 1;
        if let Some((count, other)) = swap(rest) {
            result += &text[copied..first.span.start];
            result += &other;
            (length, copied) = (count, rest[count - 1].span.end);
        }
        rest = &rest[length..];
    }
    Ok(result + &text[copied..])
}

fn literal(argument: &Argument) -> String {
    match argument {
        Argument::Open | Argument::Null => " NULL".into(),
        Argument::Int(number) => format!("({number})"),
        // The space keeps a letter before it from making it a string with escapes.
        Argument::Text(text) => format!(" '{}' ", text.replace('\'', "''")),
        Argument::Cast(value, to) => format!(" CAST({} AS {to})", literal(value)),
        Argument::List(items) => format!(
            " ARRAY[{}]",
            Vec::from_iter(items.iter().map(literal)).join(", ")
        ),
    }
}
