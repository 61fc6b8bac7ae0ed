//! Puts values in place of a catalog query's parameters, and numbers in place of the tables that it names as `regclass`.
//!
//! That is done in the text, because the parser's own rewrites depend on seeing literals.

use datafusion::sql::sqlparser::tokenizer::Token;
use lakewright_sql::Argument;

use super::tables::{Table, oid_named};
use crate::text::{Piece, replace};
use crate::{Failure, Request};

pub(super) fn written_out(request: &Request, tables: &[Table]) -> Result<String, Failure> {
    let bound = replace(&request.sql, |rest| {
        let argument = request
            .arguments
            .get(rest[0].parameter()?.checked_sub(1)?)?;
        Some((1, literal(argument)))
    })?;
    let path = request.settings.search_path();
    let number = |name: &Piece| oid_named(&name.text(), tables, &path).to_string();
    replace(&bound, |rest| {
        let words = Vec::from_iter(rest.iter().take(5).map(Piece::word));
        Some(match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["", "::", "regclass", ..] => (3, number(&rest[0])),
            ["", "::", "pg_catalog", ".", "regclass"] => (5, number(&rest[0])),
            ["cast", "(", ..] => {
                let [name @ .., _, to] = within_brackets(&rest[1..])? else {
                    return None;
                };
                let text = &bound[name.first()?.span.start..name.last()?.span.end];
                (to.word() == "regclass")
                    .then(|| (name.len() + 5, format!("to_regclass({text})")))?
            }
            ["current_schema", "(", ..] => return None,
            ["current_schema", ..] => (1, "current_schema()".into()),
            ["current_catalog", ..] => (1, "current_database()".into()),
            _ => return None,
        })
    })
}

/// Of the bracket that `pieces` start with.
fn within_brackets(pieces: &[Piece]) -> Option<&[Piece]> {
    let mut depth = 0;
    let end = pieces.iter().position(|piece| {
        depth += i32::from(piece.token == Token::LParen) - i32::from(piece.token == Token::RParen);
        depth == 0
    });
    pieces.get(1..end?)
}

fn literal(argument: &Argument) -> String {
    match argument {
        Argument::Open | Argument::Null => " NULL".into(),
        Argument::Int(number) => format!("({number})"),
        // The space keeps a letter before it from making it a string with escapes.
        Argument::Text(text) => format!(" '{}' ", text.replace('\'', "''")),
        Argument::Hex(digits) => format!(" X'{digits}' "),
        Argument::Cast(value, to) => format!(" CAST({} AS {to})", literal(value)),
        Argument::List(items) => format!(
            " ARRAY[{}]",
            Vec::from_iter(items.iter().map(literal)).join(", ")
        ),
    }
}
