//! SQL as a run of tokens, for changes that need no parsing.

use std::ops::Range;

use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::Failure;

/// A token other than white space or a comment, and its bytes in the text.
pub(crate) struct Piece {
    pub token: Token,
    pub span: Range<usize>,
}

impl Piece {
    /// As PostgreSQL folds a name. A literal gives its text.
    pub fn text(&self) -> String {
        match &self.token {
            Token::Word(word) if word.quote_style.is_none() => word.value.to_lowercase(),
            Token::Word(word) => word.value.clone(),
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => text.clone(),
            other => other.to_string(),
        }
    }

    /// Empty for a literal, so that none passes for a keyword.
    pub fn word(&self) -> String {
        match self.token {
            Token::SingleQuotedString(_) | Token::EscapedStringLiteral(_) => String::new(),
            _ => self.text(),
        }
    }

    pub fn parameter(&self) -> Option<usize> {
        let Token::Placeholder(name) = &self.token else {
            return None;
        };
        name.strip_prefix('$')?.parse::<u16>().ok().map(usize::from)
    }
}

pub(crate) fn pieces(text: &str) -> Result<Vec<Piece>, Failure> {
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize_with_location();
    let (mut signs, mut at, mut offset) = (text.chars(), Location::new(1, 1), 0);
    let mut offset_of = |place: Location| {
        while at < place
            && let Some(sign) = signs.next()
        {
            offset += sign.len_utf8();
            at = if sign == '\n' {
                Location::new(at.line + 1, 1)
            } else {
                Location::new(at.line, at.column + 1)
            };
        }
        offset
    };
    let tokens = tokens
        .map_err(|error| Failure::new("42601", error))?
        .into_iter();
    let tokens = tokens.filter(|token| !matches!(token.token, Token::Whitespace(_)));
    Ok(tokens
        .map(|token| Piece {
            span: offset_of(token.span.start)..offset_of(token.span.end),
            token: token.token,
        })
        .collect())
}

/// `swap` is shown the pieces from each one on, and may give a text for the first few of them.
pub(crate) fn replace(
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

/// Tools put the database's name before a schema's, and `pg_catalog` before a function's.
pub(crate) fn without_qualifiers(
    text: &str,
    database: &str,
    schemas: &[&str],
) -> Result<String, Failure> {
    replace(text, |rest| {
        let [name, dot, next, after, ..] = rest else {
            return None;
        };
        let is_needless = match (&dot.token, &after.token) {
            (Token::Period, Token::LParen) => name.word() == "pg_catalog",
            (Token::Period, Token::Period) => {
                name.word() == database && schemas.contains(&next.word().as_str())
            }
            _ => false,
        };
        is_needless.then(|| (2, " ".into()))
    })
}
