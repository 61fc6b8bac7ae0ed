//! From SQL text to a syntax tree that is safe to plan.

use std::ops::ControlFlow;

use chrono::NaiveDate;
use datafusion::sql::sqlparser::ast::{
    self, DataType, Expr, TypedString, Visit, VisitMut, Visitor, visit_expressions_mut,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Whitespace};
use lakewright_project::Value;

use crate::grammar::{Grammar, tokens};
use crate::refusal::{Refusal, Result};
use crate::syntax::calls;

/// Planners and even destructors recurse over the tree, so its depth must be bounded before they see it.
const MAX_NESTING: usize = 200;

#[derive(Clone, Copy)]
pub struct Limits {
    pub bytes: usize,
    /// Keywords, names and operators. A chain such as `1 + 1 + ...` gets one level deeper with each.
    pub words: usize,
}

impl Limits {
    pub const QUERY: Self = Self {
        bytes: 64 << 10,
        words: 4_000,
    };
    /// `add` lists every column of a file, and a file may have thousands.
    pub const MODEL: Self = Self {
        bytes: 1 << 20,
        words: 20_000,
    };
}

pub fn parse_statement(sql: &str, limits: Limits) -> Result<ast::Statement> {
    let mut statements = parser(sql, limits)?
        .parse_statements()
        .map_err(|error| misspelt(error, sql))?;
    match (statements.pop(), statements.is_empty()) {
        (Some(statement), true) => check_nesting(statement),
        (None, _) => Err(Refusal::new("there is no SQL. Write one SELECT")),
        (Some(last), false) => Err(Refusal::at(
            &last,
            "there is more than one statement. Write one SELECT; WITH can name its steps",
        )),
    }
}

pub fn parse_expression(sql: &str) -> Result<Expr> {
    let mut parser = parser(sql, Limits::QUERY)?;
    let expression = parser.parse_expr()?;
    parser.expect_token(&Token::EOF)?;
    check_nesting(expression)
}

/// The parser's error, and a way to write it if the SQL has syntax that only other databases read.
fn misspelt(error: ParserError, sql: &str) -> Refusal {
    #[rustfmt::skip]
    const FOREIGN: &[(&str, &str)] = &[
        ("{ {", "There is no Jinja. Name a table as common.orders, and a variable as $name"),
        ("{ %", "There is no Jinja. Name a table as common.orders, and a variable as $name"),
        ("asof", "For ASOF JOIN, join on >= and keep the latest match with QUALIFY row_number() OVER (...) = 1"),
        ("using sample", "For a sample use ORDER BY random() LIMIT n"),
        ("exclude current", "A frame has no EXCLUDE. Subtract the row, or use two frames"),
        ("unpivot", "Write FROM t UNPIVOT (value FOR name IN (a, b))"),
        ("pivot", "Write FROM t PIVOT (sum(amount) FOR kind IN ('a', 'b'))"),
    ];
    let mut refusal = Refusal::from(error);
    let words = format!(" {} ", meaningful_tokens(sql).join(" "));
    if let Some((_, remedy)) = FOREIGN
        .iter()
        .find(|(syntax, _)| words.contains(&format!(" {syntax} ")))
    {
        refusal.message = format!("{}. {remedy}", refusal.message);
    }
    refusal
}

/// The SQL without its comments and layout, and with keywords and unquoted names in lower case. Two texts that agree in
/// this mean the same, which printing their trees would not show: that doubles some quotes and not others.
pub fn meaningful_tokens(sql: &str) -> Vec<String> {
    let meaning = |token: TokenWithSpan| match token.token {
        Token::Whitespace(_) | Token::SemiColon => None,
        Token::Word(word) if word.quote_style.is_none() => Some(word.value.to_ascii_lowercase()),
        other => Some(other.to_string()),
    };
    tokens(sql)
        .unwrap_or_default()
        .into_iter()
        .filter_map(meaning)
        .collect()
}

fn parser(sql: &str, limits: Limits) -> Result<Parser<'static>> {
    if sql.len() > limits.bytes {
        return Err(Refusal::new(format!(
            "the SQL is over the limit of {} KiB. Split it into steps",
            limits.bytes >> 10
        )));
    }
    let mut tokens = tokens(sql)?;
    drop_materialized(&mut tokens);
    let is_word = |token: &Token| {
        !matches!(
            token,
            Token::Whitespace(_) | Token::Comma | Token::Number(..) | Token::SingleQuotedString(_)
        )
    };
    if tokens.iter().filter(|token| is_word(&token.token)).count() > limits.words {
        return Err(Refusal::new(format!(
            "the SQL is over the limit of {} keywords, names and operators. Split it into steps",
            limits.words
        )));
    }
    Ok(Parser::new(&Grammar).with_tokens_with_locations(tokens))
}

