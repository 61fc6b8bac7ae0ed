//! The patterns of `SIMILAR TO`, which DataFusion takes for regular expressions, and `ESCAPE`, which it lacks.

use datafusion::sql::sqlparser::ast::{Expr, Value};

use super::template::{as_text, text};
use crate::refusal::{Refusal, Result};

/// The regular expression that matches what the standard's pattern does.
pub(super) fn regex(pattern: &Expr, escape: Option<&Value>) -> Result<Expr> {
    const REMEDY: &str = "For a regular expression use regexp_full_match(text, pattern)";
    let Some(pattern) = as_text(pattern) else {
        return Err(Refusal::new(format!(
            "SIMILAR TO needs a constant pattern. {REMEDY}"
        )));
    };
    // In DuckDB the pattern is a regular expression, and one written so would match nothing here.
    if pattern.contains(".*")
        || pattern.contains(".+")
        || pattern.starts_with('^')
        || pattern.ends_with('$')
    {
        return Err(Refusal::new(format!(
            "SIMILAR TO has % and _ for any text, as LIKE does, and no anchors. {REMEDY}"
        )));
    }
    let escape = escape.map_or(Ok(Some('\\')), escape_letter)?;
    let (mut regex, mut letters, mut in_class) = (String::from("(?s)^(?:"), pattern.chars(), false);
    while let Some(letter) = letters.next() {
        match letter {
            _ if Some(letter) == escape => regex.extend(['\\', escaped(&mut letters)?]),
            '%' if !in_class => regex.push_str(".*"),
            '_' if !in_class => regex.push('.'),
            '.' | '^' | '$' if !in_class => regex.extend(['\\', letter]),
            '\\' => regex.push_str(r"\\"),
            _ => {
                in_class = letter == '[' || (in_class && letter != ']');
                regex.push(letter);
            }
        }
    }
    Ok(text(regex + ")$"))
}

/// A `LIKE` pattern with its own escape character, as one that has the backslash.
pub(super) fn with_backslashes(pattern: &Expr, escape: &Value) -> Result<Expr> {
    let escape = escape_letter(escape)?;
    if escape == Some('\\') {
        return Ok(pattern.clone());
    }
    let pattern = as_text(pattern).ok_or_else(|| {
        Refusal::new(r"ESCAPE needs a constant pattern. Leave it out, and escape with \")
    })?;
    let (mut rewritten, mut letters) = (String::new(), pattern.chars());
    while let Some(letter) = letters.next() {
        match letter {
            _ if Some(letter) == escape => rewritten.extend(['\\', escaped(&mut letters)?]),
            '\\' => rewritten.push_str(r"\\"),
            _ => rewritten.push(letter),
        }
    }
    Ok(text(rewritten))
}

fn escape_letter(escape: &Value) -> Result<Option<char>> {
    match escape {
        Value::SingleQuotedString(letter) if letter.chars().count() <= 1 => {
            Ok(letter.chars().next())
        }
        _ => Err(Refusal::new("ESCAPE takes one character, in quotes")),
    }
}

fn escaped(letters: &mut impl Iterator<Item = char>) -> Result<char> {
    letters.next().ok_or_else(|| {
        Refusal::new("the pattern ends in its escape character. Write that twice to match it")
    })
}
