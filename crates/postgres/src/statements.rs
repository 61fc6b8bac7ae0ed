//! Splits a client's text into statements, and tells by their words who is to answer each.
//!
//! Nothing is parsed here, since that recurses and this runs in the service.

use datafusion::sql::sqlparser::tokenizer::Token;

use crate::Failure;
use crate::text::{Piece, pieces};

/// Besides those that start with `pg_` or `has_`.
const CATALOG_WORDS: [&str; 13] = [
    "information_schema",
    "version",
    "current_schema",
    "current_schemas",
    "current_database",
    "current_catalog",
    "current_setting",
    "current_user",
    "session_user",
    "format_type",
    "obj_description",
    "regclass",
    "regtype",
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Statement {
    Empty,
    Query(Sql),
    Begin,
    /// With its tag.
    End(&'static str),
    /// Has no meaning without writes.
    Pass(&'static str),
    Set {
        name: String,
        value: Option<String>,
    },
    Show(String),
    DiscardAll,
    /// None for all, as in the next.
    Deallocate(Option<String>),
    Close(Option<String>),
    Declare {
        cursor: String,
        sql: Sql,
    },
    /// Zero rows are all.
    Fetch {
        cursor: String,
        rows: usize,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sql {
    pub text: String,
    pub is_of_catalog: bool,
    /// The highest `$n`.
    pub parameters: usize,
}

/// `schemas` are those of the backend's tables.
pub(crate) fn split(text: &str, schemas: &[&str]) -> Result<Vec<Statement>, Failure> {
    let pieces = pieces(text)?;
    let statements = pieces
        .split(|piece| piece.token == Token::SemiColon)
        .filter(|pieces| !pieces.is_empty());
    statements
        .map(|pieces| recognise(text, pieces, schemas))
        .collect()
}

fn recognise(text: &str, pieces: &[Piece], schemas: &[&str]) -> Result<Statement, Failure> {
    let words = Vec::from_iter(pieces.iter().map(Piece::word));
    let words = Vec::from_iter(words.iter().map(String::as_str));
    let unless_all = |name: &str| (name != "all").then(|| name.to_owned());
    let setting = |words: &[&str]| match words.concat().as_str() {
        "transactionisolationlevel" => "transaction_isolation".to_owned(),
        "sessionauthorization" => "session_authorization".to_owned(),
        "names" => "client_encoding".to_owned(),
        "schema" => "search_path".to_owned(),
        name => name.to_lowercase(),
    };
    let sql_from = |start: usize| sql(text, &pieces[start..], &words[start..], schemas);
    Ok(match words[..] {
        ["begin", ..] | ["start", "transaction", ..] => Statement::Begin,
        ["rollback", "to", ..] => Statement::Pass("ROLLBACK"),
        ["commit" | "end", ..] => Statement::End("COMMIT"),
        ["rollback" | "abort", ..] => Statement::End("ROLLBACK"),
        ["savepoint", _] => Statement::Pass("SAVEPOINT"),
        ["release", ..] => Statement::Pass("RELEASE"),
        ["unlisten", _] => Statement::Pass("UNLISTEN"),
        ["discard", "all"] => Statement::DiscardAll,
        ["discard", _] => Statement::Pass("DISCARD"),
        ["deallocate", .., name] => Statement::Deallocate(unless_all(name)),
        ["close", name] => Statement::Close(unless_all(name)),
        ["reset", ref name @ ..] => Statement::Set {
            name: setting(name),
            value: None,
        },
        ["set", "transaction", ..] | ["set", "session", "characteristics", ..] => {
            Statement::Pass("SET")
        }
        ["set", scope, ..] => {
            let start = 1 + usize::from(["session", "local"].contains(&scope));
            let sign = words
                .iter()
                .position(|word| ["=", "to"].contains(word))
                .filter(|sign| *sign > start);
            let (end, values) =
                sign.map_or((words.len() - 1, words.len() - 1), |sign| (sign, sign + 1));
            let value: String = pieces[values..]
                .iter()
                .map(|piece| piece.text().replace(',', ", "))
                .collect();
            Statement::Set {
                name: setting(&words[start.min(end)..end]),
                value: (words[values..] != ["default"]).then_some(value),
            }
        }
        ["show", first, ..] if !["tables", "columns", "functions"].contains(&first) => {
            Statement::Show(setting(&words[1..]))
        }
        ["declare", cursor, ..]
            if let Some(end) = words[..words.len() - 1]
                .iter()
                .position(|word| *word == "for") =>
        {
            Statement::Declare {
                cursor: cursor.into(),
                sql: sql_from(end + 1)?,
            }
        }
        ["fetch", ref how @ .., cursor] => {
            let mut counts = how
                .iter()
                .filter(|word| !["forward", "next", "from", "in"].contains(word));
            let rows = match (counts.next(), counts.next()) {
                (None, _) => Some(1),
                (Some(&"all"), None) => Some(0),
                (Some(count), None) => count.parse().ok().filter(|count| *count > 0),
                _ => None,
            };
            Statement::Fetch {
                cursor: cursor.into(),
                rows: rows.ok_or_else(|| Failure::new("0A000", "a cursor only goes forward"))?,
            }
        }
        _ => Statement::Query(sql_from(0)?),
    })
}

fn sql(text: &str, pieces: &[Piece], words: &[&str], schemas: &[&str]) -> Result<Sql, Failure> {
    const WRITES: [&str; 11] = [
        "insert", "update", "delete", "merge", "create", "drop", "alter", "truncate", "copy",
        "grant", "vacuum",
    ];
    if WRITES.contains(&words[0]) {
        return Err(Failure::new(
            "25006",
            "this port only reads: use SELECT. To change a table, change its model or its files",
        ));
    }
    let names_schema = words
        .windows(2)
        .any(|pair| schemas.contains(&pair[0]) && pair[1] == ".");
    let is_catalogs = |word: &str| word.starts_with("pg_") || word == "information_schema";
    // A table of the search path may have a column such as `version` or `has_pool`.
    let is_called = |at: usize| matches!(words[at..], [_, "(", ..] | [_, ".", _, "(", ..]);
    let reads_catalog = (1..words.len()).any(|at| {
        is_catalogs(words[at])
            && !is_called(at)
            && ["from", "join", "(", ","].contains(&words[at - 1])
    });
    let calls_it =
        |word: &&str| is_catalogs(word) || word.starts_with("has_") || CATALOG_WORDS.contains(word);
    let is_of_catalog = match words.contains(&"from") {
        true => !names_schema && reads_catalog,
        false => words.iter().any(calls_it),
    };
    Ok(Sql {
        text: text[pieces[0].span.start..pieces[pieces.len() - 1].span.end].to_owned(),
        is_of_catalog,
        parameters: pieces
            .iter()
            .filter_map(Piece::parameter)
            .max()
            .unwrap_or(0),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_split_only_at_its_own_semicolons() {
        let text = "SET search_path TO common, \"B\";; SELECT 'é;\n' /* ; */, $2 FROM common.pg_x -- ;\n; set time zone 'UTC'";
        let set = |name: &str, value: &str| Statement::Set {
            name: name.into(),
            value: Some(value.into()),
        };
        let sql = Sql {
            text: "SELECT 'é;\n' /* ; */, $2 FROM common.pg_x".into(),
            is_of_catalog: false,
            parameters: 2,
        };
        let expected = [
            set("search_path", "common, B"),
            Statement::Query(sql),
            set("timezone", "UTC"),
        ];
        assert_eq!(split(text, &["common"]).unwrap(), expected);
    }

    #[test]
    fn no_run_of_words_panics() {
        let words = [
            "set",
            "session",
            "to",
            "=",
            "show",
            "declare",
            "for",
            "fetch",
            "reset",
            "deallocate",
            "x",
            "'y'",
        ];
        for mut number in 0..words.len().pow(4) {
            let mut text = String::new();
            while number > 0 {
                text += &format!("{} ", words[number % words.len()]);
                number /= words.len();
            }
            assert!(
                split(&text, &[]).is_ok_and(|all| all.len() <= 1) || text.starts_with("fetch"),
                "{text}"
            );
        }
    }
}
