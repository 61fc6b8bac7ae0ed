//! Why some SQL will not be run, in words for whoever wrote it.

use std::fmt;

use datafusion::common::SchemaError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::ast::Spanned;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::grammar::tokens;

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

const MOST_CHARS: usize = 600;
const SUBQUERY: &str = "this subquery cannot be turned into a join. One that refers to the outer row may do so only in \
    its WHERE, not under a window or an OFFSET, and if it gives a value only with =. Write a JOIN with GROUP BY or QUALIFY, \
    or use a window";
const UNSUPPORTED: &str = "this use of SQL is not supported. Compute the part in a WITH step of its own, or see the SQL \
    page of the docs for another way to write it";

#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub message: String,
    line: Option<u64>,
}

impl Refusal {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            line: None,
        }
    }

    pub(crate) fn at(place: &impl Spanned, message: impl Into<String>) -> Self {
        Self::new(message).or_at(place)
    }

    /// Parts of the tree that a rewrite made are on line 0.
    pub(crate) fn or_at(self, place: &impl Spanned) -> Self {
        let line = self
            .line
            .or(Some(place.span().start.line).filter(|line| *line > 0));
        Self { line, ..self }
    }

    /// The line of `sql` that it is about. DataFusion gives few places, so failing that it goes by the message: the
    /// first word of the SQL that it names, or else where the SQL starts.
    pub fn line_in(&self, sql: &str) -> u64 {
        let mut tokens = tokens(sql).unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        if let Some(line) = self.line {
            return line.min(tokens.last().map_or(line, |last| last.span.start.line));
        }
        let opens_a_subquery = |pair: &&[TokenWithSpan]| {
            let is =
                |index: usize, word: &str| pair[index].token.to_string().eq_ignore_ascii_case(word);
            is(1, "(") && is(2, "select") && !["as", "from", "join"].iter().any(|word| is(0, word))
        };
        let is_named = |token: &&TokenWithSpan| {
            let word = match &token.token {
                Token::Word(word) => word.value.to_lowercase(),
                Token::SingleQuotedString(text) if !text.is_empty() => text.clone(),
                _ => return false,
            };
            let forms = [
                format!("`{word}`"),
                format!("'{word}'"),
                format!("\"{word}\""),
                format!("{word}("),
            ];
            forms.iter().any(|form| {
                let mut places = self.message.match_indices(form.as_str());
                places.any(|(at, _)| {
                    !self.message[..at].ends_with(|c: char| c.is_alphanumeric() || c == '_')
                })
            })
        };
        let place = match self.message.as_str() {
            SUBQUERY => tokens
                .windows(3)
                .find(opens_a_subquery)
                .map(|pair| &pair[2]),
            _ => tokens.iter().find(is_named),
        };
        place
            .or(tokens.first())
            .map_or(1, |token| token.span.start.line)
    }

    pub(crate) fn is_a_clash_of_names(&self) -> bool {
        ["unique expression names", "contains duplicate"]
            .iter()
            .any(|words| self.message.contains(words))
    }

    pub(crate) fn of_subquery() -> DataFusionError {
        Self::new(SUBQUERY).into()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for DataFusionError {
    fn from(refusal: Refusal) -> Self {
        Self::External(Box::new(refusal))
    }
}

impl From<ParserError> for Refusal {
    fn from(error: ParserError) -> Self {
        let message = match error {
            ParserError::TokenizerError(message) | ParserError::ParserError(message) => message,
            ParserError::RecursionLimitExceeded => {
                "the SQL nests too deep. Split it into steps".into()
            }
        };
        let place = message.rsplit_once(" at Line: ");
        let line = place.and_then(|(_, place)| place.split(',').next()?.parse().ok());
        Self {
            line: line.or(message.ends_with("EOF").then_some(u64::MAX)),
            message: shortened(&message),
        }
    }
}

impl From<DataFusionError> for Refusal {
    fn from(error: DataFusionError) -> Self {
        Self::from(&error)
    }
}

impl From<&DataFusionError> for Refusal {
    fn from(error: &DataFusionError) -> Self {
        let first = error.iter().next().unwrap_or(error);
        let message = match first.find_root() {
            DataFusionError::External(cause) => match cause.downcast_ref::<Self>() {
                Some(own) => return own.clone(),
                None => cause.to_string(),
            },
            DataFusionError::SchemaError(cause, _) => of_schema(cause),
            DataFusionError::NotImplemented(message) => of_missing_feature(message),
            DataFusionError::Internal(message) if message.contains("requires") => of_types(message),
            DataFusionError::Internal(_) => UNSUPPORTED.into(),
            DataFusionError::Plan(message) if message.to_lowercase().contains("correlated") => {
                SUBQUERY.into()
            }
            DataFusionError::Plan(message) if message.contains("Exec: ") => UNSUPPORTED.into(),
            DataFusionError::Plan(message) => of_types(message),
            DataFusionError::Execution(message) => message.clone(),
            DataFusionError::ArrowError(cause, _) => cause.to_string(),
            other => other.strip_backtrace(),
        };
        let span = first.diagnostic().and_then(|diagnostic| diagnostic.span);
        Self {
            message: shortened(&message),
            line: span.map(|span| span.start.line).filter(|line| *line > 0),
        }
    }
}

fn of_schema(error: &SchemaError) -> String {
    match error {
        SchemaError::AmbiguousReference { field } => format!(
            "more than one table has a column `{}`. Put the table's name or alias before it, or rename one with AS",
            field.name
        ),
        SchemaError::FieldNotFound { field, .. } if field.flat_name().starts_with("__") => {
            SUBQUERY.into()
        }
        other => other.to_string(),
    }
}

/// Most of these messages end in a dump of the tree.
fn of_missing_feature(message: &str) -> String {
    if ["Subquery", "subquery", "OuterReference", "Exists"]
        .iter()
        .any(|word| message.contains(word))
    {
        SUBQUERY.into()
    } else if message.starts_with("Empty tuple") {
        "`GROUP BY ()` is not supported. Leave out GROUP BY".into()
    } else if message.contains(" {") || message.contains("Physical plan") {
        UNSUPPORTED.into()
    } else {
        format!(
            "{}. The SQL page of the docs says what is supported",
            message.trim_end_matches('.')
        )
    }
}

/// A call with the wrong arguments comes as several errors in one, and every signature after them.
fn of_types(message: &str) -> String {
    if let Some(own) = message.split(": ").find(|part| part.contains("() takes ")) {
        return own.split(". No function").next().unwrap_or(own).to_owned();
    }
    match message.split_once("No function matches the given name and argument types ") {
        Some((_, call)) => {
            let call = call.split(". You might").next().unwrap_or(call);
            format!("no function fits {call}. Check the number of arguments, or CAST one")
        }
        None => message.replace("Internal error: ", ""),
    }
}

fn shortened(message: &str) -> String {
    let words = message
        .split("This issue was likely caused")
        .next()
        .unwrap_or(message);
    let words = words.split_whitespace().collect::<Vec<_>>().join(" ");
    match words.char_indices().nth(MOST_CHARS) {
        Some((end, _)) => format!("{}…", &words[..end]),
        None => words,
    }
}