/// `WITH step AS [NOT] MATERIALIZED (...)` is a hint that only PostgreSQL's dialect reads.
fn drop_materialized(tokens: &mut [TokenWithSpan]) {
    let words = Vec::from_iter(
        (0..tokens.len()).filter(|at| !matches!(tokens[*at].token, Token::Whitespace(_))),
    );
    let is = |token: &TokenWithSpan, keyword| matches!(&token.token, Token::Word(word) if word.keyword == keyword);
    for four in words.windows(4) {
        let [first, second, hint, bracket] = [0, 1, 2, 3].map(|place| &tokens[four[place]]);
        let is_negated = is(first, Keyword::AS) && is(second, Keyword::NOT);
        if is(hint, Keyword::MATERIALIZED)
            && bracket.token == Token::LParen
            && (is_negated || is(second, Keyword::AS))
        {
            for at in &four[if is_negated { 1 } else { 2 }..3] {
                tokens[*at].token = Token::Whitespace(Whitespace::Space);
            }
        }
    }
}

pub(crate) fn check_nesting<T: Visit>(tree: T) -> Result<T> {
    match tree.visit(&mut Nesting::default()) {
        ControlFlow::Continue(()) => Ok(tree),
        ControlFlow::Break(()) => Err(Refusal::new(format!(
            "the SQL nests or chains expressions over {MAX_NESTING} deep, or has over {MAX_NESTING} SELECTs and tables. \
             Use IN for a long chain of OR, or split it into steps"
        ))),
    }
}

#[derive(Default)]
struct Nesting {
    expressions: usize,
    /// Each union, join and WITH step makes the plan one level deeper.
    relations: usize,
}

fn deeper(depth: &mut usize) -> ControlFlow<()> {
    *depth += 1;
    if *depth > MAX_NESTING {
        ControlFlow::Break(())
    } else {
        ControlFlow::Continue(())
    }
}

impl Visitor for Nesting {
    type Break = ();

    fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
        deeper(&mut self.expressions)
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<()> {
        self.expressions -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &ast::Query) -> ControlFlow<()> {
        let mut body = query.body.as_ref();
        while let ast::SetExpr::SetOperation { left, .. } = body {
            deeper(&mut self.relations)?;
            body = left;
        }
        deeper(&mut self.relations)
    }

    fn pre_visit_table_factor(&mut self, _: &ast::TableFactor) -> ControlFlow<()> {
        deeper(&mut self.relations)
    }
}

/// Puts a literal in place of each `$name`. It goes into the tree, never the text, so no value can become SQL.
/// The error is the first name that `value_of` does not know.
pub fn bind_values<'a>(
    tree: &mut impl VisitMut,
    mut value_of: impl FnMut(&str) -> Option<&'a Value>,
) -> Result<(), String> {
    let unknown = visit_expressions_mut(tree, |expression| {
        if let Expr::Value(value) = expression
            && let ast::Value::Placeholder(placeholder) = &value.value
        {
            let name = placeholder.trim_start_matches('$');
            match value_of(name) {
                Some(value) => *expression = literal(value),
                None => return ControlFlow::Break(name.to_owned()),
            }
        }
        ControlFlow::Continue(())
    });
    unknown.break_value().map_or(Ok(()), Err)
}

/// Puts `today` in place of `current_date`, and says whether the tree had that.
pub fn bind_date(tree: &mut impl VisitMut, today: NaiveDate) -> bool {
    let mut reads_it = false;
    let _ = visit_expressions_mut(tree, |expression| {
        if let Expr::Function(call) = expression
            && ["current_date", "today"].contains(&calls::name(call).as_str())
            && call.over.is_none()
            && calls::arguments(call).is_none_or(|all| all.is_empty())
        {
            (*expression, reads_it) = (literal(&Value::Date(today)), true);
        }
        ControlFlow::<()>::Continue(())
    });
    reads_it
}

fn literal(value: &Value) -> Expr {
    let text = |text: String| ast::Value::SingleQuotedString(text);
    match value {
        Value::Bool(value) => Expr::value(ast::Value::Boolean(*value)),
        Value::Int(value) => Expr::value(ast::Value::Number(value.to_string(), false)),
        // `Debug` keeps the `.0` that makes it a double.
        Value::Double(value) => Expr::value(ast::Value::Number(format!("{value:?}"), false)),
        Value::Text(value) => Expr::value(text(value.clone())),
        Value::Date(date) => Expr::TypedString(TypedString {
            data_type: DataType::Date,
            value: text(date.to_string()).into(),
            uses_odbc_syntax: false,
        }),
    }
}
